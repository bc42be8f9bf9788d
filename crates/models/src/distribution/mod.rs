//! Distributions of a time T whose logarithm is location + σ Z, for a standard Z.

mod mean;
pub mod standard;

use serde::{Deserialize, Serialize};

use crate::distribution::standard::{Standard, with_standard};

/// A family of distributions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Distribution {
    /// Z is a smallest extreme value. The shape is 1/σ, and the scale exp(location).
    #[default]
    Weibull,
    /// The Weibull distribution with σ = 1.
    Exponential,
    /// Z is normal.
    LogNormal,
    /// Z is logistic. The shape is 1/σ, and the scale exp(location).
    LogLogistic,
}

/// One member of a family. Times are finite and at least 0. `given` conditions on outliving that
/// time, which says nothing if it is 0.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Lifetime {
    pub distribution: Distribution,
    pub location: f64,
    pub sigma: f64,
}

/// The positive nodes of the 12-point Gauss-Legendre rule on [−1, 1], with their weights.
const GAUSS: [(f64, f64); 6] = [
    (0.1252334085114689, 0.2491470458134027),
    (0.3678314989981802, 0.2334925365383546),
    (0.5873179542866175, 0.20316742672306573),
    (0.7699026741943047, 0.16007832854334642),
    (0.9041172563704748, 0.10693932599531907),
    (0.9815606342467192, 0.04717533638651141),
];
/// e to minus this is lost in rounding when added to 1.
const NEGLIGIBLE: f64 = 37.0;

impl Lifetime {
    pub fn standardised(&self, time: f64) -> f64 {
        (time.ln() - self.location) / self.sigma
    }

    fn cumulative_hazard_of(&self, z: f64) -> f64 {
        0.0 - with_standard!(self.distribution, S => S::log_survival(z).value)
    }

    /// The logarithm of the standard distribution's hazard.
    pub fn log_hazard_of(&self, z: f64) -> f64 {
        with_standard!(self.distribution, S => S::log_hazard(z))
    }

    /// The logarithm of a Weibull distribution's cumulative hazard, which cannot overflow.
    pub fn weibull_log_hazard(&self, time: f64, given: f64) -> Option<f64> {
        let weibull =
            matches!(self.distribution, Distribution::Weibull | Distribution::Exponential);
        weibull.then(|| match given {
            _ if time <= given => f64::NEG_INFINITY,
            0.0 => self.standardised(time),
            _ => {
                let width = ((time - given) / given).ln_1p() / self.sigma;
                self.standardised(time) + (-(-width).exp_m1()).ln()
            }
        })
    }

    pub fn cumulative_hazard(&self, time: f64, given: f64) -> f64 {
        let through = |time| self.cumulative_hazard_of(self.standardised(time));
        match self.weibull_log_hazard(time, given) {
            Some(log) => log.exp(),
            None if time <= given => 0.0,
            None if given == 0.0 => through(time),
            // (1 + e^z) / (1 + e^z₀), taken so that large logarithms do not cancel.
            None if self.distribution == Distribution::LogLogistic
                && self.standardised(given) > 0.0 =>
            {
                let tail = |time| self.cumulative_hazard_of(-self.standardised(time));
                ((time - given) / given).ln_1p() / self.sigma + (tail(time) - tail(given))
            }
            // Rounding can put the difference just below 0.
            None => (through(time) - through(given)).abs(),
        }
    }

    pub fn survival(&self, time: f64, given: f64) -> f64 {
        (-self.cumulative_hazard(time, given)).exp()
    }

    fn log_hazard(&self, time: f64) -> f64 {
        if time != 0.0 {
            return self.log_hazard_of(self.standardised(time)) - self.sigma.ln() - time.ln();
        }
        // Near 0 the hazard goes as t^(1/σ − 1), except the log-normal's, which vanishes faster.
        match self.sigma {
            _ if self.distribution == Distribution::LogNormal => f64::NEG_INFINITY,
            1.0 => -self.location,
            sigma => (sigma - 1.0) * f64::INFINITY,
        }
    }

    pub fn hazard(&self, time: f64) -> f64 {
        self.log_hazard(time).exp()
    }

    pub fn density(&self, time: f64, given: f64) -> f64 {
        if time < given {
            return 0.0;
        }
        (self.log_hazard(time) - self.cumulative_hazard(time, given)).exp()
    }

    /// The time at which the cumulative hazard reaches `hazard`.
    pub fn time_at(&self, hazard: f64) -> f64 {
        let z = with_standard!(self.distribution, S => S::inverse(hazard));
        (self.location + self.sigma * z).exp()
    }

    /// The time by which a share `q` of those who outlive `given` have had the event.
    pub fn quantile(&self, q: f64, given: f64) -> f64 {
        match self.cumulative_hazard(given, 0.0) {
            f64::INFINITY if q < 1.0 => given,
            spent => self.time_at(spent - (-q).ln_1p()).max(given),
        }
    }

    /// E[min(T, tau) | T > given].
    ///
    /// The closed forms cancel in the tails, and the log-logistic has none for σ ≥ 1. So this
    /// integrates t S(t) over z, in panels across which that is smooth.
    pub fn restricted_mean(&self, tau: f64, given: f64) -> f64 {
        let spent = self.cumulative_hazard_of(self.standardised(given));
        // After that much hazard, what is left of life is lost in the rounding of `given`.
        if tau <= given || spent > 1e16 * self.sigma.max(1.0) {
            return tau.min(given);
        }
        let (sigma, end) = (self.sigma, self.standardised(tau));
        let time = |z: f64| (self.location + sigma * z).exp();
        let integrand = |z: f64| {
            sigma * (self.location + sigma * z - (self.cumulative_hazard_of(z) - spent)).exp()
        };
        // Before this, either survival is 1 or the time is too short to count.
        let first = (-NEGLIGIBLE).max(end.min(0.0) - NEGLIGIBLE / sigma);
        let mut z = first.max(self.standardised(given));
        let mut total = if z == first { time(z).min(tau) } else { given };
        while z < end {
            let hazard = self.log_hazard_of(z).exp();
            let width = (z.abs() / 2.0).max(2.0).min(4.0 / sigma.max(hazard)).min(end - z);
            let (middle, half) = (z + width / 2.0, width / 2.0);
            let pair = |&(node, weight): &(f64, f64)| {
                weight * (integrand(middle - half * node) + integrand(middle + half * node))
            };
            let panel = half * GAUSS.iter().map(pair).sum::<f64>();
            total += panel;
            // The integrand is log-concave, so once it falls it falls ever faster.
            if z + width == z || !panel.is_finite() || (hazard > sigma && panel <= 1e-17 * total) {
                break;
            }
            z += width;
        }
        total.min(tau)
    }
}
