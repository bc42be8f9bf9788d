//! Tied events. Efron (1977) lets d tied events leave the risk set gradually: the k-th of them
//! sees the sum S⁰ − f·D, with f = k/d and D the events' own sum of risk scores. Breslow (1974)
//! keeps f = 0.
//!
//! With the events' share ρ = D/S⁰, both of Efron's corrections follow from q = f / (1 − fρ). The
//! hazard becomes 1/(S⁰ − fD) = (1 + ρq)/S⁰. The risk set's mean moves from x̄ by q times the
//! *shift* ρ(x̄ − x̄_events).

use serde::{Deserialize, Serialize};

/// How tied events are handled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ties {
    /// Efron's approximation.
    #[default]
    Efron,
    /// Breslow's approximation.
    Breslow,
}

/// Averages over the tied events of one event time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Efron {
    /// ρ.
    pub share: f64,
    /// The mean of ln(1 − fρ).
    pub log_shrink: f64,
    pub q_mean: f64,
    pub q_variance: f64,
}

impl Ties {
    /// Whether so many events at one event time need a correction.
    #[inline(always)]
    pub fn matter(self, count: f64) -> bool {
        self == Self::Efron && count > 1.0
    }

    /// The averages for `count` events that hold `share` of their risk set's sum.
    #[inline(always)]
    pub fn average(self, count: f64, share: f64) -> Efron {
        match self.matter(count) {
            true => efron(count, share.min(1.0)),
            false => Efron { share, ..Efron::default() },
        }
    }
}

impl Efron {
    /// The mean of S⁰/(S⁰ − fD): by what factor ties raise the hazard.
    #[inline(always)]
    pub fn hazard_factor(&self) -> f64 {
        1.0 + self.share * self.q_mean
    }

    /// The mean of (S⁰/(S⁰ − fD))²: by what factor ties raise the hazard's variance.
    pub fn square_factor(&self) -> f64 {
        self.hazard_factor() + self.share * self.weighted_q()
    }

    /// The mean of q·S⁰/(S⁰ − fD).
    #[inline(always)]
    pub fn weighted_q(&self) -> f64 {
        self.q_mean + self.share * self.q_square()
    }

    /// The mean of q².
    #[inline(always)]
    pub fn q_square(&self) -> f64 {
        self.q_mean * self.q_mean + self.q_variance
    }
}

/// The terms are smooth in k away from the pole at k = d/ρ. A run of them that is at most 1/128 of
/// its distance from the pole is summed to rounding error by Gauss's three-point rule for sums, so
/// a billion tied events cost a few thousand terms and the usual event time costs three.
fn efron(count: f64, share: f64) -> Efron {
    let (mut logs, mut product, mut sum, mut squares) = (0.0, 1.0f64, 0.0, 0.0);
    let mut k = 0.0;
    while k < count {
        let mut add = |k: f64, weight: f64| {
            let left = count - k * share;
            let q = k / left;
            sum += weight * q;
            squares += weight * q * q;
            left / count
        };
        let run = ((count / share - k) / 129.0).min(count - k);
        if run < 8.0 {
            product *= add(k, 1.0);
            k += 1.0;
            if product < 1e-200 {
                logs += std::mem::replace(&mut product, 1.0).ln();
            }
        } else {
            let run = (run as u64) as f64;
            let (middle, spread) = (k + (run - 1.0) / 2.0, (3.0 * run * run - 7.0) / 20.0);
            let (reach, outer) = (spread.sqrt(), run * (run * run - 1.0) / (24.0 * spread));
            let inner = run - 2.0 * outer;
            logs += outer * (add(middle - reach, outer) * add(middle + reach, outer)).ln();
            logs += inner * add(middle, inner).ln();
            k += run;
        }
    }
    let q_mean = sum / count;
    let log_shrink = (logs + product.ln()) / count;
    Efron { share, log_shrink, q_mean, q_variance: squares / count - q_mean * q_mean }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_equal_the_term_by_term_sums() {
        for count in [2, 7, 8, 100, 1500, 30_000] {
            for share in [0.0, 1e-9, 0.004, 0.1, 0.77, 1.0] {
                let d = f64::from(count);
                let mean =
                    |term: &dyn Fn(f64) -> f64| (0..count).map(|k| term(k.into())).sum::<f64>() / d;
                let q = |k: f64| k / (d - k * share);
                let tied = Ties::Efron.average(d, share);
                let q_variance = mean(&|k| (q(k) - tied.q_mean).powi(2));
                assert!((tied.log_shrink - mean(&|k| (1.0 - k * share / d).ln())).abs() < 1e-13);
                assert!((tied.q_mean / mean(&q) - 1.0).abs() < 1e-12, "{count} {share}");
                // The variance counts only with the factor ρ².
                assert!(share * share * (tied.q_variance / q_variance - 1.0).abs() < 1e-12);
            }
        }
    }
}
