//! Non-parametric curves and their summaries.

mod band;
mod curve;
mod jackknife;
mod kaplan_meier;
mod nelson_aalen;
mod quantile;
mod rmst;
mod running_sum;

pub use band::Interval;
pub use curve::{Beyond, Curve, CurveOptions, Point, Scale, check_time};
pub(crate) use jackknife::is_robust;
pub use kaplan_meier::kaplan_meier;
pub use nelson_aalen::nelson_aalen;
pub use quantile::{Quantile, QuantileMethod};
pub use rmst::{Rmst, RmstContrast};
