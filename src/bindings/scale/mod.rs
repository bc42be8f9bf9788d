//! Sums over batches of a regression, for Python to add up and hand back. They cross as arrays of
//! `f64`, or where they do not simply add, as opaque bytes.

mod aft;
mod cox;

use pyo3::prelude::*;
use serde_json::json;

use super::arrow::{Input, Kind, Table};
use super::call::{Floats, from_json, run, to_json};
use super::sample::PySample;
use crate::data::{Column, Covariate, Design, Sample, Units};
use crate::error::{Error, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(design_profile, module)?)?;
    module.add_function(wrap_pyfunction!(cross_products, module)?)?;
    aft::register(module)?;
    cox::register(module)
}

/// Each column's `least`, `greatest` and `mean`, the rows' `mass`, and a `centre`.
#[pyfunction]
fn design_profile(py: Python<'_>, sample: &PySample, covariates: &str) -> PyResult<String> {
    run(py, || {
        let design = Design::new(&sample.0, &from_json::<Vec<Covariate>>(covariates)?)?;
        let mass = sample.0.subject_mass();
        let profiles = || design.columns.iter().map(Column::profile);
        Ok(to_json(&json!({
            "least": profiles().map(|profile| profile.min).collect::<Vec<_>>(),
            "greatest": profiles().map(|profile| profile.max).collect::<Vec<_>>(),
            "mean": design.means(&mass),
            "mass": mass.profile().sum,
            "centre": design.centre(|row| row, design.len),
        })))
    })
}

/// Σ u uᵀ over the rows of some columns.
#[pyfunction]
fn cross_products(py: Python<'_>, series: Vec<Bound<'_, PyAny>>) -> PyResult<Floats> {
    let inputs = series.iter().map(Input::from_series).collect::<PyResult<Vec<_>>>()?;
    run(py, || {
        let columns =
            inputs.iter().map(|input| input.column(Kind::Number)).collect::<Result<Vec<_>>>()?;
        let len = columns.first().map_or(0, Column::len);
        let design = Design::of_columns(columns, None, len);
        let (origin, rows) =
            (design.origin(), Units { of_row: None, len, factor: Column::constant(1.0, len) });
        let products = rows.covariance(design.width(), || {
            let mut blocks = design.blocks(&origin);
            move |rows, out: &mut [f64]| out.copy_from_slice(&blocks.rows(rows)[..out.len()])
        });
        Ok(Floats::from(&products))
    })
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

/// The value, the loss of digits, the gradient and the information. Those of parts add up, once
/// each loss is multiplied by its part's `share`.
fn flatten(evaluation: &Evaluation, share: f64) -> Floats {
    let Evaluation { value, loss, gradient, information } = evaluation;
    Floats([&[*value, loss * share], &gradient[..], information.values()].concat())
}

fn unflatten(Floats(values): Floats, width: usize) -> Evaluation {
    let information = Matrix::from_values(width, &values[2 + width..]);
    Evaluation {
        value: values[0],
        loss: values[1],
        gradient: values[2..2 + width].to_vec(),
        information,
    }
}

/// Runs `work`, to which Python functions can be called back. Their errors pass through it.
fn calling_back<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&dyn Fn(&Py<PyAny>, &[f64], &[bool]) -> Result<Floats>) -> Result<T> + Send,
) -> PyResult<T> {
    let raised = std::sync::OnceLock::new();
    let result = run(py, || {
        work(&|function, at, free| {
            Python::attach(|py| function.bind(py).call1((at, free))?.extract()).map_err(
                |error: PyErr| {
                    raised.get_or_init(|| error);
                    Error::Interrupted
                },
            )
        })
    });
    raised.into_inner().map_or(result, Err)
}
