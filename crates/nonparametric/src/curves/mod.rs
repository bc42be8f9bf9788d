//! Non-parametric curves and their summaries.

mod curve;
mod kaplan_meier;
mod life_table;
mod nelson_aalen;
mod quantile;
mod rmst;
mod smooth;

pub use curve::{Curve, CurveOptions, Point, Scale};
pub use kaplan_meier::kaplan_meier;
pub use life_table::snap_to_breaks;
pub use life_table::{LifeTableRow, life_table};
pub use nelson_aalen::nelson_aalen;
pub use quantile::{Quantile, QuantileMethod, quantile_times};
pub use rmst::{Rmst, RmstContrast};
