//! Sums over batches of an accelerated failure time fit.

use pyo3::prelude::*;
use serde::Deserialize;

use super::{calling_back, flatten, influence_table, unflatten};
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, from_json, guarded, pickle, run, to_json, unpickle};
use crate::bindings::parametric::PyAftFit;
use crate::bindings::sample::PySample;
use crate::data::{Design, Sample, all_influences, check_units};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::parametric::aft::climb::{Start, climb, independent};
use crate::parametric::aft::likelihood::{Likelihood, Moments};
use crate::parametric::aft::response::Origin;
use crate::parametric::{AftFit, AftOptions};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<PyBatch>()?;
    module.add_function(wrap_pyfunction!(aft_of_sums, module)?)
}

#[pyclass(frozen, name = "AftBatch", module = "riskset._native")]
struct PyBatch {
    sample: Sample,
    design: Design,
    options: AftOptions,
}

impl PyBatch {
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        origin: &str,
        work: impl FnOnce(&Likelihood<'_>) -> T + Send,
    ) -> PyResult<T> {
        run(py, || {
            let origin = from_json(origin)?;
            Ok(work(&Likelihood::new(
                &self.sample,
                &self.design,
                &origin,
                self.options.distribution,
            )?))
        })
    }
}

#[pymethods]
impl PyBatch {
    #[new]
    fn new(sample: &PySample, options: &str) -> PyResult<Self> {
        guarded(|| {
            let options: AftOptions = from_json(options)?;
            let design = Design::new(&sample.0, &options.covariates)?;
            Ok(Self { design, sample: sample.0.clone(), options })
        })
    }

    /// An origin that all batches could share.
    fn origin(&self) -> String {
        to_json(&Origin::of(&self.sample, &self.design))
    }

    /// The moments, which `aft_of_sums` merges, and the design's products, which add up.
    fn start(&self, py: Python<'_>, origin: &str) -> PyResult<(Vec<u8>, Floats)> {
        self.with(py, origin, |rows| (pickle(&rows.moments()), Floats::from(&rows.products())))
    }

    fn evaluate(&self, py: Python<'_>, origin: &str, at: Vec<f64>, mass: f64) -> PyResult<Floats> {
        let share = self.sample.subject_mass().profile().sum / mass;
        self.with(py, origin, |rows| flatten(&rows.evaluate(&at), share))
    }

    fn scores(&self, py: Python<'_>, origin: &str, at: Vec<f64>) -> PyResult<Table> {
        self.with(py, origin, |rows| {
            let scores = all_influences(self.sample.len(), at.len(), || rows.scorer(&at));
            influence_table(&self.sample, &scores)
        })
    }
}

#[derive(Deserialize)]
struct Size {
    origin: Origin,
    ranges: Vec<f64>,
    n: f64,
}

/// Fits by calling `evaluate(parameters, _)`, and for a sandwich `meat(parameters, _)`, which
/// gives the score's covariance and after it the number of units.
#[pyfunction]
fn aft_of_sums(
    py: Python<'_>,
    options: &str,
    size: &str,
    start: (Vec<Vec<u8>>, Floats),
    evaluate: Py<PyAny>,
    meat: Py<PyAny>,
) -> PyResult<PyAftFit> {
    let (moments, Floats(products)) = start;
    let moments =
        moments.iter().map(|bytes| unpickle(bytes)).collect::<PyResult<Vec<Moments>>>()?;
    calling_back(py, |call| {
        let (options, Size { origin, ranges, n }): (AftOptions, _) =
            (from_json(options)?, from_json(size)?);
        let start = Start {
            moments: moments.into_iter().fold(Moments::EMPTY, Moments::merge),
            independent: independent(&Matrix::from_values(ranges.len() + 1, &products)),
            ranges,
            guess: None,
        };
        let summit =
            climb(&options, &start, |at| Ok(unflatten(call(&evaluate, at, &[])?, at.len())))?;
        let at = &summit.maximum().estimate;
        let meat = options.robust.then(|| -> Result<_> {
            let values = call(&meat, at, &[])?.0;
            check_units(values[at.len() * at.len()])?;
            Ok(Matrix::from_values(at.len(), &values))
        });
        Ok(PyAftFit(AftFit::new(
            options,
            &origin,
            &start.moments,
            &summit,
            meat.transpose()?.as_ref(),
            n,
        )))
    })
}
