//! The coefficients of any regression.

use pyo3::prelude::*;
use riskset_bridge::fields;

use super::arrow::Table;
use super::call::{Floats, Typed, functions, guarded, picklable};
use crate::numeric::inference::{Coefficient, Estimates};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Status;
use crate::numeric::pooling;
use crate::numeric::special::{ChiSquareTest, Wald, critical_value};

functions!(
    use PyEstimates;

    fn pooled(total: Floats) -> Result<Vec<f64>> {
        Ok(pooling::pooled(&total.0))
    }

    /// The test for a statistic with a chi-square distribution.
    fn chi_square(statistic: f64, df: usize) -> PyResult<Typed<ChiSquareTest>> {
        Ok(Typed(ChiSquareTest::new(statistic, df)))
    }
);

fn status_name(status: Status) -> &'static str {
    match status {
        Status::Ok => "ok",
        Status::Aliased => "aliased",
        Status::Unbounded => "unbounded",
    }
}

/// The coefficients of one fit, or of several with the same terms. With `hazard_ratios`, the
/// exponentials of the estimate and limits too.
pub fn coefficient_table(rows: &[Coefficient], terms: &[String], hazard_ratios: bool) -> Table {
    let terms = terms.iter().cycle().take(rows.len()).map(String::as_str);
    let (table, walds) = (Table::default().text("term", terms), rows.iter().map(|row| row.wald));
    let walds: Vec<Wald> = walds.collect();
    let table = fields!(table, &walds; estimate, std_error, z, p_value, lower, upper)
        .text("status", rows.iter().map(|row| status_name(row.status)));
    if hazard_ratios { with_ratios(table, "hazard_ratio", &walds) } else { table }
}

/// Adds the exponentials of some log ratios and of their limits.
pub fn with_ratios(table: Table, name: &str, rows: &[Wald]) -> Table {
    table
        .field(name, rows, |row| row.estimate.exp())
        .field(&format!("{name}_lower"), rows, |row| row.lower.exp())
        .field(&format!("{name}_upper"), rows, |row| row.upper.exp())
}

#[pyclass(frozen, name = "Estimates", module = "riskset._native")]
pub struct PyEstimates(pub Estimates);

picklable!(
    impl PyEstimates {
        fn table(&self, terms: Vec<String>, level: f64, hazard_ratios: bool) -> PyResult<Table> {
            guarded(|| Ok(coefficient_table(&self.0.coefficients(level)?, &terms, hazard_ratios)))
        }

        /// See [`Estimates::test`].
        fn test(&self, places: Vec<usize>) -> Result<Typed<ChiSquareTest>> {
            Ok(Typed(self.0.test(&places)))
        }

        /// See [`Estimates::contrast`]. There is one of the `rows` for each of the `offsets`.
        fn contrasts(&self, first: usize, rows: Floats, offsets: Floats, level: f64) -> Result<Table> {
            let (critical, width) = (critical_value(level)?, rows.0.len() / offsets.0.len().max(1));
            let contrast = |(i, &offset): (usize, &f64)| {
                self.0.contrast(first, &rows.0[i * width..][..width], offset, critical)
            };
            let walds: Vec<Wald> = offsets.0.iter().enumerate().map(contrast).collect();
            let table = fields!(Table::default(), &walds; estimate, std_error, lower, upper, p_value);
            Ok(with_ratios(table, "ratio", &walds))
        }

        fn beta(&self) -> PyResult<Vec<f64>> {
            Ok(self.0.beta.clone())
        }

        fn status(&self) -> PyResult<Vec<&'static str>> {
            Ok(self.0.status.iter().copied().map(status_name).collect())
        }

        /// See [`pooling::terms`].
        fn pooling_terms(&self) -> Result<Option<Floats>> {
            Ok(pooling::terms(&self.0).map(Floats))
        }

        /// NaN for unbounded terms, since NumPy has no null.
        fn covariance(&self) -> PyResult<Floats> {
            let Estimates { status, covariance, .. } = &self.0;
            let shown =
                |i: usize, j: usize| match [status[i], status[j]].contains(&Status::Unbounded) {
                    true => f64::NAN,
                    false => covariance[(i, j)],
                };
            Ok(Floats::from(&Matrix::from_fn(status.len(), shown)))
        }
    }
);
