//! The Cox fit, and what is computed from it and its rows.

use pyo3::prelude::*;
use serde_json::json;

use super::arrow::Table;
use super::call::{from_json, picklable, run, run_watched, to_json};
use super::estimates::PyEstimates;
use super::model::PyModel;
use super::sample::PySample;
use crate::cox::CoxFit;
use crate::data::Design;
use crate::model::{Kind, Model};
use crate::numeric::special::ChiSquareTest;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyCoxFit>()?;
    module.add_function(wrap_pyfunction!(cox, module)?)
}

#[pyfunction]
fn cox(
    py: Python<'_>,
    sample: &PySample,
    options: &str,
    progress: Option<Py<PyAny>>,
) -> PyResult<PyCoxFit> {
    run_watched(py, progress, |watch| crate::cox::cox(&sample.0, from_json(options)?, watch))
        .map(PyCoxFit)
}

/// These cross as a dict, since JSON would take a tenth of a small fit's time.
#[derive(IntoPyObject)]
struct Statistics {
    log_likelihood: f64,
    null_log_likelihood: f64,
    aic: Option<f64>,
    bic: Option<f64>,
    iterations: usize,
    converged: bool,
    likelihood_ratio: Option<Test>,
    wald: Test,
    score: Test,
}

#[derive(IntoPyObject)]
struct Test {
    statistic: Option<f64>,
    df: usize,
    p_value: Option<f64>,
}

#[pyclass(frozen, name = "CoxFit", module = "riskset._native")]
pub struct PyCoxFit(pub CoxFit);

picklable!(
    impl PyCoxFit {
        fn estimates(&self) -> PyEstimates {
            PyEstimates(self.0.estimates.clone())
        }

        fn statistics(&self) -> Statistics {
            let (fit, known) = (&self.0, |value: f64| value.is_finite().then_some(value));
            let test = |test: ChiSquareTest| Test {
                statistic: known(test.statistic),
                df: test.df,
                p_value: known(test.p_value),
            };
            Statistics {
                log_likelihood: fit.log_likelihood,
                null_log_likelihood: fit.null_log_likelihood,
                aic: known(fit.aic),
                bic: known(fit.bic),
                iterations: fit.iterations,
                converged: fit.converged,
                likelihood_ratio: fit.likelihood_ratio.map(test),
                wald: test(fit.wald),
                score: test(fit.score),
            }
        }

        fn concordance(&self, py: Python<'_>, sample: &PySample) -> PyResult<String> {
            run(py, || Ok(to_json(&self.0.concordance(&sample.0)?)))
        }

        fn model(
            &self,
            py: Python<'_>,
            sample: &PySample,
            ties: &str,
            intervals: bool,
        ) -> PyResult<PyModel> {
            let model = run(py, || self.0.model(&sample.0, from_json(ties)?, intervals))?;
            Ok(Model { tolerance: sample.0.rules.tolerance, kind: Kind::Cox(model) }.into())
        }

        /// The mean of each column of the design.
        fn means(&self, py: Python<'_>, sample: &PySample) -> PyResult<Vec<f64>> {
            let sample = &sample.0;
            run(py, || {
                Ok(Design::new(sample, &self.0.options.covariates)?.means(&sample.subject_mass()))
            })
        }

        fn residuals(
            &self,
            py: Python<'_>,
            sample: &PySample,
            kind: &str,
            names: Vec<String>,
        ) -> PyResult<Table> {
            let sample = &sample.0;
            run(py, || {
                let residuals = self.0.residuals(sample, from_json(kind)?)?;
                let columns = names.iter().zip(residuals.columns);
                let Some((rows, times)) = residuals.events else {
                    return Ok(columns.fold(Table::default(), |table, (name, c)| {
                        table.by_input_row(name, sample, c)
                    }));
                };
                let rows = rows.into_iter().map(|row| sample.input_row(row as usize) as u32).collect();
                let table = Table::default().indices("row", rows).numbers("time", times);
                Ok(columns.fold(table, |table, (name, column)| table.numbers(name, column)))
            })
        }

        /// Each coefficient's `rho`, and the `tests` for each of the ranges of coefficients.
        fn trend(
            &self,
            py: Python<'_>,
            sample: &PySample,
            transform: &str,
            robust: bool,
            ranges: Vec<(usize, usize)>,
        ) -> PyResult<String> {
            run(py, || {
                let trend = self.0.trend(&sample.0, from_json(transform)?, robust)?;
                let tests: Vec<_> = ranges.iter().map(|&(start, end)| trend.test(start..end)).collect();
                Ok(to_json(&json!({ "rho": trend.rho, "tests": tests })))
            })
        }
    }
);
