//! Adjusted survival curves of Cox and accelerated failure time fits.

use pyo3::prelude::*;
use riskset_bridge::fields;

use super::arrow::Table;
use super::call::{Typed, functions, run_watched};
use super::cox::PyCoxFit;
use super::parametric::PyAftFit;
use super::sample::PySample;
use crate::adjusted::{Adjusted, Question};
use crate::cox::Ties;

functions!(
    fn adjusted_cox(
        fit: &PyCoxFit,
        ties: Typed<Ties>,
        sample: &PySample,
        population: &PySample,
        question: Typed<Question>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(Table, Table)> {
        run_watched(progress, |watch| {
            let found =
                fit.0.adjusted_curves(&sample.0, ties.0, &population.0, &question.0, watch)?;
            Ok(tables(&found, &question.0.times))
        })
    }

    fn adjusted_aft(
        fit: &PyAftFit,
        sample: &PySample,
        population: &PySample,
        question: Typed<Question>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(Table, Table)> {
        run_watched(progress, |watch| {
            let found = fit.0.adjusted_curves(&sample.0, &population.0, &question.0, watch)?;
            Ok(tables(&found, &question.0.times))
        })
    }
);

/// The curves, grouped by level, and their differences.
fn tables(Adjusted { curves, differences }: &Adjusted, times: &[f64]) -> (Table, Table) {
    let bands = curves.concat();
    let table = Table::grouped_evenly(curves.len(), times.len());
    let names = ["survival", "std_error", "lower", "upper"].into_iter().enumerate();
    let table = names
        .fold(table.numbers("time", times.repeat(curves.len())), |table, (j, name)| {
            table.field(name, &bands, |band| band[j])
        });
    let rows =
        differences.iter().flat_map(|(a, b, own)| own.iter().map(|&d| (*a as u32, *b as u32, d)));
    let (first, second, rows): (Vec<_>, Vec<_>, Vec<_>) = rows.collect();
    let pairs = Table::default().indices("first", first).indices("second", second);
    let pairs = pairs.numbers("time", times.repeat(differences.len()));
    (table, fields!(pairs, &rows; difference = estimate, std_error, lower, upper, p_value))
}
