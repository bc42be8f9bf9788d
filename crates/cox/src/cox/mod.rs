//! Cox's proportional-hazards model (Cox, 1972): the fit, its baseline hazard and its diagnostics.

mod adjusted;
pub mod baseline;
mod fit;
pub mod partial;
pub mod proportional;
mod residuals;
mod transform;

pub use fit::{CoxFit, CoxOptions, cox};
pub use residuals::Residual;
pub use transform::Transform;

pub use crate::engine::Ties;
