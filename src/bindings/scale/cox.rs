//! What both ways to fit a Cox model in pieces share.

use pyo3::prelude::*;

use super::{Elsewhere, PyExtent};
use crate::bindings::arrow::{Numbers, Table};
use crate::bindings::call::{Floats, Typed, functions, picklable};
use crate::bindings::cox::{PyCoxFit, PyTrend};
use crate::bindings::sample::PySample;
use crate::cox::partial::placed::Placed;
use crate::cox::proportional::{Scale, Trend, TrendSums};
use crate::cox::{CoxFit, CoxOptions, Transform};
use crate::numeric::newton::Problem;

functions!(
    use PyScale;

    /// For `rows`, see [`Elsewhere`].
    fn cox_of_sums(
        rows: Py<PyAny>,
        options: Typed<CoxOptions>,
        extent: &PyExtent,
        n_events: f64,
        guess: Option<Vec<f64>>,
    ) -> PyResult<PyCoxFit> {
        let from_zero =
            Problem::from_zero(extent.0.ranges(), extent.0.event_mass, options.0.max_iter);
        let problem = Problem { guess, ..from_zero };
        Elsewhere::fit(rows, |rows| CoxFit::new(&problem, rows, options.0, n_events).map(PyCoxFit))
    }

    /// See [`Transform::onward`].
    fn transform_onward(
        sample: &PySample,
        transform: Typed<Transform>,
        times: Floats,
        before: f64,
    ) -> Result<(Floats, f64)> {
        let (g, added) = transform.0.onward(&sample.0, &times.0, before)?;
        Ok((Floats(g), added))
    }
);

/// The columns `exit`, `first` and `stratum` of [`Placed`], as [`table_of`] gives them.
#[derive(FromPyObject)]
pub struct Places(Numbers, Option<Numbers>, Option<Numbers>);

impl From<Places> for Placed {
    fn from(Places(exit, first, stratum): Places) -> Self {
        Self { exit: exit.0, first: first.map(|own| own.0), stratum: stratum.map(|own| own.0) }
    }
}

pub fn table_of(Placed { exit, first, stratum }: Placed) -> Table {
    let table = Table::default().narrow("exit", &exit);
    let table = first.iter().fold(table, |table, first| table.narrow("first", first));
    stratum.iter().fold(table, |table, stratum| table.narrow("stratum", stratum))
}

#[pyclass(frozen, name = "TimeScale", module = "riskset._native")]
pub struct PyScale(pub Scale);

picklable!(
    impl PyScale {
        /// From g at each row of a sample of events.
        #[staticmethod]
        fn of(events: &PySample, g: Numbers) -> Result<Self> {
            Ok(Self(Scale::of(&g.0.values(), &events.0.or_ones(&events.0.mass).values())))
        }

        fn merge(&self, other: &Self) -> PyResult<Self> {
            Ok(Self(self.0.merge(other.0)))
        }

        /// The test from the total of `CoxPart.trend_sums`.
        fn trend(&self, fit: &PyCoxFit, total: Floats) -> Result<PyTrend> {
            let sums = TrendSums::from_values(fit.0.estimates.beta.len(), &total.0);
            Ok(PyTrend(Trend::new(&fit.0, sums, &self.0)))
        }
    }
);
