//! The sums of a log-rank test. Those of different strata or ranges of time add up.

use super::weighting::Weighting;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::simd::Gram;
use crate::risk::Ledger;

/// One event time of one stratum.
pub struct EventTime<'a> {
    pub weight: f64,
    /// The mass at risk in each group.
    pub at_risk: &'a [f64],
    /// The mass at risk in all groups.
    pub n: f64,
    /// The mass that has an event.
    pub d: f64,
}

/// How to sum over a ledger.
#[derive(Clone, Copy)]
pub struct Summing {
    pub groups: usize,
    pub weighting: Weighting,
    /// No row has less mass than this, so a much smaller remainder is rounding.
    pub least_mass: f64,
}

/// Vectors have a value for each group.
pub struct Sums {
    /// The mass that leaves the risk set.
    pub exits: Vec<f64>,
    /// Σ w dᵢ.
    pub observed: Vec<f64>,
    /// Σ w d nᵢ / n.
    pub expected: Vec<f64>,
    /// Σ w² d (n − d) nᵢ nⱼ / (n² (n − 1)).
    pub pairs: Matrix,
    /// Whether some event times had no weight because survival had already fallen to 0.
    pub spent: bool,
}

impl Summing {
    /// Sums over a ledger, and shows `visit` each event time, from the last stratum's last.
    ///
    /// `survival` holds each stratum's product of [`Weighting`] before the ledger's first time: 1
    /// at the origin. It is left at the product after the last.
    pub fn over(
        self,
        ledger: &Ledger,
        survival: &mut [f64],
        mut visit: impl FnMut(&EventTime<'_>),
    ) -> Sums {
        let zeros = || vec![0.0; self.groups];
        let (mut exits, mut observed, mut expected) = (zeros(), zeros(), zeros());
        let (mut pairs, mut spent) = (Gram::new(self.groups), false);
        for stratum in (0..ledger.n_strata()).rev() {
            let mut weights = self.remembered(ledger, stratum, &mut survival[stratum], &mut spent);
            ledger.sweep(stratum, |moment, at_risk| {
                let mut d = 0.0;
                for mark in moment.marks() {
                    exits[mark.group()] += f64::from(!mark.is_entry()) * mark.mass;
                    d += f64::from(mark.is_event()) * mark.mass;
                }
                if d == 0.0 {
                    return;
                }
                let n = self.total(at_risk, d);
                let weight = weights.pop().unwrap_or_else(|| self.weighting.next(&mut 1.0, n, d));
                for mark in moment.marks() {
                    observed[mark.group()] += f64::from(mark.is_event()) * mark.mass * weight;
                }
                let rate = weight * d / n;
                add_scaled(&mut expected, rate, at_risk);
                let spread = if n > d { weight * rate * (n - d) / (n * (n - 1.0)) } else { 0.0 };
                pairs.push(spread).iter_mut().zip(at_risk).for_each(|(cell, &n)| *cell = n);
                visit(&EventTime { weight, at_risk, n, d });
            });
        }
        Sums { exits, observed, expected, pairs: pairs.finish(), spent }
    }

    /// The weights of a stratum's event times, earliest first, if they depend on earlier times.
    fn remembered(
        self,
        ledger: &Ledger,
        stratum: usize,
        survival: &mut f64,
        spent: &mut bool,
    ) -> Vec<f64> {
        let mut counts = Vec::new();
        if self.weighting.has_memory() {
            ledger.sweep(stratum, |moment, at_risk| {
                let d: f64 = moment.marks().map(|m| f64::from(m.is_event()) * m.mass).sum();
                if d > 0.0 {
                    counts.push((self.total(at_risk, d), d));
                }
            });
        }
        let weigh = |&(n, d): &(f64, f64)| {
            *spent |= self.weighting.is_spent(*survival);
            self.weighting.next(survival, n, d)
        };
        counts.iter().rev().map(weigh).collect()
    }

    /// The mass at risk: exactly `d` if all of it has the event.
    #[inline(always)]
    fn total(self, at_risk: &[f64], d: f64) -> f64 {
        let n: f64 = at_risk.iter().sum();
        if n - d < self.least_mass / 2.0 { d } else { n }
    }
}

impl Sums {
    /// The hypergeometric covariance of observed less expected. Its rows sum to zero, which gives
    /// the diagonal without cancellation.
    pub fn covariance(&self) -> Matrix {
        let (pairs, size) = (&self.pairs, self.pairs.size());
        let others = |i: usize| (0..size).filter(|&j| j != i).map(|j| pairs[(i, j)]).sum();
        Matrix::from_fn(size, |i, j| if i == j { others(i) } else { 0.0 - pairs[(i, j)] })
    }
}
