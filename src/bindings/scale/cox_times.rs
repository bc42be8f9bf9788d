//! Sums by event time over batches of a Cox fit. [`Plan`] describes each method.

use pyo3::prelude::*;
use riskset_cox::engine::Cohort;

use super::cox::{Places, table_of};
use super::{Covariates, PyExtent, flatten, influence_table};
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, Typed, functions, picklable};
use crate::bindings::cox::{PyCoxFit, PyTrend};
use crate::bindings::model::PyModel;
use crate::bindings::sample::PySample;
use crate::cox::partial::by_time::{self, Plan, Sums};
use crate::cox::proportional::{Trend, TrendSums};
use crate::cox::{CoxOptions, Ties};
use crate::data::Sample;

functions!(
    use PyPlan;
    use PyBatch;
    use PySums;

    /// See [`by_time::Summary`]. The columns are `row`, `time`, and the sums under `names`.
    fn event_sums(sample: &PySample, names: [String; 3]) -> Result<Table> {
        let (rows, times, sums) = by_time::summarise(&sample.0)?;
        let table = Table::default().indices("row", rows).numbers("time", times);
        Ok(names.iter().zip(sums).fold(table, |table, (name, sum)| table.numbers(name, sum)))
    }
);

#[pyclass(frozen, name = "CoxPlan", module = "riskset._native")]
struct PyPlan(Plan);

/// Rows that have been placed among a plan's event times.
#[pyclass(frozen, name = "CoxBatch", module = "riskset._native")]
struct PyBatch(Sample, Cohort);

#[pyclass(frozen, name = "CoxSums", module = "riskset._native")]
struct PySums(Sums);

picklable!(
    impl PySums {
        fn first(&self) -> PyResult<Floats> {
            Ok(Floats(self.0.first.clone()))
        }
    }
);

picklable!(
    impl PyPlan {
        #[staticmethod]
        fn of(summary: &PySample, extent: &PyExtent, options: Typed<CoxOptions>, delayed: bool) -> Result<Self> {
            Plan::new(&summary.0, &extent.0, &options.0, delayed).map(Self)
        }

        fn times(&self) -> PyResult<Floats> {
            Ok(Floats(self.0.times.clone()))
        }

        fn place(&self, sample: &PySample, strata: Vec<u32>) -> Result<(Table, bool)> {
            let (placed, is_ambiguous) = self.0.place(&sample.0, strata)?;
            Ok((table_of(placed), is_ambiguous))
        }

        fn batch(&self, sample: &PySample, covariates: Covariates, places: Places) -> Result<PyBatch> {
            Ok(PyBatch(sample.0.clone(), self.0.batch(&sample.0, &covariates.0, &places.into())?))
        }

        fn first_layer(&self, batch: &PyBatch, beta: Vec<f64>) -> Result<Floats> {
            Ok(Floats(self.0.first_layer(&batch.1, &beta)))
        }

        fn both_layers(&self, batch: &PyBatch, beta: Vec<f64>, assumed: Floats) -> Result<Floats> {
            Ok(Floats(self.0.both_layers(&batch.1, &beta, &assumed.0)))
        }

        fn sums(&self, beta: Vec<f64>, assumed: Floats, total: Floats) -> Result<PySums> {
            Ok(PySums(self.0.sums(beta, &assumed.0, &total.0)))
        }

        fn foresee(&self, known: &PySums, beta: Vec<f64>) -> Result<Option<Floats>> {
            Ok(self.0.foresee(&known.0, &beta).map(Floats))
        }

        fn moved(&self, known: &PySums, beta: Vec<f64>) -> Result<Option<PySums>> {
            Ok(self.0.moved(&known.0, &beta).map(PySums))
        }

        fn suffices(&self, sums: &PySums, free: Vec<bool>, last: Option<&PySums>) -> Result<bool> {
            Ok(self.0.suffices(&sums.0, &free, last.map(|last| &last.0)))
        }

        fn evaluate(&self, sums: &PySums, free: Vec<bool>) -> Result<Option<Floats>> {
            Ok(self.0.evaluate(&sums.0, &free).map(|found| flatten(&found, 1.0)))
        }

        fn scores(&self, batch: &PyBatch, sums: &PySums) -> Result<Table> {
            Ok(influence_table(&batch.0, &self.0.scores(&batch.1, &sums.0, None)))
        }

        fn model(&self, fit: &PyCoxFit, sums: &PySums, ties: Typed<Ties>) -> Result<PyModel> {
            Ok(self.0.model(&fit.0, &sums.0, ties.0).into())
        }

        fn trend_layer(&self, batch: &PyBatch, sums: &PySums, g: Floats) -> Result<Floats> {
            let by = self.0.scale(&g.0).multipliers(&g.0);
            Ok(Floats(self.0.trend_layer(&batch.1, &sums.0, &by).values()))
        }

        /// The test from the `total` of `trend_layer`.
        fn trend(&self, fit: &PyCoxFit, sums: &PySums, g: Floats, total: Floats) -> Result<Option<PyTrend>> {
            let (scale, free) = (self.0.scale(&g.0), fit.0.estimates.free());
            let total = TrendSums::from_values(free.len(), &total.0);
            let found = self.0.trend_sums(&sums.0, &free, &scale.multipliers(&g.0), total);
            Ok(found.map(|found| PyTrend(Trend::new(&fit.0, found, &scale))))
        }

        /// Each row's part in that test's score.
        fn trend_scores(&self, batch: &PyBatch, sums: &PySums, g: Floats, trend: &PyTrend) -> Result<Table> {
            let by = self.0.scale(&g.0).multipliers(&g.0);
            let mut scores = self.0.scores(&batch.1, &sums.0, Some(&by.g));
            trend.0.project(&mut scores, &self.0.scores(&batch.1, &sums.0, None));
            Ok(influence_table(&batch.0, &scores))
        }
    }
);
