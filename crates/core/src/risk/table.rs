//! Numbers at risk, events and censorings at each exit time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::coding::Mark;
use super::{AtRisk, Ledger, Moment, RUN, UnitExits, Visitor};
use crate::data::Sample;
use crate::error::Result;
use crate::numeric::parallel;
use crate::numeric::simd::{Four, vectorised};
use crate::time::Tolerance;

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
    pub tolerance: Tolerance,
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
    pub fn after(sample: &Sample, start: Option<f64>) -> Result<Self> {
        let ledger = Ledger::new(sample)?;
        let tolerance = sample.rules.tolerance;
        let after = start.unwrap_or(f64::NEG_INFINITY);
        let (starts, [time, n_risk, n_event, n_censor]) = tabulate(&ledger, move |counts| {
            let shown =
                tolerance.before(after, counts.time) & (counts.events + counts.censored > 0.0);
            (shown, [counts.time, counts.at_risk, counts.events, counts.censored])
        });
        let census = (sample.entry.is_some() || start.is_some()).then(|| {
            let counted_at_zero = counts_entries_at_zero(sample);
            let (starts, [time, at, before]) = tabulate(&ledger, |counts| {
                let joined = if ledger.entry_inclusive { counts.entered } else { 0.0 };
                let early = f64::from(counted_at_zero && counts.time == 0.0) * counts.entered;
                (true, [counts.time, counts.at_risk + early, (counts.at_risk - joined).max(0.0)])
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

/// Whether the number at risk at time 0 must have those who enter then added to it. They are
/// followed from the origin as much as a row without an entry, unless something ends at time 0.
pub fn counts_entries_at_zero(sample: &Sample) -> bool {
    !sample.rules.entry_inclusive && sample.time.profile().min > 0.0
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
    row: impl Fn(Counts) -> (bool, [f64; N]) + Sync + Copy,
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
            row,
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

impl<F: Fn(Counts) -> (bool, [f64; N]) + Copy, const N: usize> Visitor for Writer<'_, F, N> {
    #[inline(always)]
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk) {
        let mut counts = Counts { time: moment.time, at_risk: at_risk[0], ..Counts::default() };
        for mark in moment.marks() {
            counts.add(mark);
        }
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
    fn unit_exits(&mut self, stratum: usize, exits: UnitExits<'_>, at_risk: &mut [Four]) -> bool {
        let (row, marks, mut all_shown) = (self.row, exits.marks().len(), true);
        let most = at_risk[0][0] + marks as f64;
        let (times, [n_risk, events, censored]) = (&mut [0.0; RUN], &mut [[0.0; RUN]; 3]);
        let mut len = marks;
        for (i, (time, mark)) in (0..RUN).zip(exits.marks()) {
            let mut counts = Counts::default();
            counts.add(mark);
            (times[i], n_risk[i]) = (time, most - f64::from(i as u32));
            (events[i], censored[i]) = (counts.events, counts.censored);
        }
        if !exits.are_apart() {
            let mut last = 0;
            for i in 1..marks {
                if times[i] == times[last] {
                    (events[last], censored[last]) =
                        (events[last] + events[i], censored[last] + censored[i]);
                } else {
                    last += 1;
                    (times[last], n_risk[last]) = (times[i], n_risk[i]);
                    (events[last], censored[last]) = (events[i], censored[i]);
                }
            }
            len = last + 1;
        }
        let first = self.free - len;
        let mut out = self.out.each_mut().map(|out| &mut out[first..][..len]);
        for i in 0..len.min(RUN) {
            let (time, at_risk) = (times[i], n_risk[i]);
            let (shown, values) = row(Counts {
                time,
                at_risk,
                events: events[i],
                censored: censored[i],
                entered: 0.0,
            });
            all_shown &= shown;
            for (out, value) in out.iter_mut().zip(values) {
                out[i] = value;
            }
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
