//! Numbers at risk, events and censorings at each exit time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Ledger, Moment, Tolerance};
use crate::data::Sample;
use crate::error::Result;
use crate::numeric::parallel;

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
#[derive(Clone, Serialize, Deserialize)]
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
        let shown =
            |moment: &Moment<'_>| start.is_none_or(|start| tolerance.before(start, moment.time));
        let (starts, [time, n_risk, n_event, n_censor]) = tabulate(&ledger, |moment, counts| {
            let row = [moment.time, counts.at_risk, counts.events, counts.censored];
            (shown(moment) && counts.events + counts.censored > 0.0).then_some(row)
        });
        let census = (sample.entry.is_some() || start.is_some()).then(|| {
            let (starts, [time, at, before]) = tabulate(&ledger, |moment, counts| {
                let joined = if ledger.entry_inclusive { counts.entered } else { 0.0 };
                Some([moment.time, counts.at_risk, (counts.at_risk - joined).max(0.0)])
            });
            Census { starts, time, at, before }
        });
        Ok(Self { starts, time, n_risk, n_event, n_censor, census, tolerance })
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

/// The masses at one time.
#[derive(Default)]
struct Counts {
    at_risk: f64,
    events: f64,
    censored: f64,
    entered: f64,
}

/// The columns of the rows that `row` gives for the ledger's times, and where each stratum's start.
fn tabulate<const N: usize>(
    ledger: &Ledger,
    row: impl Fn(&Moment<'_>, Counts) -> Option<[f64; N]> + Sync,
) -> (Vec<usize>, [Vec<f64>; N]) {
    let mut bounds = vec![0];
    ledger
        .segments()
        .iter()
        .for_each(|segment| bounds.push(bounds[bounds.len() - 1] + segment.n_moments));
    let mut columns = [(); N].map(|()| vec![0.0; bounds[bounds.len() - 1]]);
    let mut pieces = columns.each_mut().map(|column| parallel::split_mut(column, &bounds));
    let tasks = ledger
        .segments()
        .iter()
        .map(|segment| (segment, pieces.each_mut().map(|piece| piece.next().unwrap_or_default())));
    let filled = parallel::map(tasks, |(segment, mut out)| {
        let (mut free, mut firsts) = (segment.n_moments, vec![usize::MAX; segment.strata.len()]);
        ledger.sweep_segment(
            segment,
            #[inline(always)]
            |stratum, moment, at_risk| {
                let mut counts = Counts { at_risk: at_risk[0], ..Counts::default() };
                for mark in moment.marks() {
                    counts.events += mark.mass_if(mark.is_event());
                    counts.censored += mark.mass_if(mark.is_censoring());
                    counts.entered += mark.mass_if(mark.is_entry());
                }
                if ledger.residue.is_some_and(|residue| counts.at_risk - counts.events < residue) {
                    counts.at_risk = counts.events;
                }
                if let Some(values) = row(moment, counts) {
                    free -= 1;
                    out.iter_mut().zip(values).for_each(|(out, value)| out[free] = value);
                    firsts[stratum - segment.strata.start] = free;
                }
            },
        );
        (free, firsts)
    });
    drop(pieces);

    // Each segment filled its rows from the end, so the gaps before them are closed.
    let (mut starts, mut len) = (Vec::with_capacity(ledger.n_strata() + 1), 0);
    for ((segment, bounds), (free, firsts)) in
        ledger.segments().iter().zip(bounds.windows(2)).zip(filled)
    {
        for (stratum, first) in
            segment.strata.clone().zip(firsts).filter(|(_, first)| *first != usize::MAX)
        {
            starts.resize(starts.len().max(stratum + 1), len + first - free);
        }
        let rows = bounds[0] + free..bounds[1];
        if rows.start != len {
            columns.iter_mut().for_each(|column| column.copy_within(rows.clone(), len));
        }
        len += rows.len();
    }
    starts.resize(ledger.n_strata() + 1, len);
    columns.iter_mut().for_each(|column| column.truncate(len));
    (starts, columns)
}
