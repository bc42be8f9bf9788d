//! What an estimator says about one event time.

use std::array::from_fn;

use super::Stay;
use crate::numeric::running_sum::RunningSum;

/// U ← A U + B (dN − Y h) at one event time, for `D` statistics. P is the product of all the A up
/// to and with this one. The provided methods are those of A = I.
pub trait Recursion<const D: usize> {
    /// How sums over the units are kept. Compensation is of no use where A rounds them each time.
    type Sum: Sum;

    /// A variance below this share of what it was within the same event time is only rounding.
    const CANCELLED: f64 = 0.0;

    /// −B h: what a mass of 1 gains by being at risk without an event.
    fn drift(&self) -> [f64; D];

    /// B (dN − Y h) for a stay that ends in an event here.
    fn jump(&self, stay: &Stay) -> [f64; D];

    /// A u.
    #[inline(always)]
    fn carry(&self, u: [Self::Sum; D]) -> [Self::Sum; D] {
        u
    }

    /// P w.
    #[inline(always)]
    fn forward(&self, w: [f64; D]) -> [f64; D] {
        w
    }

    /// A w for which P w = u.
    #[inline(always)]
    fn backward(&self, u: [f64; D]) -> [f64; D] {
        u
    }

    /// A V Aᵀ, for a symmetric V.
    #[inline(always)]
    fn carry_variance(&self, variance: [[Self::Sum; D]; D]) -> [[Self::Sum; D]; D] {
        let half: [_; D] = from_fn(|i| self.carry(variance[i]));
        from_fn(|i| self.carry(from_fn(|j| half[j][i])))
    }
}

pub trait Sum: Copy + Default {
    fn add(&mut self, term: f64);
    fn value(self) -> f64;
}

impl Sum for f64 {
    #[inline(always)]
    fn add(&mut self, term: f64) {
        *self += term;
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self
    }
}

impl Sum for RunningSum {
    #[inline(always)]
    fn add(&mut self, term: f64) {
        RunningSum::add(self, term);
    }

    #[inline(always)]
    fn value(self) -> f64 {
        RunningSum::value(self)
    }
}

/// dN − Y d/n, in a form in which nothing cancels when nearly all have the event.
#[inline(always)]
pub fn martingale(events: f64, exposure: f64, n_risk: f64, n_event: f64) -> f64 {
    events * ((n_risk - n_event) / n_risk) + (events - exposure) * (n_event / n_risk)
}

/// One event time of a single statistic whose influence is the plain sum Σ c (dN − Y d/n).
#[derive(Clone, Copy)]
pub struct Increment {
    pub coefficient: f64,
    pub n_risk: f64,
    pub n_event: f64,
}

impl Recursion<1> for Increment {
    type Sum = RunningSum;

    #[inline(always)]
    fn drift(&self) -> [f64; 1] {
        [if self.n_event > 0.0 { -self.coefficient * (self.n_event / self.n_risk) } else { 0.0 }]
    }

    #[inline(always)]
    fn jump(&self, stay: &Stay) -> [f64; 1] {
        [self.coefficient * martingale(stay.events, stay.exposure, self.n_risk, self.n_event)]
    }
}
