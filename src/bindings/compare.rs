//! The log-rank test.

use pyo3::prelude::*;
use riskset_bridge::fields;

use super::arrow::Table;
use super::call::{Floats, Typed, functions};
use super::sample::PySample;
use crate::compare::{self, Adjustment, LogRank, Weighting};
use crate::numeric::special::ChiSquareTest;

/// A table that starts with the two groups of each of `rows`, which Python replaces by the keys.
pub fn pair_table<T>(rows: &[T], pair: impl Fn(&T) -> (usize, usize)) -> Table {
    let (first, second) = rows.iter().map(pair).map(|(a, b)| (a as u32, b as u32)).unzip();
    Table::default().indices("first", first).indices("second", second)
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
        let table = Table::grouped_evenly(n.len(), 1).numbers("n", n);
        let table = table.numbers("observed", observed).numbers("expected", expected);
        Self { test: Typed(test), table, covariance: Floats::from(&covariance), weights_spent }
    }
}

functions!(
    fn logrank(sample: &PySample, weighting: Typed<Weighting>) -> Result<Tested> {
        compare::logrank(&sample.0, weighting.0).map(Tested::from)
    }

    /// The table by pair, and whether the weights of any were spent.
    fn pairwise_logrank(
        sample: &PySample,
        weighting: Typed<Weighting>,
        adjustment: Typed<Adjustment>,
    ) -> Result<(Table, bool)> {
        let rows = compare::pairwise_logrank(&sample.0, weighting.0, adjustment.0)?;
        let table = pair_table(&rows, |row| (row.first, row.second));
        let table = fields!(table, &rows; statistic, p_value, p_adjusted);
        Ok((table, rows.iter().any(|row| row.weights_spent)))
    }
);
