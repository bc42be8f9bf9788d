//! A sum that carries its rounding error along (Knuth's two-sum), so that a large term which is
//! later taken away leaves no trace.

/// The rounded sum, and what rounding took from it.
#[inline(always)]
pub fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
pub struct RunningSum {
    sum: f64,
    error: f64,
}

impl RunningSum {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let (sum, error) = two_sum(self.sum, term);
        (self.sum, self.error) = (sum, self.error + error);
    }

    #[inline(always)]
    pub fn plus(mut self, term: f64) -> Self {
        self.add(term);
        self
    }

    #[inline]
    pub fn absorb(&mut self, other: Self) {
        self.add(other.sum);
        self.add(other.error);
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.sum + self.error
    }

    /// What has been added since the sum was `earlier`.
    #[inline(always)]
    pub fn since(self, earlier: Self) -> f64 {
        (self.sum - earlier.sum) + (self.error - earlier.error)
    }
}
