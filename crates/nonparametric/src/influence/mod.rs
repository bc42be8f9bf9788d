//! Infinitesimal-jackknife variances of statistics that are built from the hazards h = d/n.
//!
//! The influence U of an independent unit on such statistics is their derivative by the unit's
//! weight. It is a vector, which at each event time follows the Aalen-Johansen recursion
//!
//! U ← A U + B (dN − Y h),
//!
//! where Y is the unit's mass at risk, and dN its mass that has each kind of event. The variance is
//! Σ U Uᵀ over the units. An estimator gives A and B as a [`Recursion`]. The [`Jackknife`] knows
//! when each unit is at risk, and a [`Sweep`] carries the variance from one event time to the next.

mod jackknife;
mod recursion;
mod sweep;

pub use jackknife::{Jackknife, Stay};
pub use recursion::{Increment, Recursion, martingale};
pub use sweep::Sweep;
