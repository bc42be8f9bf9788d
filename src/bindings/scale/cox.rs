//! Sums over batches of a Cox fit.

use pyo3::prelude::*;
use serde::Deserialize;

use super::{calling_back, flatten, influence_table, unflatten};
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, from_json, guarded, picklable, pickle, run, unpickle};
use crate::bindings::cox::PyCoxFit;
use crate::bindings::model::PyModel;
use crate::bindings::sample::PySample;
use crate::cox::partial::by_range::Part;
use crate::cox::partial::by_time::{Plan, Sums};
use crate::cox::partial::moments::{self, Crossing, Moments};
use crate::cox::{CoxFit, CoxOptions};
use crate::data::{Covariate, Design, Sample};
use crate::error::Result;
use crate::model::{Kind, Model, ProportionalModel};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::{Evaluation, Problem};
use riskset_cox::driver::{self, ScoreCovariance};
use riskset_cox::engine::Cohort;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyPlan>()?;
    module.add_class::<PyPart>()?;
    module.add_function(wrap_pyfunction!(crossings, module)?)?;
    module.add_function(wrap_pyfunction!(carried, module)?)?;
    module.add_function(wrap_pyfunction!(join_models, module)?)?;
    module.add_function(wrap_pyfunction!(cox_of_sums, module)?)
}

#[derive(Deserialize)]
struct Size {
    ranges: Vec<f64>,
    event_mass: f64,
    n_events: f64,
}

/// Fits by calling `evaluate(beta, free)`. For a sandwich, `meat(beta, free)` gives the score's
/// covariance, and after it the number of units.
#[pyfunction]
fn cox_of_sums(
    py: Python<'_>,
    options: &str,
    size: &str,
    evaluate: Py<PyAny>,
    meat: Py<PyAny>,
) -> PyResult<PyCoxFit> {
    calling_back(py, |call| {
        let (options, size): (CoxOptions, Size) = (from_json(options)?, from_json(size)?);
        let problem = Problem::from_zero(size.ranges, size.event_mass, options.max_iter);
        let mut rows = Elsewhere(&|b, f| call(&evaluate, b, f), &|b, f| call(&meat, b, f));
        CoxFit::new(&problem, &mut rows, options, size.n_events).map(PyCoxFit)
    })
}

type Call<'a> = &'a dyn Fn(&[f64], &[bool]) -> Result<Floats>;
struct Elsewhere<'a>(Call<'a>, Call<'a>);

impl driver::Rows for Elsewhere<'_> {
    fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Result<Evaluation> {
        Ok(unflatten(self.0(beta, free)?, beta.len()))
    }

    fn score_covariance(&mut self, beta: &[f64], free: &[bool]) -> Result<ScoreCovariance> {
        let values = self.1(beta, free)?.0;
        Ok(ScoreCovariance {
            matrix: Matrix::from_values(beta.len(), &values),
            units: values[values.len() - 1],
        })
    }
}

#[pyclass(frozen, name = "CoxPlan", module = "riskset._native")]
struct PyPlan(Plan);

/// A sample, its covariates, and the plan's number for each of its strata.
type Rows<'py> = (PyRef<'py, PySample>, String, Vec<u32>);
/// β, which coefficients are free, and the totals of the two passes.
type Totals = (Vec<f64>, Vec<bool>, Floats, Floats);

fn sums((beta, free, of_steps, of_rows): &Totals) -> Sums<'_> {
    Sums { beta, free, first: &of_steps.0, second: &of_rows.0 }
}

impl PyPlan {
    fn on_batch<T: Send>(
        &self,
        (sample, covariates, strata): Rows<'_>,
        work: impl FnOnce(&Cohort) -> T + Send,
    ) -> PyResult<T> {
        let (py, sample) = (sample.py(), &sample.0);
        run(py, || {
            Ok(work(&self.0.batch(sample, &from_json::<Vec<Covariate>>(&covariates)?, strata)?))
        })
    }
}

picklable!(
    impl PyPlan {
        #[staticmethod]
        fn of(
            py: Python<'_>,
            outline: &PySample,
            centre: &str,
            ties: &str,
            delayed: bool,
        ) -> PyResult<Self> {
            run(py, || Plan::new(&outline.0, from_json(centre)?, from_json(ties)?, delayed)).map(Self)
        }

        fn is_ambiguous(&self, rows: Rows<'_>) -> PyResult<bool> {
            let sample = rows.0.0.clone();
 self.on_batch(rows, |batch| self.0.is_ambiguous(&sample, batch))
        }

        fn weigh(&self, rows: Rows<'_>, beta: Vec<f64>) -> PyResult<Floats> {
            self.on_batch(rows, |batch| Floats(self.0.first_layer(batch, &beta)))
        }

        fn differentiate(&self, rows: Rows<'_>, beta: Vec<f64>, of_steps: Floats) -> PyResult<Floats> {
            self.on_batch(rows, |batch| Floats(self.0.second_layer(batch, &beta, &of_steps.0)))
        }

        fn evaluate(&self, py: Python<'_>, totals: Totals) -> PyResult<Option<Floats>> {
            run(py, || Ok(self.0.evaluate(sums(&totals)).map(|evaluation| flatten(&evaluation, 1.0))))
        }

        fn scores(&self, rows: Rows<'_>, totals: Totals) -> PyResult<Table> {
            let sample = rows.0.0.clone();
            self.on_batch(rows, |batch| influence_table(&sample, &self.0.scores(batch, sums(&totals)).unwrap()))
        }

        fn model(&self, py: Python<'_>, fit: &PyCoxFit, totals: Totals) -> PyResult<PyModel> {
            run(py, || Ok(self.0.model(&fit.0, sums(&totals)).unwrap().into()))
        }
    }
);

