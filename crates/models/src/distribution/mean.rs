//! The mean residual life, E[T − g | T > g]: the area under S beyond g, over S(g).
//!
//! With λ = exp(location), that area is λσ Γ(σ, H(g)) for the Weibull distribution and
//! λσ B(S(g); 1 − σ, σ) for the log-logistic. Each family has one form for the body, E[T | T > g]
//! less g, and one for the tail, where that would cancel and S(g) may underflow.

use std::f64::consts::PI;

use super::{Distribution, Lifetime};
use crate::numeric::special::NormalTail;

/// Far more than any σ needs whose mean does not overflow.
const MOST_TERMS: u32 = 1000;

impl Lifetime {
    /// E[T − given | T > given], which is infinite for a log-logistic σ of 1 or more.
    pub fn remaining_mean(&self, given: f64) -> f64 {
        let Self { location, sigma, .. } = *self;
        let z = self.standardised(given);
        let mean = match self.distribution {
            Distribution::Weibull | Distribution::Exponential => {
                let hazard = z.exp();
                if hazard > sigma + 1.0 {
                    return sigma * (given.ln() - z).exp() * scaled_upper_gamma(sigma, hazard);
                }
                let whole = (location + libm::lgamma(1.0 + sigma) + hazard).exp();
                whole - given * series(|n| hazard / (sigma + n))
            }
            Distribution::LogNormal => {
                let (tail, shifted) = (NormalTail::at(z), NormalTail::at(z - sigma));
                if z > sigma {
                    return given * (sigma + tail.excess - shifted.excess) / shifted.hazard;
                }
                (location + sigma * sigma / 2.0 + shifted.log - tail.log).exp() - given
            }
            Distribution::LogLogistic if sigma >= 1.0 => f64::INFINITY,
            Distribution::LogLogistic => {
                let (survival, failure) = (1.0 / (1.0 + z.exp()), 1.0 / (1.0 + (-z).exp()));
                if z > 0.0 {
                    let sum = series(|n| survival * n / (n + 1.0 - sigma));
                    return given * sigma / (1.0 - sigma) * sum;
                }
                let whole = location.exp() * PI * sigma / (PI * sigma.min(1.0 - sigma)).sin();
                whole / survival - given * series(|n| failure * n / (n + sigma))
            }
        };
        // Under a tiny σ, rounding can put a difference just below 0.
        mean.abs()
    }
}

/// 1 + r(1) + r(1) r(2) + …, for ratios in [0, 1].
fn series(ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut term, mut sum) = (1.0, 1.0);
    for n in 1..MOST_TERMS {
        term *= ratio(f64::from(n));
        if sum + term == sum {
            return sum;
        }
        sum += term;
    }
    f64::NAN
}

/// Γ(a, x) eˣ x¹⁻ᵃ for x > a + 1, by Legendre's continued fraction and Lentz's recurrence.
fn scaled_upper_gamma(a: f64, x: f64) -> f64 {
    if x.is_infinite() {
        return 1.0;
    }
    let mut denominator = x + 1.0 - a;
    let (mut above, mut below, mut value) = (f64::INFINITY, denominator, x / denominator);
    for n in (1..MOST_TERMS).map(f64::from) {
        let numerator = n * (a - n);
        denominator += 2.0;
        (above, below) = (denominator + numerator / above, denominator + numerator / below);
        value *= above / below;
        if (above / below - 1.0).abs() <= f64::EPSILON {
            return value;
        }
    }
    f64::NAN
}
