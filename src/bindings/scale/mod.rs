//! Sums over pieces of the rows, for Python to add up and hand back. They cross as arrays of `f64`,
//! or where they do not simply add, as objects that can be pickled.

mod aft;
mod aggregate;
mod concordance;
mod cox;
mod cox_ranges;
mod cox_times;
mod ranges;

use pyo3::prelude::*;

use super::arrow::Table;
use super::call::{Floats, Typed, picklable, run};
use super::sample::PySample;
use crate::data::{Covariate, Design, Extent, Sample, Units};
use crate::error::{Error, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;
use riskset_cox::driver::{self, ScoreCovariance};

type Covariates = Typed<Vec<Covariate>>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyExtent>()?;
    let all = [
        aft::register,
        aggregate::register,
        concordance::register,
        cox::register,
        cox_ranges::register,
        cox_times::register,
        ranges::register,
    ];
    all.iter().try_for_each(|register| register(module))
}

#[pyclass(frozen, name = "Extent", module = "riskset._native")]
struct PyExtent(Extent);

picklable!(
    impl PyExtent {
        #[staticmethod]
        fn of(sample: &PySample, covariates: Covariates) -> Result<Self> {
            Extent::new(&sample.0, &Design::new(&sample.0, &covariates.0)?).map(Self)
        }

        fn merge(&self, other: &Self) -> PyResult<Self> {
            Ok(Self(self.0.merge(&other.0)))
        }

        /// Each row's linear predictor, less that of a typical row.
        fn risks(&self, sample: &PySample, covariates: Covariates, beta: Vec<f64>) -> Result<Table> {
            let design = Design::without_ranges(&sample.0, &covariates.0)?;
            Ok(Table::default().numbers("risk", design.linear_predictor(&self.0.centre, &beta)))
        }

        fn means(&self) -> PyResult<Vec<f64>> {
            Ok(self.0.means.clone())
        }
    }
);

/// Hashes of rows, which cross as the bytes of `u64`s.
fn hashes(bytes: &[u8]) -> Vec<u64> {
    bytemuck::pod_collect_to_vec(bytes)
}

/// Influences, row after row, as columns `0`, `1`, … whose sums within units give a variance.
fn influence_table(sample: &Sample, influences: &[f64]) -> Table {
    let (factor, width) = (Units::new(sample).factor, influences.len() / sample.len());
    let factor = factor.values();
    (0..width).fold(Table::default(), |table, j| {
        let column = influences.chunks(width).zip(&*factor).map(|(row, factor)| row[j] * factor);
        table.by_input_row(&j.to_string(), sample, column.collect())
    })
}

/// The value, the cancellation, the gradient and the information. Those of parts add up, once each
/// cancellation is multiplied by its part's `share`.
fn flatten(evaluation: &Evaluation, share: f64) -> Floats {
    let Evaluation { value, cancellation, gradient, information } = evaluation;
    Floats([&[*value, cancellation * share], &gradient[..], information.values()].concat())
}

/// Rows that a Python object passes over. It has the two methods of [`driver::Rows`], which give
/// the total of [`flatten`], and the covariance with its number of units.
struct Elsewhere {
    rows: Py<PyAny>,
    raised: Option<PyErr>,
}

impl Elsewhere {
    /// Runs a fit to such rows. Python's errors pass through it.
    fn fit<T: Send>(
        rows: Py<PyAny>,
        work: impl FnOnce(&mut dyn driver::Rows) -> Result<T> + Send,
    ) -> PyResult<T> {
        let mut rows = Self { rows, raised: None };
        let result = run(|| work(&mut rows));
        rows.raised.map_or(result, Err)
    }

    fn call<T>(&mut self, method: &str, at: &[f64], free: &[bool]) -> Result<T>
    where
        T: for<'a, 'py> FromPyObject<'a, 'py, Error = PyErr>,
    {
        Python::attach(|py| self.rows.bind(py).call_method1(method, (at, free))?.extract()).map_err(
            |error| {
                self.raised = Some(error);
                Error::Interrupted
            },
        )
    }
}

impl driver::Rows for Elsewhere {
    fn evaluate(&mut self, at: &[f64], free: &[bool]) -> Result<Evaluation> {
        let Floats(values) = self.call("evaluate", at, free)?;
        let (gradient, information) = values[2..].split_at(at.len());
        let information = Matrix::from_values(at.len(), information);
        Ok(Evaluation {
            value: values[0],
            cancellation: values[1],
            gradient: gradient.to_vec(),
            information,
        })
    }

    fn score_covariance(&mut self, at: &[f64], free: &[bool]) -> Result<ScoreCovariance> {
        let (Floats(values), units) = self.call("score_covariance", at, free)?;
        Ok(ScoreCovariance { matrix: Matrix::from_values(at.len(), &values), units })
    }
}
