//! Numbers at risk, events and censorings at each exit time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Ledger, Tolerance};
use crate::data::Sample;
use crate::error::Result;

/// A row for each time at which a group has an event or a censoring, in order of group and time.
#[derive(Clone, Serialize, Deserialize)]
pub struct RiskTable {
    /// Where each group's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    /// The exit times.
    pub time: Vec<f64>,
    /// The mass at risk at each.
    pub n_risk: Vec<f64>,
    /// The mass that has an event.
    pub n_event: Vec<f64>,
    /// The mass that is censored.
    pub n_censor: Vec<f64>,
    /// Needed where the number at risk also changes at times that have no row.
    census: Option<Census>,
    pub(crate) tolerance: Tolerance,
}

/// The mass at risk at, and just before, every time at which it changes.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Census {
    starts: Vec<usize>,
    time: Vec<f64>,
    at: Vec<f64>,
    before: Vec<f64>,
}

impl RiskTable {
    /// The table of a sample, whose strata are the groups.
    pub fn new(sample: &Sample) -> Result<Self> {
        Self::after(sample, None)
    }

    /// The rows of the table that are later than `start`.
    pub(crate) fn after(sample: &Sample, start: Option<f64>) -> Result<Self> {
        let ledger = Ledger::new(sample)?;
        let tolerance = sample.rules.tolerance;
        let zeros = || vec![0.0; ledger.n_moments];
        let mut table = Self {
            starts: vec![ledger.n_moments; ledger.n_strata() + 1],
            time: zeros(),
            n_risk: zeros(),
            n_event: zeros(),
            n_censor: zeros(),
            census: None,
            tolerance,
        };
        let mut census = (sample.entry.is_some() || start.is_some()).then(|| Census {
            starts: table.starts.clone(),
            time: zeros(),
            at: zeros(),
            before: zeros(),
        });
        let (mut row, mut change) = (ledger.n_moments, ledger.n_moments);
        for group in (0..ledger.n_strata()).rev() {
            ledger.sweep(group, |moment, at_risk| {
                let (mut events, mut censored, mut entered) = (0.0, 0.0, 0.0);
                for mark in moment.marks() {
                    events += f64::from(mark.is_event()) * mark.mass;
                    censored += f64::from(mark.is_censoring()) * mark.mass;
                    entered += f64::from(mark.is_entry()) * mark.mass;
                }
                let emptied = ledger.residue.is_some_and(|residue| at_risk[0] - events < residue);
                let n_risk = if emptied { events } else { at_risk[0] };
                if let Some(census) = &mut census {
                    change -= 1;
                    census.time[change] = moment.time;
                    census.at[change] = n_risk;
                    let joined = if ledger.entry_inclusive { entered } else { 0.0 };
                    census.before[change] = (n_risk - joined).max(0.0);
                }
                let shown = start.is_none_or(|start| tolerance.before(start, moment.time));
                if shown && events + censored > 0.0 {
                    row -= 1;
                    table.time[row] = moment.time;
                    table.n_risk[row] = n_risk;
                    table.n_event[row] = events;
                    table.n_censor[row] = censored;
                }
            });
            table.starts[group] = row;
            if let Some(census) = &mut census {
                census.starts[group] = change;
            }
        }
        table.starts.iter_mut().for_each(|start| *start -= row);
        for column in [&mut table.time, &mut table.n_risk, &mut table.n_event, &mut table.n_censor]
        {
            column.drain(..row);
        }
        table.census = census;
        Ok(table)
    }

    /// The number of groups.
    pub fn n_groups(&self) -> usize {
        self.starts.len() - 1
    }

    /// The rows of one group.
    pub fn rows(&self, group: usize) -> Range<usize> {
        self.starts[group]..self.starts[group + 1]
    }

    /// The mass at risk in a group at any time.
    pub fn n_risk_at(&self, group: usize, at: f64) -> f64 {
        let (starts, time, then, before) = match &self.census {
            Some(census) => (&census.starts, &census.time, &census.at, &census.before),
            None => (&self.starts, &self.time, &self.n_risk, &self.n_risk),
        };
        let (start, end) = (starts[group], starts[group + 1]);
        match start + self.tolerance.count_before(&time[start..end], at) {
            next if next == end => 0.0,
            next if self.tolerance.same(time[next], at) => then[next],
            next => before[next],
        }
    }
}
