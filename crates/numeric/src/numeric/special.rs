//! Normal and chi-square inference. Tails are computed directly, so tiny p-values keep their
//! digits.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};
use statrs::function::{erf::erfc_inv, gamma::gamma_ur};

use crate::error::{Result, refuse};

/// P(|Z| > |z|).
pub fn two_sided_p(z: f64) -> f64 {
    libm::erfc(z.abs() / SQRT_2)
}

/// The z for which P(|Z| ≤ z) is `level`.
pub fn critical_value(level: f64) -> Result<f64> {
    if !(level > 0.0 && level < 1.0) {
        refuse!("level must lie between 0 and 1, such as 0.95; got {level}");
    }
    Ok(SQRT_2 * erfc_inv(1.0 - level))
}

/// The logarithm of the standard normal density.
#[inline(always)]
pub fn normal_log_density(z: f64) -> f64 {
    const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;
    -0.5 * z * z - LN_SQRT_2PI
}

/// The upper tail of the standard normal distribution, accurate however far out.
pub struct NormalTail {
    /// ln P(Z > z).
    pub log: f64,
    /// The density over the tail.
    pub hazard: f64,
    /// The hazard less z.
    pub excess: f64,
}

impl NormalTail {
    pub fn at(z: f64) -> Self {
        if z > 5.0 {
            // Laplace's continued fraction gives the excess without cancellation or underflow.
            let excess = (1..=32).rev().fold(0.0, |rest, k| f64::from(k) / (z + rest));
            let hazard = z + excess;
            let log = if z.is_finite() { normal_log_density(z) - hazard.ln() } else { -z };
            return Self { log, hazard, excess };
        }
        let smaller = 0.5 * two_sided_p(z);
        let (tail, log) =
            if z < 0.0 { (1.0 - smaller, (-smaller).ln_1p()) } else { (smaller, smaller.ln()) };
        let hazard = normal_log_density(z).exp() / tail;
        Self { log, hazard, excess: hazard - z }
    }

    /// The z for which ln P(Z > z) is `log`.
    pub fn inverse(log: f64) -> f64 {
        if log > -std::f64::consts::LN_2 {
            return -SQRT_2 * erfc_inv(-2.0 * log.exp_m1());
        }
        if log > -600.0 {
            return SQRT_2 * erfc_inv(2.0 * log.exp());
        }
        let newton = |z: f64| {
            let tail = Self::at(z);
            if z.is_finite() { z + (tail.log - log) / tail.hazard } else { z }
        };
        (0..4).fold(SQRT_2 * (-log).sqrt(), |z, _| newton(z))
    }
}

/// A statistic with its chi-square tail. Both are NaN where there is nothing to test.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ChiSquareTest {
    /// The test statistic.
    pub statistic: f64,
    /// Its degrees of freedom.
    pub df: usize,
    /// The chance of a larger statistic under the null hypothesis.
    pub p_value: f64,
}

impl ChiSquareTest {
    pub fn new(statistic: f64, df: usize) -> Self {
        if df == 0 || !statistic.is_finite() {
            return Self { statistic: f64::NAN, df, p_value: f64::NAN };
        }
        // Rounding can leave a difference of likelihoods just below zero.
        let statistic = statistic.max(0.0);
        let p_value = match df {
            1 => two_sided_p(statistic.sqrt()),
            _ if statistic < f64::MIN_POSITIVE => 1.0,
            _ => gamma_ur(df as f64 / 2.0, statistic / 2.0),
        };
        Self { statistic, df, p_value }
    }
}

/// An estimate with its normal-theory test and interval.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Wald {
    /// The point estimate.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
    /// The estimate over its error.
    pub z: f64,
    /// The two-sided test of zero.
    pub p_value: f64,
    /// The interval's lower limit.
    pub lower: f64,
    /// The interval's upper limit.
    pub upper: f64,
}

impl Wald {
    pub fn new(estimate: f64, std_error: f64, critical: f64) -> Self {
        let z = estimate / std_error;
        let margin = critical * std_error;
        let (lower, upper) = (estimate - margin, estimate + margin);
        Self { estimate, std_error, z, p_value: two_sided_p(z), lower, upper }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_tails_keep_their_digits() {
        // With 2 degrees of freedom the tail is exp(−x/2); with 4, that times 1 + x/2.
        for x in [1e-9, 0.5, 3.0, 40.0, 1000.0] {
            let tail = f64::exp(-x / 2.0);
            assert!((ChiSquareTest::new(x, 2).p_value / tail - 1.0).abs() < 1e-12);
            assert!(
                (ChiSquareTest::new(x, 4).p_value / tail / (1.0 + x / 2.0) - 1.0).abs() < 1e-12
            );
        }
    }

    #[test]
    fn critical_values_invert_the_tail() {
        for level in [0.01, 0.5, 0.95, 0.999_999] {
            let tail = two_sided_p(critical_value(level).unwrap());
            assert!((tail / (1.0 - level) - 1.0).abs() < 1e-13);
        }
    }
}
