//! Distributions, accelerated failure time fits, and Turnbull's estimate.

use std::sync::Arc;

use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::json;

use super::arrow::Table;
use super::call::{Floats, from_json, guarded, picklable, run, run_watched, to_json};
use super::curves::for_each_group;
use super::estimates::{PyEstimates, coefficient_table, with_hazard_ratios};
use super::model::PyModel;
use super::sample::PySample;
use crate::distribution::Lifetime;
use crate::model::{Kind, Model};
use crate::numeric::parallel::{self, GRAIN};
use crate::parametric::{self, AftFit, Turnbull};
use crate::time::Tolerance;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyAftFit>()?;
    module.add_class::<PyTurnbull>()?;
    module.add_function(wrap_pyfunction!(aft, module)?)?;
    module.add_function(wrap_pyfunction!(lifetime, module)?)?;
    module.add_function(wrap_pyfunction!(turnbull, module)?)
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Function {
    Survival,
    Hazard,
    CumulativeHazard,
    Density,
    Quantile,
    TimeAt,
}

/// A function of one distribution.
#[pyfunction]
fn lifetime(py: Python<'_>, lifetime: &str, function: &str, values: Floats) -> PyResult<Floats> {
    run(py, || {
        let (lifetime, function): (Lifetime, Function) =
            (from_json(lifetime)?, from_json(function)?);
        let answer = |value: f64| match function {
            Function::Survival => lifetime.survival(value, 0.0),
            Function::Hazard => lifetime.hazard(value),
            Function::CumulativeHazard => lifetime.cumulative_hazard(value, 0.0),
            Function::Density => lifetime.density(value, 0.0),
            Function::Quantile => lifetime.quantile(value, 0.0),
            Function::TimeAt => lifetime.time_at(value),
        };
        let Floats(mut values) = values;
        parallel::fill(&mut values, GRAIN, |_, part| part.iter_mut().for_each(|v| *v = answer(*v)));
        Ok(Floats(values))
    })
}

#[pyfunction]
fn aft(
    py: Python<'_>,
    sample: &PySample,
    options: &str,
    progress: Option<Py<PyAny>>,
) -> PyResult<PyAftFit> {
    run_watched(py, progress, |watch| parametric::aft(&sample.0, from_json(options)?, watch))
        .map(PyAftFit)
}

#[pyclass(frozen, name = "AftFit", module = "riskset._native")]
pub struct PyAftFit(pub AftFit);

picklable!(
    impl PyAftFit {
        fn estimates(&self) -> PyEstimates {
            PyEstimates(self.0.estimates.clone())
        }

        fn statistics(&self) -> String {
            let fit = &self.0;
            to_json(&json!({
                "distribution": fit.options.distribution,
                "robust": fit.options.robust,
                "sigma": fit.sigma,
                "log_likelihood": fit.log_likelihood,
                "null_log_likelihood": fit.null_log_likelihood,
                "aic": fit.aic,
                "bic": fit.bic,
                "iterations": fit.iterations,
                "converged": fit.converged,
                "null_converged": fit.null_converged,
                "likelihood_ratio": (!fit.options.robust).then_some(fit.likelihood_ratio),
                "wald": fit.wald,
            }))
        }

        fn model(&self, tolerance: f64) -> PyModel {
            Model { tolerance: Tolerance(tolerance), kind: Kind::Aft(self.0.model()) }.into()
        }

        /// The coefficients, with hazard ratios where hazards are proportional.
        fn table(&self, terms: Vec<String>, level: f64) -> PyResult<Table> {
            guarded(|| {
                let table = coefficient_table(&self.0.estimates.coefficients(level)?, &terms, false);
                let Some(ratios) = self.0.log_hazard_ratios(level)? else { return Ok(table) };
                Ok(with_hazard_ratios(table, &ratios, |&ratio| ratio))
            })
        }
    }
);

#[pyfunction]
fn turnbull(
    py: Python<'_>,
    sample: &PySample,
    max_iter: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<PyTurnbull> {
    run_watched(py, progress, |watch| parametric::turnbull(&sample.0, max_iter, watch))
        .map(|estimate| PyTurnbull(estimate.into()))
}

#[pyclass(frozen, name = "Turnbull", module = "riskset._native")]
pub struct PyTurnbull(pub Arc<Turnbull>);

picklable!(
    impl PyTurnbull {
        fn statistics(&self) -> String {
            to_json(&json!({
                "log_likelihood": self.0.log_likelihood,
                "iterations": self.0.iterations,
                "converged": self.0.converged,
            }))
        }

        fn table(&self) -> Table {
            Table::grouped(&self.0.starts)
                .shared("left", &self.0, |estimate| &estimate.left)
                .shared("right", &self.0, |estimate| &estimate.right)
                .shared("mass", &self.0, |estimate| &estimate.mass)
                .shared("survival", &self.0, |estimate| &estimate.survival)
        }

        fn at(&self, py: Python<'_>, times: Vec<f64>) -> PyResult<Table> {
            run(py, || {
                let groups = self.0.starts.len() - 1;
                let (table, survival) =
                    for_each_group(groups, &times, |group, time| Ok(self.0.survival_at(group, time)))?;
                Ok(table.numbers("time", times.repeat(groups)).numbers("survival", survival))
            })
        }
    }
);
