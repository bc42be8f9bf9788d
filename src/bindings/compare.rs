//! The log-rank test.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::arrow::Table;
use super::call::{matrix_bytes, run, to_json};
use super::sample::PySample;
use crate::compare;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(logrank, module)?)
}

/// The test, the table by group, and the covariance.
#[pyfunction]
fn logrank<'py>(
    py: Python<'py>,
    sample: &PySample,
) -> PyResult<(String, Table, Bound<'py, PyBytes>)> {
    let result = run(py, || compare::logrank(&sample.0))?;
    let table = Table::grouped_evenly(result.n.len(), 1)
        .numbers("n", result.n)
        .numbers("observed", result.observed)
        .numbers("expected", result.expected);
    Ok((to_json(&result.test), table, matrix_bytes(py, &result.covariance)))
}
