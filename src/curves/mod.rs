//! Non-parametric curves and their summaries.

mod band;
mod curve;
mod kaplan_meier;
mod nelson_aalen;
mod quantile;

pub use band::Interval;
pub use curve::{Beyond, Curve, CurveOptions, Point, Scale, check_time};
pub use kaplan_meier::kaplan_meier;
pub use nelson_aalen::nelson_aalen;
pub use quantile::{Quantile, QuantileMethod};
