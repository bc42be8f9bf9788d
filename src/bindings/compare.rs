//! The log-rank test.

use pyo3::prelude::*;

use super::arrow::Table;
use super::call::{Floats, Typed, functions, run};
use super::sample::PySample;
use crate::compare::{self, Adjustment, LogRank, PairTest, Weighting};
use crate::numeric::special::ChiSquareTest;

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

#[derive(IntoPyObject)]
pub struct Tested {
    test: Typed<ChiSquareTest>,
    table: Table,
    covariance: Floats,
    weights_spent: bool,
}

impl From<LogRank> for Tested {
    fn from(LogRank { test, n, observed, expected, covariance, weights_spent }: LogRank) -> Self {
        let (table, covariance) =
            (observed_table(n, observed, expected), Floats::from(&covariance));
        Self { test: Typed(test), table, covariance, weights_spent }
    }
}

functions!(
    fn logrank(py: Python<'_>, sample: &PySample, weighting: Typed<Weighting>) -> PyResult<Tested> {
        run(py, || compare::logrank(&sample.0, weighting.0).map(Tested::from))
    }

    /// The table by pair, and whether the weights of any were spent.
    fn pairwise_logrank(
        py: Python<'_>,
        sample: &PySample,
        weighting: Typed<Weighting>,
        adjustment: Typed<Adjustment>,
    ) -> PyResult<(Table, bool)> {
        run(py, || {
            let rows = compare::pairwise_logrank(&sample.0, weighting.0, adjustment.0)?;
            let table = pair_table(&rows, |row: &PairTest| (row.first, row.second))
                .field("statistic", &rows, |row| row.statistic)
                .field("p_value", &rows, |row| row.p_value)
                .field("p_adjusted", &rows, |row| row.p_adjusted);
            Ok((table, rows.iter().any(|row| row.weights_spent)))
        })
    }
);
