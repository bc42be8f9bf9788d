//! Accelerated failure time regression: ln T = intercept + x·β + offset + σ Z.
//!
//! All that is needed from the rows are sums, which add across batches that share an `Origin`:
//! a `Likelihood` gives the `Moments`, the design's products, an evaluation at any parameters,
//! and the sandwich's meat. `climb` and `AftFit::new` see only those sums.

mod adjusted;
pub mod climb;
mod fit;
pub mod likelihood;
pub mod response;
mod term;

pub use fit::{AftFit, AftOptions, aft};
