//! Sums over batches, or over ranges of time, of a Cox fit.

use pyo3::prelude::*;
use riskset_cox::engine::Cohort;

use super::{Elsewhere, PyExtent, flatten, influence_table};
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, Typed, functions, methods, picklable, pickle, run, unpickle};
use crate::bindings::cox::PyCoxFit;
use crate::bindings::model::PyModel;
use crate::bindings::sample::PySample;
use crate::cox::partial::by_range::Part;
use crate::cox::partial::by_time::{Plan, Sums};
use crate::cox::partial::moments::{self, Crossing, Moments};
use crate::cox::{CoxFit, CoxOptions, Ties};
use crate::data::{Covariate, Design, Sample};
use crate::error::Result;
use crate::model::{Kind, Model, ProportionalModel};
use crate::numeric::newton::Problem;

functions!(
    use PyPlan;
    use PyBatch;
    use PyPart;

    /// For `rows`, see [`Elsewhere`].
    fn cox_of_sums(
        rows: Py<PyAny>,
        options: Typed<CoxOptions>,
        extent: &PyExtent,
        n_events: f64,
    ) -> PyResult<PyCoxFit> {
        let problem =
            Problem::from_zero(extent.0.ranges(), extent.0.event_mass, options.0.max_iter);
        Elsewhere::fit(rows, |rows| CoxFit::new(&problem, rows, options.0, n_events).map(PyCoxFit))
    }

    /// The moments of the rows of part `end` that cross earlier parts. Each of `runs` is the first
    /// of those parts, and the start and stop of the rows that cross from there.
    fn crossings(
        sample: &PySample,
        covariates: Typed<Vec<Covariate>>,
        beta: Vec<f64>,
        end: usize,
        runs: Vec<(usize, usize, usize)>,
    ) -> Result<Vec<u8>> {
        let (design, mass) =
            (Design::new(&sample.0, &covariates.0)?, sample.0.or_ones(&sample.0.mass));
        let mass = mass.values();
        let crossing = |&(first, start, stop)| Crossing {
            first,
            end,
            moments: Moments::of(&design, &mass, start..stop, &beta),
        };
        Ok(pickle(&runs.iter().map(crossing).collect::<Vec<_>>()))
    }

    /// From all parts' `crossings`, the moments that each of so many `parts` carries.
    fn carried(
        crossings: Vec<Vec<u8>>,
        parts: usize,
        beta: Vec<f64>,
    ) -> PyResult<Vec<Option<Vec<u8>>>> {
        let crossings = unpickle_each::<Vec<Crossing>>(&crossings)?.into_iter().flatten().collect();
        let carried = run(|| Ok(moments::carried(crossings, parts, &beta)))?;
        Ok(carried.iter().map(|moments| moments.as_ref().map(pickle)).collect())
    }

    /// One model from those of the parts, each with the whole's number for each of its strata.
    fn join_models(parts: Vec<(PyRef<'_, PyModel>, Vec<usize>)>) -> PyResult<Option<PyModel>> {
        let pieces =
            parts.iter().filter_map(|(model, strata)| Some((model.0.as_cox().ok()?, &strata[..])));
        let joined = ProportionalModel::joined(&pieces.collect::<Vec<_>>());
        Ok(joined
            .map(|cox| Model { tolerance: parts[0].0.0.tolerance, kind: Kind::Cox(cox) }.into()))
    }
);

fn unpickle_each<T: serde::de::DeserializeOwned>(pickles: &[Vec<u8>]) -> PyResult<Vec<T>> {
    pickles.iter().map(|bytes| unpickle(bytes)).collect()
}

#[pyclass(frozen, name = "CoxPlan", module = "riskset._native")]
struct PyPlan(Plan);

/// Rows that have been placed among a plan's event times.
#[pyclass(frozen, name = "CoxBatch", module = "riskset._native")]
struct PyBatch(Sample, Cohort);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Totals {
    beta: Vec<f64>,
    free: Vec<bool>,
    first: Floats,
    second: Floats,
}

impl Totals {
    fn sums(&self) -> Sums<'_> {
        Sums { beta: &self.beta, free: &self.free, first: &self.first.0, second: &self.second.0 }
    }
}

