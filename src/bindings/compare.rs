//! The log-rank test.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::arrow::Table;
use super::call::{from_json, matrix_bytes, run, to_json};
use super::sample::PySample;
use crate::compare::{self, Adjustment, PairTest, Weighting};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(logrank, module)?)?;
    module.add_function(wrap_pyfunction!(pairwise_logrank, module)?)
}

/// A table that starts with the two groups of each of `rows`, which Python replaces by the keys.
pub fn pair_table<T>(rows: &[T], pair: impl Fn(&T) -> (usize, usize)) -> Table {
    let (first, second) = rows.iter().map(pair).map(|(a, b)| (a as u32, b as u32)).unzip();
    Table::default().indices("first", first).indices("second", second)
}

/// The test, the table by group, the covariance, and whether the weights were spent.
#[pyfunction]
fn logrank<'py>(
    py: Python<'py>,
    sample: &PySample,
    weighting: &str,
) -> PyResult<(String, Table, Bound<'py, PyBytes>, bool)> {
    let result = run(py, || compare::logrank(&sample.0, from_json::<Weighting>(weighting)?))?;
    let table = Table::grouped_evenly(result.n.len(), 1)
        .numbers("n", result.n)
        .numbers("observed", result.observed)
        .numbers("expected", result.expected);
    Ok((to_json(&result.test), table, matrix_bytes(py, &result.covariance), result.weights_spent))
}

/// The table by pair, and whether the weights of any were spent.
#[pyfunction]
fn pairwise_logrank(
    py: Python<'_>,
    sample: &PySample,
    weighting: &str,
    adjustment: &str,
) -> PyResult<(Table, bool)> {
    run(py, || {
        let adjustment: Adjustment = from_json(adjustment)?;
        let rows = compare::pairwise_logrank(&sample.0, from_json(weighting)?, adjustment)?;
        let table = pair_table(&rows, |row: &PairTest| (row.first, row.second))
            .field("statistic", &rows, |row| row.statistic)
            .field("p_value", &rows, |row| row.p_value)
            .field("p_adjusted", &rows, |row| row.p_adjusted);
        Ok((table, rows.iter().any(|row| row.weights_spent)))
    })
}
