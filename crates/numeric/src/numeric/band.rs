//! Pointwise confidence limits: a normal interval on a transformed scale, by the delta method.

use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};

use crate::numeric::simd;

/// The scale on which an interval is symmetric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interval {
    /// log p.
    #[default]
    Log,
    /// log(−log p).
    LogLog,
    /// p itself.
    Plain,
    /// log(p / (1 − p)).
    Logit,
    /// arcsin √p.
    Arcsin,
}

impl Interval {
    /// Limits within [0, 1] for a probability, where `margin` is z times its standard error.
    /// There are none at 0.
    #[inline(always)]
    pub fn of_probability(self, p: f64, margin: f64) -> (f64, f64) {
        if p <= 0.0 || margin.is_nan() {
            return (f64::NAN, f64::NAN);
        }
        if p >= 1.0 || margin == 0.0 {
            return (p, p);
        }
        let (lower, upper) = match self {
            Self::Log | Self::Plain => self.of_positive(p, margin),
            Self::LogLog => {
                let log = p.ln();
                let factor = (-margin / (p * log)).exp();
                ((log * factor).exp(), (log / factor).exp())
            }
            Self::Logit => {
                let factor = (margin / (p * (1.0 - p))).exp();
                let against = (1.0 - p) / p;
                (1.0 / (1.0 + against * factor), 1.0 / (1.0 + against / factor))
            }
            Self::Arcsin => {
                let (angle, width) = (p.sqrt().asin(), margin / (2.0 * (p * (1.0 - p)).sqrt()));
                let back = |angle: f64| angle.clamp(0.0, FRAC_PI_2).sin().powi(2);
                (back(angle - width), back(angle + width))
            }
        };
        (lower, upper.min(1.0))
    }

    /// Limits for a quantity that cannot be negative: plain, or else on the log scale.
    #[inline(always)]
    pub fn of_positive(self, value: f64, margin: f64) -> (f64, f64) {
        if self == Self::Plain || value == 0.0 {
            return ((value - margin).max(0.0), value + margin);
        }
        let factor = simd::exp((margin / value).clamp(0.0, 700.0));
        (value / factor, value * factor)
    }
}
