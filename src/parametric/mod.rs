//! Parametric distributions, accelerated failure time models, and interval censoring.

pub mod aft;
mod distribution;
mod standard;
mod turnbull;

pub use aft::{AftFit, AftOptions, aft};
pub use distribution::{Distribution, Lifetime};
pub use turnbull::{Turnbull, turnbull};
