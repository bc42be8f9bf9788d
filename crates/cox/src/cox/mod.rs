//! Cox's proportional-hazards model (Cox, 1972).
//!
//! The partial likelihood has a fast form, built from running sums ([`hazard`], [`means`]) over
//! one of two layouts of the rows ([`tallied`], [`sorted`]), and a [`careful`] form that takes over
//! whenever those sums would lose digits. [`likelihood`] chooses.

mod baseline;
mod careful;
mod fit;
pub mod hazard;
pub mod likelihood;
pub mod means;
pub mod partial;
mod proportional;
mod residuals;
mod risk_sets;
mod scores;
mod sorted;
mod sparse;
mod tallied;
mod tallies;
mod ties;

pub use fit::Sandwich;
pub use fit::{CoxFit, CoxOptions, cox};
pub use ties::Ties;
