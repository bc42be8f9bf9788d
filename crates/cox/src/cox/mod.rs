//! Cox's proportional-hazards model (Cox, 1972): the fit, its baseline hazard and its diagnostics.

pub mod baseline;
mod fit;
pub mod partial;
mod proportional;
mod residuals;

pub use fit::{CoxFit, CoxOptions, cox};
pub use proportional::Transform;
pub use residuals::Residual;

pub use crate::engine::Ties;
