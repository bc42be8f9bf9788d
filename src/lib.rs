//! Survival analysis: curves, tests and regression on shared risk sets.
//!
//! Put [`data::Column`]s into their [`data::Roles`], validate them as a [`data::Sample`], and pass that to an
//! estimator. Values that do not exist are NaN.
//!
//! ```
//! use riskset::curves::{CurveOptions, kaplan_meier};
//! use riskset::data::{Column, Roles, Rules, Sample};
//! use riskset::time::Beyond;
//!
//! let mut roles = Roles::default();
//! roles.time = Column::new("time", vec![1.0, 3.0, 4.0, 5.0, 7.0, 8.0, 10.0]);
//! roles.event = Some(Column::new("event", vec![1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0]));
//! let sample = Sample::new(roles, Rules::default())?;
//!
//! let curve = kaplan_meier(&sample, CurveOptions::default())?;
//! assert!((curve.at(0, 7.0, Beyond::Null)?.estimate - 15.0 / 28.0).abs() < 1e-15);
//! # Ok::<(), riskset::error::Error>(())
//! ```

#[cfg(feature = "python")]
mod bindings;

pub use riskset_core::{data, risk, time};
pub use riskset_cox::{cox, fine_gray};
pub use riskset_models::{distribution, model};
pub use riskset_nonparametric::{compare, competing, curves, metrics};
pub use riskset_numeric::{error, numeric};
pub use riskset_parametric::parametric;
