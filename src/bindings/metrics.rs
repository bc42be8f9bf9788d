//! Measures of prediction.

use pyo3::prelude::*;
use riskset_bridge::fields;

use super::arrow::Table;
use super::call::{Typed, functions};
use super::sample::PySample;
use crate::metrics::{self, Concordance, ConcordanceOptions};

functions!(
    fn concordance(
        sample: &PySample,
        options: Typed<ConcordanceOptions>,
    ) -> Result<Typed<Concordance>> {
        metrics::concordance(&sample.0, options.0).map(Typed)
    }

    /// The scores, and their integral if it exists.
    fn brier_score(
        sample: &PySample,
        at: Vec<f64>,
        cause: Option<usize>,
    ) -> Result<(Table, Option<f64>)> {
        let found = metrics::brier_score(&sample.0, &at, cause)?;
        let table = Table::default().numbers("time", at).numbers("brier", found.scores);
        Ok((table, found.integrated.is_finite().then_some(found.integrated)))
    }

    fn auc(sample: &PySample, at: Vec<f64>) -> Result<Table> {
        let areas = metrics::auc(&sample.0, &at)?;
        Ok(Table::default().numbers("time", at).numbers("auc", areas))
    }

    fn calibration(
        sample: &PySample,
        at: f64,
        bins: u32,
        level: f64,
        cause: Option<usize>,
    ) -> Result<Table> {
        let bins = metrics::calibration(&sample.0, at, bins, level, cause)?;
        Ok(fields!(Table::default(), &bins; n, predicted, observed, lower, upper))
    }
);
