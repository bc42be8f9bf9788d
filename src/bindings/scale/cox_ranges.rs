//! A Cox fit over ranges of time. Moments cross as bytes.

use std::ops::Range;

use pyo3::prelude::*;
use riskset_cox::engine::Cohort;

use super::cox::{Places, PyScale, table_of};
use super::{Covariates, flatten, influence_table};
use crate::bindings::arrow::{Numbers, Table};
use crate::bindings::call::{Floats, Typed, functions, methods, pickle, run, unpickle};
use crate::bindings::cox::{PyCoxFit, PyTrend};
use crate::bindings::model::PyModel;
use crate::bindings::sample::PySample;
use crate::cox::Ties;
use crate::cox::partial::by_range::Part;
use crate::cox::partial::moments::{self, Crossing, Moments};
use crate::cox::partial::placed::Placed;
use crate::data::{Covariate, Design, Sample};
use crate::error::Result;
use crate::model::{Kind, Model, ProportionalModel};
use crate::risk::Spans;

functions!(
    use PyPart;

    /// The places of a part's rows among its own event times, and the rows in order of exit, as
    /// the bytes of `u32`s.
    fn place_rows(sample: &PySample) -> Result<(Table, Vec<u8>)> {
        let spans = Spans::new(&sample.0)?;
        let order = bytemuck::cast_slice(&spans.by_exit().1).to_vec();
        Ok((table_of(Placed::of(&spans, &sample.0.strata)), order))
    }

    /// The moments of the rows of part `end` that cross earlier parts. Each of `runs` is the first
    /// of those parts, and the start and stop of the rows that cross from there.
    fn crossings(
        sample: &PySample,
        covariates: Covariates,
        beta: Vec<f64>,
        end: usize,
        runs: Vec<(usize, usize, usize)>,
    ) -> Result<Vec<u8>> {
        let design = Design::without_ranges(&sample.0, &covariates.0)?;
        let mass = sample.0.or_ones(&sample.0.mass);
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

/// The start and stop of some rows, with the exposures of the parts that they cross.
type Run = (usize, usize, Vec<Vec<u8>>);

fn crossed(runs: &[Run]) -> PyResult<Vec<(Range<usize>, Vec<Moments>)>> {
    runs.iter().map(|(start, stop, own)| Ok((*start..*stop, unpickle_each(own)?))).collect()
}

/// One range of times at some β. [`Part`] describes each method.
#[pyclass(frozen, name = "CoxPart", module = "riskset._native")]
struct PyPart {
    sample: Sample,
    covariates: Vec<Covariate>,
    placed: Placed,
    ties: Ties,
    carried: Option<Moments>,
    beta: Vec<f64>,
    free: Vec<bool>,
}

impl PyPart {
    fn of(&self, cohort: Cohort) -> Part<'_> {
        Part::new(&self.sample, cohort, self.carried.clone(), self.ties)
    }

    fn part(&self) -> Result<Part<'_>> {
        Ok(self.of(self.placed.cohort(&self.sample, &self.covariates, None)?))
    }
}

methods!(
    impl PyPart {
        #[new]
        fn new(
            sample: &PySample,
            covariates: Covariates,
            places: Places,
            ties: Typed<Ties>,
            carried: Option<&[u8]>,
            beta: Vec<f64>,
            free: Vec<bool>,
        ) -> PyResult<Self> {
            let (sample, carried) = (sample.0.clone(), carried.map(unpickle).transpose()?);
            let (covariates, placed, ties) = (covariates.0, places.into(), ties.0);
            Ok(Self { sample, covariates, placed, ties, carried, beta, free })
        }

        fn evaluate(&self, share: f64) -> Result<Floats> {
            Ok(flatten(&self.part()?.evaluate(&self.beta, &self.free), share))
        }

        /// With `g` at each row's event, the event times are weighted by it.
        fn exposure(&self, g: Option<(Numbers, PyRef<'_, PyScale>)>) -> PyResult<Option<Vec<u8>>> {
            let g = g.map(|(g, scale)| (g.0, scale.0));
            run(|| {
                let part = self.part()?;
                let by = g.map(|(g, scale)| part.multipliers(&g.values(), &scale).g);
                Ok(part.exposure(&self.beta, &self.free, by.as_deref()).as_ref().map(pickle))
            })
        }

        fn scores(&self, runs: Vec<Run>) -> PyResult<Table> {
            let (Self { sample, beta, free, .. }, runs) = (self, crossed(&runs)?);
            run(|| Ok(influence_table(sample, &self.part()?.scores(beta, free, &runs, None))))
        }

        fn trend_sums(&self, g: Numbers, scale: &PyScale) -> Result<Option<Floats>> {
            let part = self.part()?;
            let by = part.multipliers(&g.0.values(), &scale.0);
            Ok(part.trend_sums(&self.beta, &self.free, &by).map(|sums| Floats(sums.values())))
        }

        /// Each row's part in the score of a `trend`. The second `runs` are weighted by `g`.
        fn trend_scores(
            &self,
            runs: (Vec<Run>, Vec<Run>),
            g: Numbers,
            scale: &PyScale,
            trend: &PyTrend,
        ) -> PyResult<Table> {
            let (plain, weighted) = (crossed(&runs.0)?, crossed(&runs.1)?);
            run(|| {
                let (Self { sample, beta, free, .. }, part) = (self, self.part()?);
                let by = part.multipliers(&g.0.values(), &scale.0);
                let mut scores = part.scores(beta, free, &weighted, Some(&by.g));
                trend.0.project(&mut scores, &part.scores(beta, free, &plain, None));
                Ok(influence_table(sample, &scores))
            })
        }

        /// The sample must have its strata.
        fn model(&self, fit: &PyCoxFit, times: Option<Vec<f64>>, intervals: bool) -> Result<PyModel> {
            let tolerance = self.sample.rules.tolerance;
            let model = self.of(Cohort::new(&self.sample, &self.covariates)?).model(&fit.0, intervals);
            let model = model.reduce(times.as_deref(), intervals, tolerance)?;
            Ok(Model { tolerance, kind: Kind::Cox(model) }.into())
        }
    }
);