picklable!(
    impl PyPlan {
        #[staticmethod]
        fn of(
            summary: &PySample,
            extent: &PyExtent,
            options: Typed<CoxOptions>,
            delayed: bool,
        ) -> Result<Self> {
            Plan::new(&summary.0, extent.0.centre.clone(), &options.0, delayed).map(Self)
        }

        fn batch(
            &self,
            sample: &PySample,
            covariates: Typed<Vec<Covariate>>,
            strata: Vec<u32>,
        ) -> Result<PyBatch> {
            Ok(PyBatch(sample.0.clone(), self.0.batch(&sample.0, &covariates.0, strata)?))
        }

        fn is_ambiguous(&self, batch: &PyBatch) -> Result<bool> {
            Ok(self.0.is_ambiguous(&batch.0, &batch.1))
        }

        fn first_layer(&self, batch: &PyBatch, beta: Vec<f64>) -> Result<Floats> {
            Ok(Floats(self.0.first_layer(&batch.1, &beta)))
        }

        fn second_layer(&self, batch: &PyBatch, beta: Vec<f64>, first: Floats) -> Result<Floats> {
            Ok(Floats(self.0.second_layer(&batch.1, &beta, &first.0)))
        }

        fn evaluate(&self, totals: Totals) -> Result<Option<Floats>> {
            Ok(self.0.evaluate(totals.sums()).map(|found| flatten(&found, 1.0)))
        }

        fn scores(&self, batch: &PyBatch, totals: Totals) -> Result<Option<Table>> {
            Ok(self.0.scores(&batch.1, totals.sums()).map(|all| influence_table(&batch.0, &all)))
        }

        fn model(&self, fit: &PyCoxFit, totals: Totals) -> Result<Option<PyModel>> {
            Ok(self.0.model(&fit.0, totals.sums()).map(PyModel::from))
        }
    }
);

/// One range of times; see [`Part`].
#[pyclass(frozen, name = "CoxPart", module = "riskset._native")]
struct PyPart {
    sample: Sample,
    covariates: Vec<Covariate>,
    ties: Ties,
    carried: Option<Moments>,
}

impl PyPart {
    fn part(&self) -> Result<Part<'_>> {
        Part::new(&self.sample, &self.covariates, self.carried.clone(), self.ties)
    }
}

methods!(
    impl PyPart {
        #[new]
        fn new(
            sample: &PySample,
            covariates: Typed<Vec<Covariate>>,
            ties: Typed<Ties>,
            carried: Option<&[u8]>,
        ) -> PyResult<Self> {
            let carried = carried.map(unpickle).transpose()?;
            Ok(Self { sample: sample.0.clone(), covariates: covariates.0, ties: ties.0, carried })
        }

        fn evaluate(&self, beta: Vec<f64>, free: Vec<bool>, share: f64) -> Result<Floats> {
            Ok(flatten(&self.part()?.evaluate(&beta, &free), share))
        }

        fn exposure(&self, beta: Vec<f64>, free: Vec<bool>) -> Result<Option<Vec<u8>>> {
            Ok(self.part()?.exposure(&beta, &free).as_ref().map(pickle))
        }

        /// Each of `runs` is some rows with the exposures of the parts that they cross.
        fn scores(
            &self,
            beta: Vec<f64>,
            free: Vec<bool>,
            runs: Vec<(usize, usize, Vec<Vec<u8>>)>,
        ) -> PyResult<Table> {
            let runs = runs
                .iter()
                .map(|(start, stop, crossed)| Ok((*start..*stop, unpickle_each(crossed)?)));
            let runs = runs.collect::<PyResult<Vec<_>>>()?;
            run(|| Ok(influence_table(&self.sample, &self.part()?.scores(&beta, &free, &runs))))
        }

        fn model(
            &self,
            fit: &PyCoxFit,
            times: Option<Vec<f64>>,
            intervals: bool,
        ) -> Result<PyModel> {
            let tolerance = self.sample.rules.tolerance;
            let model = self.part()?.model(&fit.0, intervals).reduce(
                times.as_deref(),
                intervals,
                tolerance,
            )?;
            Ok(Model { tolerance, kind: Kind::Cox(model) }.into())
        }
    }
);
