//! A sum that carries its rounding error along (Knuth's two-sum), so that a large term which is
//! later taken away leaves no trace.

#[derive(Clone, Copy, Default)]
pub struct RunningSum {
    sum: f64,
    error: f64,
}

impl RunningSum {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        let from_term = sum - self.sum;
        self.error += (self.sum - (sum - from_term)) + (term - from_term);
        self.sum = sum;
    }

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
