//! The log-rank test.

use pyo3::prelude::*;

use super::arrow::Table;
use super::call::{Floats, from_json, run, to_json};
use super::sample::PySample;
use crate::compare::{self, Adjustment, PairTest, Weighting};
use crate::numeric::matrix::Matrix;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(contrast_test, module)?)?;
    module.add_function(wrap_pyfunction!(logrank, module)?)?;
    module.add_function(wrap_pyfunction!(pairwise_logrank, module)?)
}

/// A table that starts with the two groups of each of `rows`, which Python replaces by the keys.
pub fn pair_table<T>(rows: &[T], pair: impl Fn(&T) -> (usize, usize)) -> Table {
    let (first, second) = rows.iter().map(pair).map(|(a, b)| (a as u32, b as u32)).unzip();
    Table::default().indices("first", first).indices("second", second)
}

/// A test's row for each group.
pub fn observed_table(n: Vec<f64>, observed: Vec<f64>, expected: Vec<f64>) -> Table {
    Table::grouped_evenly(n.len(), 1)
        .numbers("n", n)
        .numbers("observed", observed)
        .numbers("expected", expected)
}

type Tested = (String, Table, Floats, bool, Option<Vec<f64>>);

/// The test, the table by group, the covariance, and whether the weights were spent. Given each
/// stratum's product of the weighting before these rows' times, also that after them.
#[pyfunction]
#[pyo3(signature = (sample, weighting, survival=None))]
fn logrank(
    py: Python<'_>,
    sample: &PySample,
    weighting: &str,
    mut survival: Option<Vec<f64>>,
) -> PyResult<Tested> {
    let result = run(py, || match &mut survival {
        Some(survival) => compare::logrank_from(&sample.0, from_json(weighting)?, survival),
        None => compare::logrank(&sample.0, from_json::<Weighting>(weighting)?),
    })?;
    let table = observed_table(result.n, result.observed, result.expected);
    let covariance = Floats::from(&result.covariance);
    Ok((to_json(&result.test), table, covariance, result.weights_spent, survival))
}

/// The test of some scores that sum to zero, given their covariance.
#[pyfunction]
fn contrast_test(score: Floats, covariance: Floats) -> String {
    let covariance = Matrix::from_values(score.0.len(), &covariance.0);
    to_json(&compare::contrast_test(&score.0, &covariance))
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
