//! The Cox fit, and what is computed from it and its rows.

use pyo3::prelude::*;
use serde_json::json;

use super::arrow::Table;
use super::call::{from_json, pickle, run, run_watched, to_json, unpickle};
use super::estimates::PyEstimates;
use super::sample::PySample;
use crate::cox::CoxFit;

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

#[pyclass(frozen, name = "CoxFit", module = "riskset._native")]
pub struct PyCoxFit(pub CoxFit);

#[pymethods]
impl PyCoxFit {
    #[new]
    fn new(state: &[u8]) -> PyResult<Self> {
        unpickle(state).map(Self)
    }

    fn __getnewargs__(&self) -> (Vec<u8>,) {
        pickle(&self.0)
    }

    fn estimates(&self) -> PyEstimates {
        PyEstimates(self.0.estimates.clone())
    }

    fn statistics(&self) -> String {
        let fit = &self.0;
        to_json(&json!({
            "log_likelihood": fit.log_likelihood,
            "null_log_likelihood": fit.null_log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "iterations": fit.iterations,
            "converged": fit.converged,
            "likelihood_ratio": fit.likelihood_ratio,
            "wald": fit.wald,
            "score": fit.score,
        }))
    }

    fn concordance(&self, py: Python<'_>, sample: &PySample) -> PyResult<String> {
        run(py, || Ok(to_json(&self.0.concordance(&sample.0)?)))
    }

    fn baseline(
        &self,
        py: Python<'_>,
        sample: &PySample,
        reference: &str,
        ties: &str,
    ) -> PyResult<Table> {
        run(py, || {
            let baseline = self.0.baseline(&sample.0, from_json(reference)?, from_json(ties)?)?;
            let survival = baseline.cumulative_hazard.iter().map(|h| (-h).exp()).collect();
            Ok(Table::grouped(&baseline.starts)
                .numbers("time", baseline.time)
                .numbers("cumulative_hazard", baseline.cumulative_hazard)
                .numbers("survival", survival))
        })
    }
}
