//! Accelerated failure time models, and interval censoring.

pub mod aft;
mod turnbull;

pub use aft::{AftFit, AftOptions, aft};
pub use turnbull::{Turnbull, turnbull};
