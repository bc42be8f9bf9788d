//! Measures of prediction.

use pyo3::prelude::*;

use super::call::{run, to_json};
use super::sample::PySample;
use crate::metrics;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(concordance, module)?)
}

#[pyfunction]
fn concordance(py: Python<'_>, sample: &PySample) -> PyResult<String> {
    run(py, || Ok(to_json(&metrics::concordance(&sample.0)?)))
}
