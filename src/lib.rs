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
// Some modules are reached only through the bindings.
#![cfg_attr(not(feature = "python"), allow(unused_imports))]

#[cfg(feature = "python")]
mod bindings;

use riskset_core::{data, risk, time};
use riskset_cox::{cox, fine_gray};
use riskset_models::{adjusted, distribution, model};
use riskset_nonparametric::{compare, competing, curves, metrics};
use riskset_numeric::{error, numeric};
use riskset_parametric::parametric;

pub use compare::{LogRank, Weighting, logrank};
pub use cox::{CoxFit, CoxOptions, Ties};
pub use curves::{
    Curve, CurveOptions, Point, Quantile, QuantileMethod, Rmst, RmstContrast, kaplan_meier,
    nelson_aalen,
};
pub use data::{Column, Covariate, Missing, Roles, Rules, Sample};
pub use distribution::Distribution;
pub use error::{Error, Result};
pub use metrics::{Concordance, ConcordanceMethod, ConcordanceOptions, concordance};
pub use numeric::band::Interval;
pub use numeric::inference::{Coefficient, Estimates};
pub use numeric::matrix::Matrix;
pub use numeric::newton::Status;
pub use numeric::parallel::set_threads;
pub use numeric::special::{ChiSquareTest, Wald};
pub use parametric::{AftFit, AftOptions};
pub use risk::RiskTable;
pub use time::{Beyond, Tolerance};

/// Fits a Cox model. `watch` is called before each pass over the rows, and stops the fit by
/// returning an error.
pub fn cox(
    sample: &Sample,
    options: CoxOptions,
    mut watch: impl FnMut() -> Result<()>,
) -> Result<CoxFit> {
    riskset_cox::cox::cox(sample, options, &mut watch)
}

/// Fits an accelerated failure time model. `watch` is as for [`cox()`].
pub fn aft(
    sample: &Sample,
    options: AftOptions,
    mut watch: impl FnMut() -> Result<()>,
) -> Result<AftFit> {
    parametric::aft::aft(sample, options, &mut watch)
}
