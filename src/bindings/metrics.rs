//! Measures of prediction.

use pyo3::prelude::*;
use riskset_bridge::{fields, typed};
use serde_json::Value;

use super::arrow::Table;
use super::call::{Typed, functions, guarded};
use super::sample::PySample;
use crate::error::Result;
use crate::metrics::{self, Concordance, ConcordanceOptions, Score};

/// A metric by time, with its errors and limits if there is a `level`.
fn by_time(name: &str, at: Vec<f64>, scores: &[Score], level: Option<f64>) -> Result<Table> {
    let table = Table::default().numbers("time", at).field(name, scores, |score| score.estimate);
    let Some(level) = level else { return Ok(table) };
    let (lower, upper) = scores.iter().map(|score| score.limits(level)).collect::<Result<_>>()?;
    Ok(fields!(table, scores; std_error).numbers("lower", lower).numbers("upper", upper))
}

functions!(
    fn concordance(
        sample: &PySample,
        options: Typed<ConcordanceOptions>,
        cause: Option<usize>,
    ) -> Result<Typed<Concordance>> {
        metrics::concordance_of_cause(&sample.0, options.0, cause).map(Typed)
    }

    fn compare_concordance(
        sample: &PySample,
        options: Typed<ConcordanceOptions>,
        cause: Option<usize>,
        level: f64,
    ) -> Result<(Typed<Concordance>, Typed<Concordance>, Typed<Value>)> {
        let (first, second, wald) =
            metrics::compare_concordance(&sample.0, options.0, cause, level)?;
        let difference =
            typed!(wald; std_error, lower, upper, p_value; "difference": wald.estimate);
        Ok((Typed(first), Typed(second), difference))
    }

    fn score_limits(estimate: f64, std_error: f64, level: f64) -> PyResult<(f64, f64)> {
        guarded(|| Score { estimate, std_error }.limits(level))
    }

    fn brier_score(
        sample: &PySample,
        at: Vec<f64>,
        cause: Option<usize>,
        level: Option<f64>,
    ) -> Result<Table> {
        let scores = metrics::brier_score(&sample.0, &at, cause, level.is_some())?;
        by_time("brier", at, &scores, level)
    }

    fn mean_over_time(at: Vec<f64>, values: Vec<f64>) -> PyResult<f64> {
        Ok(metrics::mean_over_time(&at, &values))
    }

    fn auc(
        sample: &PySample,
        at: Vec<f64>,
        cause: Option<usize>,
        level: Option<f64>,
    ) -> Result<Table> {
        let scores = metrics::auc(&sample.0, &at, cause, level.is_some())?;
        by_time("auc", at, &scores, level)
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
