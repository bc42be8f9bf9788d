//! The weight that a log-rank test gives to each event time.

use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};

/// A member of the log-rank family. The numbers n and d are those of all groups in a stratum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weighting {
    /// 1: the log-rank test itself.
    #[default]
    Equal,
    /// n (Gehan, 1965; Breslow, 1970).
    Gehan,
    /// √n (Tarone and Ware, 1977).
    TaroneWare,
    /// Π(1 − d/(n + 1)), up to and with this time (Peto and Peto, 1972; Prentice, 1978).
    Peto,
    /// S^ρ (1 − S)^γ, with S the Kaplan-Meier estimate just before this time.
    FlemingHarrington {
        /// Stresses early times.
        rho: f64,
        /// Stresses late times.
        gamma: f64,
    },
}

impl Weighting {
    pub(super) fn check(self) -> Result<()> {
        if let Self::FlemingHarrington { rho, gamma } = self
            && ![rho, gamma].iter().all(|power| power.is_finite() && *power >= 0.0)
        {
            refuse!("weighting needs a finite rho and gamma of at least 0; got ({rho}, {gamma})");
        }
        Ok(())
    }

    /// Whether a weight depends on a product over the earlier times.
    pub(super) fn depends_on_survival(self) -> bool {
        matches!(self, Self::Peto | Self::FlemingHarrington { .. })
    }

    /// Whether every weight is 0 once the product that [`Self::next`] keeps is `survival`.
    pub(super) fn is_spent(self, survival: f64) -> bool {
        survival == 0.0 && matches!(self, Self::FlemingHarrington { rho, .. } if rho > 0.0)
    }

    /// The weight of the next event time. Moves `survival`, the weighting's product over the
    /// earlier times, past it.
    #[inline(always)]
    pub(super) fn next(self, survival: &mut f64, n: f64, d: f64) -> f64 {
        match self {
            Self::Equal => 1.0,
            Self::Gehan => n,
            Self::TaroneWare => n.sqrt(),
            Self::Peto => {
                *survival *= (n - d + 1.0) / (n + 1.0);
                *survival
            }
            Self::FlemingHarrington { rho, gamma } => {
                let weight = power(*survival, rho) * power(1.0 - *survival, gamma);
                *survival *= (n - d) / n;
                weight
            }
        }
    }
}

/// The usual exponents are 0 and 1, which need no call of `powf`.
#[inline(always)]
fn power(base: f64, exponent: f64) -> f64 {
    match exponent {
        0.0 => 1.0,
        1.0 => base,
        _ => base.powf(exponent),
    }
}
