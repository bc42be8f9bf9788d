//! The rules for dates and tied times, for cutting follow-up into rows that a sample will accept.

use arrow_array::{BooleanArray, Float64Array};
use pyo3::prelude::*;

use super::arrow::{Input, Kind, Table};
use super::call::{from_json, run};
use super::sample::Reading;
use crate::time::Tolerance;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(elapsed, module)?)?;
    module.add_function(wrap_pyfunction!(before, module)?)?;
    module.add_function(wrap_pyfunction!(tie_times, module)?)
}

/// The time from each `start` to its `end`, as an outcome with this `reading` counts it.
#[pyfunction]
fn elapsed(start: Bound<'_, PyAny>, end: Bound<'_, PyAny>, reading: &str) -> PyResult<Table> {
    let (py, start, end) = (start.py(), Input::from_series(&start)?, Input::from_series(&end)?);
    run(py, || {
        let times = from_json::<Reading>(reading)?.clock.between(&start, &end)?;
        Ok(Table::default().array("at", Float64Array::from(times.values().into_owned())))
    })
}

/// Whether each of `a` is earlier than its `b` and not the same time; false if either is null.
#[pyfunction]
fn before(a: Bound<'_, PyAny>, b: Bound<'_, PyAny>, tolerance: f64) -> PyResult<Table> {
    on_pair(&a, &b, |a, b| {
        let earlier = a.iter().zip(b).map(|(&a, &b)| Tolerance(tolerance).before(a, b));
        Table::default().array("before", BooleanArray::from(earlier.collect::<Vec<_>>()))
    })
}

/// Gives each of `times`, which rise within runs of one of `groups`, the first time that it is the
/// same as. Each is compared with that first one, so that near-ties form no chain.
#[pyfunction]
fn tie_times(times: Bound<'_, PyAny>, groups: Bound<'_, PyAny>, tolerance: f64) -> PyResult<Table> {
    on_pair(&times, &groups, |times, groups| {
        let mut tied = times.to_vec();
        for row in 1..tied.len() {
            if groups[row - 1] == groups[row] && Tolerance(tolerance).same(tied[row - 1], tied[row])
            {
                tied[row] = tied[row - 1];
            }
        }
        // Unlike `numbers`, this keeps an infinite time.
        Table::default().array("at", Float64Array::from(tied))
    })
}

fn on_pair(
    a: &Bound<'_, PyAny>,
    b: &Bound<'_, PyAny>,
    work: impl FnOnce(&[f64], &[f64]) -> Table + Send,
) -> PyResult<Table> {
    let (py, a, b) = (a.py(), Input::from_series(a)?, Input::from_series(b)?);
    run(py, || Ok(work(&a.column(Kind::Number)?.values(), &b.column(Kind::Number)?.values())))
}
