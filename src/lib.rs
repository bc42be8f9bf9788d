//! Survival analysis: curves, tests and regression on shared risk sets.
//!
//! Put [`Column`]s into their [`Roles`], validate them as a [`Sample`], and pass that to an
//! estimator. Values that do not exist are NaN.
//!
//! ```
//! use riskset::{Beyond, Column, CurveOptions, Roles, Rules, Sample, kaplan_meier};
//!
//! let mut roles = Roles::default();
//! roles.time = Column::new("time", vec![1.0, 3.0, 4.0, 5.0, 7.0, 8.0, 10.0]);
//! roles.event = Some(Column::new("event", vec![1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0]));
//! let sample = Sample::new(roles, Rules::default())?;
//!
//! let curve = kaplan_meier(&sample, CurveOptions::default())?;
//! assert!((curve.at(0, 7.0, Beyond::Null)?.estimate - 15.0 / 28.0).abs() < 1e-15);
//! # Ok::<(), riskset::Error>(())
//! ```

#![warn(missing_docs)]
// Some kernels are reached only through the bindings; the build with them still finds dead code.
#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

#[cfg(feature = "python")]
mod bindings;
mod compare;
mod competing;
mod cox;
mod curves;
mod data;
mod error;
mod metrics;
mod model;
mod numeric;
mod parametric;
mod risk;

pub use compare::{LogRank, Weighting, logrank};
pub use cox::{CoxFit, CoxOptions, Ties, cox};
pub use curves::{
    Beyond, Curve, CurveOptions, Interval, Point, Quantile, QuantileMethod, Rmst, RmstContrast,
    kaplan_meier, nelson_aalen,
};
pub use data::{Column, Covariate, Missing, Roles, Rules, Sample};
pub use error::{Error, Result};
pub use metrics::{Concordance, ConcordanceMethod, ConcordanceOptions, concordance};
pub use numeric::inference::{Coefficient, Estimates};
pub use numeric::matrix::Matrix;
pub use numeric::newton::Status;
pub use numeric::parallel::set_threads;
pub use numeric::special::{ChiSquareTest, Wald};
pub use parametric::aft::aft;
pub use parametric::{AftFit, AftOptions, Distribution};
pub use risk::{RiskTable, Tolerance};