/// The pools of a part's rows that cross earlier parts: for each run, its first part and its rows.
#[pyfunction]
fn crossings(
    py: Python<'_>,
    sample: &PySample,
    covariates: &str,
    beta: Vec<f64>,
    end: usize,
    runs: Vec<(usize, usize, usize)>,
) -> PyResult<Vec<u8>> {
    run(py, || {
        let design = Design::new(&sample.0, &from_json::<Vec<Covariate>>(covariates)?)?;
        let mass = sample.0.or_ones(&sample.0.mass);
        let mass = mass.values();
        let crossing = |&(first, start, stop)| Crossing {
            first,
            end,
            moments: Moments::of(&design, &mass, start..stop, &beta),
        };
        Ok(pickle(&runs.iter().map(crossing).collect::<Vec<_>>()))
    })
}

/// From all parts' `crossings`, the pool that each of so many `parts` carries.
#[pyfunction]
fn carried(
    py: Python<'_>,
    crossings: Vec<Vec<u8>>,
    parts: usize,
    beta: Vec<f64>,
) -> PyResult<Vec<Option<Vec<u8>>>> {
    let crossings = crossings
        .iter()
        .map(|bytes| unpickle::<Vec<Crossing>>(bytes))
        .collect::<PyResult<Vec<_>>>()?;
    let pools =
        run(py, || Ok(moments::carried(crossings.into_iter().flatten().collect(), parts, &beta)))?;
    Ok(pools.iter().map(|pool| pool.as_ref().map(pickle)).collect())
}

/// One range of times; see [`Part`].
#[pyclass(frozen, name = "CoxPart", module = "riskset._native")]
struct PyPart {
    sample: Sample,
    options: CoxOptions,
    carried: Option<Moments>,
}

impl PyPart {
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Part<'_>) -> Result<T> + Send,
    ) -> PyResult<T> {
        run(py, || {
            work(Part::new(
                &self.sample,
                &self.options.covariates,
                self.carried.clone(),
                self.options.ties,
            )?)
        })
    }
}

#[pymethods]
impl PyPart {
    #[new]
    fn new(sample: &PySample, options: &str, carried: Option<&[u8]>) -> PyResult<Self> {
        Ok(Self {
            sample: sample.0.clone(),
            options: guarded(|| from_json(options))?,
            carried: carried.map(unpickle).transpose()?,
        })
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        beta: Vec<f64>,
        free: Vec<bool>,
        share: f64,
    ) -> PyResult<Floats> {
        self.with(py, |part| Ok(flatten(&part.evaluate(&beta, &free), share)))
    }

    fn exposure(
        &self,
        py: Python<'_>,
        beta: Vec<f64>,
        free: Vec<bool>,
    ) -> PyResult<Option<Vec<u8>>> {
        self.with(py, |part| Ok(part.exposure(&beta, &free).as_ref().map(pickle)))
    }

    /// Each of `runs` is some rows with the exposures of the parts that they cross.
    fn scores(
        &self,
        py: Python<'_>,
        beta: Vec<f64>,
        free: Vec<bool>,
        runs: Vec<(usize, usize, Vec<Vec<u8>>)>,
    ) -> PyResult<Table> {
        let unpack = |(start, stop, exposures): (usize, usize, Vec<Vec<u8>>)| {
            Ok((
                start..stop,
                exposures.iter().map(|bytes| unpickle(bytes)).collect::<PyResult<_>>()?,
            ))
        };
        let runs = runs.into_iter().map(unpack).collect::<PyResult<Vec<_>>>()?;
        self.with(py, |part| Ok(influence_table(&self.sample, &part.scores(&beta, &free, &runs))))
    }

    fn model(
        &self,
        py: Python<'_>,
        fit: &PyCoxFit,
        times: Option<Vec<f64>>,
        intervals: bool,
    ) -> PyResult<PyModel> {
        let tolerance = self.sample.rules.tolerance;
        let model = self.with(py, |part| {
            part.model(&fit.0, intervals).reduce(times.as_deref(), intervals, tolerance)
        })?;
        Ok(Model { tolerance, kind: Kind::Cox(model) }.into())
    }
}

/// One model from those of the parts, each with the whole's number for each of its strata.
#[pyfunction]
fn join_models(parts: Vec<(PyRef<'_, PyModel>, Vec<usize>)>) -> Option<PyModel> {
    let pieces =
        parts.iter().filter_map(|(model, strata)| Some((model.0.as_cox().ok()?, &strata[..])));
    let joined = ProportionalModel::joined(&pieces.collect::<Vec<_>>())?;
    Some(Model { tolerance: parts[0].0.0.tolerance, kind: Kind::Cox(joined) }.into())
}
