//! The mass at risk at any time, kept from the ledger's sweep in little memory.
//!
//! A time at which only a mass of 1 has an event or is censored is not listed: the curve's own
//! times tell of it. On continuous times without entry or weights, that is nearly every time.

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::risk::Moment;
use crate::time::Tolerance;

/// One stratum's times, latest first, as they are swept.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Census {
    time: Vec<f64>,
    at: Vec<f64>,
    /// The mass at risk just before each time. Only under `entry_inclusive` does it differ.
    before: Option<Vec<f64>>,
}

impl Census {
    pub fn new(sample: &Sample) -> Self {
        Self { before: sample.rules.entry_inclusive.then(Vec::new), ..Self::default() }
    }

    /// Takes the next earlier time. A mass below `residue` is rounding, and `at_zero` is
    /// [`crate::risk::counts_entries_at_zero`].
    #[inline(always)]
    pub fn note(&mut self, moment: &Moment<'_>, at_risk: f64, residue: f64, at_zero: bool) {
        let mut marks = moment.marks();
        if let (Some(mark), None) = (marks.next(), marks.next())
            && (mark.is_event() | mark.is_censoring()) & (mark.mass == 1.0)
        {
            return;
        }
        self.time.push(moment.time);
        let entered: f64 = moment.marks().map(|mark| mark.mass_if(mark.is_entry())).sum();
        self.at.push(at_risk + f64::from(at_zero && moment.time == 0.0) * entered);
        if let Some(before) = &mut self.before {
            before.push(if at_risk - entered < residue { 0.0 } else { at_risk - entered });
        }
    }

    /// The mass at risk at `time`, given the rising times of all events and censorings.
    pub fn n_risk_at(&self, time: f64, exits: &[f64], tolerance: Tolerance) -> f64 {
        let to_come = &exits[tolerance.count_before(exits, time)..];
        let listed = self.time.partition_point(|&listed| !tolerance.before(listed, time));
        let Some(next) = listed.checked_sub(1) else { return to_come.len() as f64 };
        if tolerance.same(self.time[next], time) {
            return self.at[next];
        }
        let unlisted = to_come.partition_point(|&exit| exit < self.time[next]);
        self.before.as_ref().unwrap_or(&self.at)[next] + unlisted as f64
    }
}
