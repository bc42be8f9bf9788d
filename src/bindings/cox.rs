//! The Cox fit, and what is computed from it and its rows.

use pyo3::prelude::*;
use serde_json::{Value, json};

use super::arrow::Table;
use super::call::{Floats, Typed, functions, picklable, run_watched, typed};
use super::estimates::PyEstimates;
use super::model::PyModel;
use super::sample::PySample;
use crate::cox::proportional::Trend;
use crate::cox::{CoxFit, CoxOptions, Residual, Ties, Transform};
use crate::data::Design;
use crate::metrics::Concordance;
use crate::model::{Kind, Model};
use crate::numeric::loess::{Point, Smoothed};
use crate::numeric::matrix::Matrix;
use crate::numeric::special::critical_value;

functions!(
    use PyCoxFit;
    use PyTrend;

    fn cox(
        sample: &PySample,
        options: Typed<CoxOptions>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<PyCoxFit> {
        run_watched(progress, |watch| crate::cox::cox(&sample.0, options.0, watch)).map(PyCoxFit)
    }

    /// g(t) of the test of proportional hazards, at some of the sample's event times.
    fn transform_times(
        sample: &PySample,
        transform: Typed<Transform>,
        times: Floats,
    ) -> Result<Floats> {
        transform.0.apply(&sample.0, &times.0).map(Floats)
    }

    /// The line's `estimate`, `lower` and `upper`, given the `variance` of the mean of all `y`.
    fn loess(
        x: Floats,
        y: Floats,
        weights: Floats,
        at: Floats,
        span: f64,
        variance: f64,
        level: f64,
    ) -> Result<Table> {
        let (critical, total) = (critical_value(level)?, weights.0.iter().sum::<f64>());
        let rows = x.0.into_iter().zip(y.0).zip(weights.0);
        let points = rows.map(|((x, y), weight)| Point { x, y, weight });
        let line = crate::numeric::loess::loess(points.collect(), &at.0, span);
        let margin = |at: &Smoothed| critical * (total * variance * at.variance).sqrt();
        Ok(Table::default()
            .field("estimate", &line, |at| at.value)
            .field("lower", &line, |at| at.value - margin(at))
            .field("upper", &line, |at| at.value + margin(at)))
    }
);

#[pyclass(frozen, name = "CoxFit", module = "riskset._native")]
pub struct PyCoxFit(pub CoxFit);

picklable!(
    impl PyCoxFit {
        fn estimates(&self) -> PyResult<PyEstimates> {
            Ok(PyEstimates(self.0.estimates.clone()))
        }

        fn options(&self) -> PyResult<Typed<CoxOptions>> {
            Ok(Typed(self.0.options.clone()))
        }

        fn statistics(&self) -> PyResult<Typed<Value>> {
            Ok(typed!(self.0; log_likelihood, null_log_likelihood, aic, bic, iterations, converged,
                likelihood_ratio, wald, score))
        }

        fn concordance(&self, sample: &PySample) -> Result<Typed<Concordance>> {
            self.0.concordance(&sample.0).map(Typed)
        }

        fn model(&self, sample: &PySample, ties: Typed<Ties>, intervals: bool) -> Result<PyModel> {
            let model = self.0.model(&sample.0, ties.0, intervals)?;
            Ok(Model { tolerance: sample.0.rules.tolerance, kind: Kind::Cox(model) }.into())
        }

        /// The mean of each column of the design.
        fn means(&self, sample: &PySample) -> Result<Vec<f64>> {
            let sample = &sample.0;
            Ok(Design::new(sample, &self.0.options.covariates)?.means(&sample.subject_mass()))
        }

        fn residuals(
            &self,
            sample: &PySample,
            kind: Typed<Residual>,
            names: Vec<String>,
        ) -> Result<Table> {
            let sample = &sample.0;
            let residuals = self.0.residuals(sample, kind.0)?;
            let columns = names.iter().zip(residuals.columns);
            let Some((rows, times)) = residuals.events else {
                return Ok(columns.fold(Table::default(), |table, (name, c)| {
                    table.by_input_row(name, sample, c)
                }));
            };
            let rows = rows.into_iter().map(|row| sample.input_row(row as usize) as u32).collect();
            let table = Table::default().indices("row", rows).numbers("time", times);
            Ok(columns.fold(table, |table, (name, column)| table.numbers(name, column)))
        }

        fn trend(
            &self,
            sample: &PySample,
            transform: Typed<Transform>,
            robust: bool,
        ) -> Result<PyTrend> {
            self.0.trend(&sample.0, transform.0, robust).map(PyTrend)
        }
    }
);

#[pyclass(frozen, name = "Trend", module = "riskset._native")]
pub struct PyTrend(pub Trend);

picklable!(
    impl PyTrend {
        fn with_sandwich(&self, variance: Floats, units: f64) -> Result<Self> {
            let variance = Matrix::from_values(self.0.rho.len(), &variance.0);
            Ok(Self(self.0.clone().with_sandwich(variance, units)))
        }

        /// Each coefficient's `rho`, and the `tests` for each of the ranges of coefficients.
        fn tests(&self, ranges: Vec<(usize, usize)>) -> Result<Typed<Value>> {
            let tests: Vec<_> = ranges.iter().map(|&(start, end)| self.0.test(start..end)).collect();
            Ok(Typed(json!({ "rho": self.0.rho, "tests": tests })))
        }
    }
);
