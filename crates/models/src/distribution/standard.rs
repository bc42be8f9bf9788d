//! The standard distributions of z = (ln t − location)/σ: extreme value, normal and logistic.
//!
//! Everything is on the log scale, and keeps its relative accuracy in both tails.

use crate::numeric::simd;
use crate::numeric::special::{NormalTail, normal_log_density};

/// A concave function of z, at one point.
#[derive(Clone, Copy)]
pub struct Point {
    pub value: f64,
    pub slope: f64,
    /// The second derivative, negated.
    pub bend: f64,
}

pub trait Standard {
    /// The log density for an event at z, and the log survival for a censoring there.
    fn log_ending(z: f64, event: bool) -> Point;

    #[inline(always)]
    fn log_survival(z: f64) -> Point {
        Self::log_ending(z, false)
    }

    fn log_hazard(z: f64) -> f64;

    /// The z at which the cumulative hazard is `hazard`.
    fn inverse(hazard: f64) -> f64;

    /// ln P(Z ≤ z). The default is for a symmetric distribution.
    fn log_distribution(z: f64) -> Point {
        let mirrored = Self::log_survival(-z);
        Point { slope: -mirrored.slope, ..mirrored }
    }
}

/// eᶻ in a form that vectorises. Beyond 1e±304 it is infinite or 0.
#[inline(always)]
fn exp(z: f64) -> f64 {
    let inside = simd::exp(z);
    let bounded = if z > 700.0 { f64::INFINITY } else { inside };
    if z < -700.0 { 0.0 } else { bounded }
}

/// ln(1 + u) for u in [0, 1], in a form that vectorises: the series of 2 artanh(u/(2 + u)).
#[inline(always)]
fn ln_1p(u: f64) -> f64 {
    let s = u / (2.0 + u);
    // The floor keeps the powers clear of subnormal numbers, which are slow.
    let square = s.max(1e-20) * s.max(1e-20);
    let (fourth, mut even, mut odd) = (square * square, 0.0, 0.0);
    for k in [29.0, 25.0, 21.0, 17.0, 13.0, 9.0, 5.0, 1.0] {
        even = even * fourth + 1.0 / k;
        odd = odd * fourth + 1.0 / (k + 2.0);
    }
    2.0 * s * (even + square * odd)
}

/// The smallest extreme value: the logarithm of a Weibull time.
pub struct Extreme;

impl Standard for Extreme {
    #[inline(always)]
    fn log_ending(z: f64, event: bool) -> Point {
        let (hazard, (value, slope)) = (exp(z), if event { (z, 1.0) } else { (0.0, 0.0) });
        Point { value: value - hazard, slope: slope - hazard, bend: hazard }
    }

    fn log_hazard(z: f64) -> f64 {
        z
    }

    fn inverse(hazard: f64) -> f64 {
        hazard.ln()
    }

    fn log_distribution(z: f64) -> Point {
        let h = exp(z);
        if h < 1e-3 {
            // The series in h, where the closed form of the bend would cancel.
            let (value, slope) = (z - h / 2.0 + h * h / 24.0, 1.0 - h / 2.0 + h * h / 12.0);
            let fourth = h.powi(4);
            let bend = h / 2.0 - h * h / 6.0 + fourth / 180.0;
            return Point { value: value - fourth / 2880.0, slope: slope - fourth / 720.0, bend };
        }
        if h > 700.0 {
            return Point { value: 0.0, slope: 0.0, bend: 0.0 };
        }
        let odds = h.exp_m1();
        let slope = h / odds;
        Point { value: -odds.recip().ln_1p(), slope, bend: slope * (h + slope - 1.0) }
    }
}

pub struct Normal;

impl Standard for Normal {
    #[inline(always)]
    fn log_ending(z: f64, event: bool) -> Point {
        if event {
            return Point { value: normal_log_density(z), slope: -z, bend: 1.0 };
        }
        let tail = NormalTail::at(z);
        Point { value: tail.log, slope: -tail.hazard, bend: tail.hazard * tail.excess }
    }

    fn log_hazard(z: f64) -> f64 {
        let tail = NormalTail::at(z);
        if z > 0.0 { tail.hazard.ln() } else { normal_log_density(z) - tail.log }
    }

    fn inverse(hazard: f64) -> f64 {
        NormalTail::inverse(-hazard)
    }
}

pub struct Logistic;

impl Standard for Logistic {
    #[inline(always)]
    fn log_ending(z: f64, event: bool) -> Point {
        let odds = exp(-z.abs());
        let larger = 1.0 / (1.0 + odds);
        let (linear, hazard) = if z > 0.0 { (z, larger) } else { (0.0, odds * larger) };
        // The density is eᶻ S².
        let (value, slope, power) = if event { (z, 1.0, 2.0) } else { (0.0, 0.0, 1.0) };
        Point {
            value: value - power * (linear + ln_1p(odds)),
            slope: slope - power * hazard,
            bend: power * odds * larger * larger,
        }
    }

    fn log_hazard(z: f64) -> f64 {
        Self::log_survival(-z).value
    }

    fn inverse(hazard: f64) -> f64 {
        hazard + (-(-hazard).exp_m1()).ln()
    }
}

/// Evaluates `$body` with `$standard` naming the [`Standard`] behind a `Distribution`.
#[macro_export]
macro_rules! with_standard {
    ($distribution:expr, $standard:ident => $body:expr) => {{
        use $crate::distribution::{Distribution, standard};
        match $distribution {
            Distribution::Weibull | Distribution::Exponential => {
                type $standard = standard::Extreme;
                $body
            }
            Distribution::LogNormal => {
                type $standard = standard::Normal;
                $body
            }
            Distribution::LogLogistic => {
                type $standard = standard::Logistic;
                $body
            }
        }
    }};
}
pub use crate::with_standard;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ln_1p_matches_the_standard_library() {
        let evenly = (1..=1000).map(|step| f64::from(step) / 1000.0);
        for u in evenly.chain((1..300).map(|power| 0.1f64.powi(power))) {
            assert!((ln_1p(u) / u.ln_1p() - 1.0).abs() <= 4.0 * f64::EPSILON, "at {u}");
        }
    }

    fn derivatives_match_differences<S: Standard>() {
        const STEP: f64 = 1e-6;
        for function in [S::log_survival, |z| S::log_ending(z, true), S::log_distribution] {
            for z in (-120..40).map(|step| f64::from(step) / 4.0) {
                let (below, at, above) = (function(z - STEP), function(z), function(z + STEP));
                let close = |a: f64, b: f64| (a - b).abs() <= 1e-7 * (1.0 + b.abs());
                assert!(close((above.value - below.value) / (2.0 * STEP), at.slope), "at {z}");
                assert!(close((below.slope - above.slope) / (2.0 * STEP), at.bend), "at {z}");
            }
        }
    }

    #[test]
    fn every_derivative_matches_a_difference() {
        derivatives_match_differences::<Extreme>();
        derivatives_match_differences::<Normal>();
        derivatives_match_differences::<Logistic>();
    }
}
