//! Numbers at risk, events and censorings at each exit time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::marks::Mark;
use super::{AtRisk, Ledger, LoneExits, Moment, Tolerance, Visitor};
use crate::data::Sample;
use crate::error::Result;
use crate::numeric::parallel;
use crate::numeric::simd::{Four, vectorised};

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
        let (starts, [time, n_risk, n_event, n_censor]) = tabulate(&ledger, |counts| {
            let shown = start.is_none_or(|start| tolerance.before(start, counts.time))
                & (counts.events + counts.censored > 0.0);
            (shown, [counts.time, counts.at_risk, counts.events, counts.censored])
        });
        let census = (sample.entry.is_some() || start.is_some()).then(|| {
            let (starts, [time, at, before]) = tabulate(&ledger, |counts| {
                let joined = if ledger.entry_inclusive { counts.entered } else { 0.0 };
                (true, [counts.time, counts.at_risk, (counts.at_risk - joined).max(0.0)])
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
    time: f64,
    at_risk: f64,
    events: f64,
    censored: f64,
    entered: f64,
}

/// `row` says of each of the ledger's times whether it has a row, and gives that row. Returns where
/// each stratum's rows start, and the columns.
fn tabulate<const N: usize>(
    ledger: &Ledger,
    row: impl Fn(Counts) -> (bool, [f64; N]) + Sync,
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
    let filled = parallel::map(tasks, |(segment, out)| {
        let (free, firsts) = (segment.n_moments, vec![usize::MAX; segment.strata.len()]);
        let mut writer = Writer {
            row: &row,
            out,
            free,
            firsts,
            first_stratum: segment.strata.start,
            residue: ledger.residue,
        };
        vectorised!(ledger.sweep_segment(segment, &mut writer));
        (writer.free, writer.firsts)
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

/// Fills a segment's rows from the last.
struct Writer<'a, F, const N: usize> {
    row: F,
    out: [&'a mut [f64]; N],
    free: usize,
    /// The first row of each of the segment's strata, if it has one.
    firsts: Vec<usize>,
    first_stratum: usize,
    residue: Option<f64>,
}

impl<F: Fn(Counts) -> (bool, [f64; N]), const N: usize> Visitor for Writer<'_, F, N> {
    #[inline(always)]
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk) {
        let mut counts = Counts { time: moment.time, at_risk: at_risk[0], ..Counts::default() };
        moment.marks().for_each(|mark| counts.add(mark));
        if self.residue.is_some_and(|residue| counts.at_risk - counts.events < residue) {
            counts.at_risk = counts.events;
        }
        if let (true, values) = (self.row)(counts) {
            self.free -= 1;
            self.out.iter_mut().zip(values).for_each(|(out, value)| out[self.free] = value);
            self.firsts[stratum - self.first_stratum] = self.free;
        }
    }

    #[inline(always)]
    fn lone_exits(&mut self, stratum: usize, exits: LoneExits<'_>, at_risk: &mut [Four]) -> bool {
        let (len, mut all_shown) = (exits.marks().len(), true);
        let (first, most) = (self.free - len, at_risk[0][0] + len as f64);
        let mut out = self.out.each_mut().map(|out| &mut out[first..][..len]);
        for (i, (time, mark)) in (0..len).zip(exits.marks()) {
            let mut counts =
                Counts { time, at_risk: most - f64::from(i as u32), ..Counts::default() };
            counts.add(mark);
            let (shown, values) = (self.row)(counts);
            all_shown &= shown;
            out.iter_mut().zip(values).for_each(|(out, value)| out[i] = value);
        }
        if all_shown {
            (self.free, self.firsts[stratum - self.first_stratum], at_risk[0][0]) =
                (first, first, most);
        }
        all_shown
    }
}

impl Counts {
    #[inline(always)]
    fn add(&mut self, mark: Mark) {
        self.events += mark.mass_if(mark.is_event());
        self.censored += mark.mass_if(mark.is_censoring());
        self.entered += mark.mass_if(mark.is_entry());
    }
}
