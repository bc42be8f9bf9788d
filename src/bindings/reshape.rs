//! Start/stop rows.

use arrow_array::{BooleanArray, Float64Array, UInt32Array};
use pyo3::prelude::*;
use riskset_core::reshape::{Change, History, Pieces};

use super::arrow::{Input, Numbers, Table};
use super::call::{functions, methods};
use super::sample::Reading;
use crate::time::Tolerance;

functions!(
    use PyHistory;

    /// The time from each `start` to its `end`, as an outcome with this `reading` counts it.
    fn elapsed(start: Input, end: Input, reader: &Reading) -> Result<Table> {
        let times = reader.clock.between(&start, &end)?;
        Ok(Table::default().array("at", Float64Array::from(times.values().into_owned())))
    }

    /// The pieces of spans that are all cut at the same times.
    #[pyo3(signature = (*, start, stop, cuts, tolerance))]
    fn split_spans(start: Numbers, stop: Numbers, cuts: Vec<f64>, tolerance: f64) -> Result<Table> {
        let (start, stop) = (start.0.values(), stop.0.values());
        Ok(table_of(Pieces::split(&start, &stop, cuts, Tolerance(tolerance))))
    }

    /// Cuts the spans of each `subject` where it changes. A change whose `owner` or `time` is null
    /// is ignored.
    #[pyo3(signature = (*, subject, start, stop, owner, time, tolerance))]
    fn merge_spans(
        subject: Numbers,
        start: Numbers,
        stop: Numbers,
        owner: Numbers,
        time: Numbers,
        tolerance: f64,
    ) -> Result<(PyHistory, Table)> {
        let [subject, start, stop] = [&subject, &start, &stop].map(|numbers| numbers.0.values());
        let subject: Vec<u32> = subject.iter().map(|&subject| subject as u32).collect();
        let changes = Change::all(&owner.0, &time.0);
        let (history, pieces) =
            History::new(&subject, &start, &stop, changes, Tolerance(tolerance));
        Ok((PyHistory(history), table_of(pieces)))
    }
);

/// In its methods, `gives` says of each change whether it has a value for one covariate.
#[pyclass(frozen, name = "History", module = "riskset._native")]
struct PyHistory(History);

methods!(
    impl PyHistory {
        /// The `change` that is in force in each piece, or null.
        #[pyo3(signature = (gives, *, at_zero))]
        fn in_force(&self, gives: Numbers, at_zero: bool) -> Result<Table> {
            let changes: UInt32Array = self.0.in_force(&gives.0, at_zero).collect();
            Ok(Table::default().array("change", changes))
        }

        /// The pairs of changes, `first` and `second`, that a subject has at one `time`.
        fn ties(&self, gives: Numbers) -> Result<Table> {
            let ties = self.0.ties(&gives.0);
            Ok(Table::default()
                .indices("first", ties.iter().map(|[first, _]| first.row).collect())
                .indices("second", ties.iter().map(|[_, second]| second.row).collect())
                .array("time", Float64Array::from_iter_values(ties.iter().map(|tie| tie[0].time))))
        }
    }
);

/// Unlike `Table::numbers`, this keeps an infinite time.
fn table_of(pieces: Pieces) -> Table {
    Table::default()
        .indices("span", pieces.span)
        .array("start", Float64Array::from(pieces.start))
        .array("stop", Float64Array::from(pieces.stop))
        .array("last", BooleanArray::from(pieces.last))
}
