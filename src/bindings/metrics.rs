//! Measures of prediction.

use pyo3::prelude::*;

use super::arrow::Table;
use super::call::{Typed, functions, run};
use super::sample::PySample;
use crate::metrics::{self, Concordance, ConcordanceOptions};

functions!(
    fn concordance(
        py: Python<'_>,
        sample: &PySample,
        options: Typed<ConcordanceOptions>,
    ) -> PyResult<Typed<Concordance>> {
        run(py, || metrics::concordance(&sample.0, options.0).map(Typed))
    }

    /// The scores, and their integral if it exists.
    fn brier_score(
        py: Python<'_>,
        sample: &PySample,
        at: Vec<f64>,
        cause: Option<usize>,
    ) -> PyResult<(Table, Option<f64>)> {
        run(py, || {
            let found = metrics::brier_score(&sample.0, &at, cause)?;
            let table = Table::default().numbers("time", at).numbers("brier", found.scores);
            Ok((table, found.integrated.is_finite().then_some(found.integrated)))
        })
    }

    fn auc(py: Python<'_>, sample: &PySample, at: Vec<f64>) -> PyResult<Table> {
        run(py, || {
            let areas = metrics::auc(&sample.0, &at)?;
            Ok(Table::default().numbers("time", at).numbers("auc", areas))
        })
    }

    fn calibration(
        py: Python<'_>,
        sample: &PySample,
        at: f64,
        bins: u32,
        level: f64,
        cause: Option<usize>,
    ) -> PyResult<Table> {
        run(py, || {
            let bins = metrics::calibration(&sample.0, at, bins, level, cause)?;
            Ok(Table::default()
                .field("n", &bins, |bin| bin.n)
                .field("predicted", &bins, |bin| bin.predicted)
                .field("observed", &bins, |bin| bin.observed)
                .field("lower", &bins, |bin| bin.lower)
                .field("upper", &bins, |bin| bin.upper))
        })
    }
);
