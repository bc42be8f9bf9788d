//! Numbers at risk, events and censorings at each exit time.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{AtRisk, Ledger, Moment, NumberAtRisk, RUN, UnitExits, Visitor};
use crate::data::Sample;
use crate::error::Result;
use crate::numeric::parallel;
use crate::numeric::simd::{Four, prefetch, vectorised};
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
    /// Present where the number at risk also changes at times that have no row, or if asked for.
    pub number_at_risk: Option<NumberAtRisk>,
    pub tolerance: Tolerance,
}

/// What a sweep is to write down.
#[derive(Clone, Copy)]
struct Request<'a> {
    /// Only later times have rows.
    after: f64,
    /// The codes of the causes that get a column of their own.
    causes: &'a [usize],
    number_at_risk: bool,
}

impl RiskTable {
    /// The table of a sample, whose strata are the groups.
    pub fn new(sample: &Sample) -> Result<Self> {
        Self::after(sample, None)
    }

    /// The rows of the table that are later than `start`.
    pub fn after(sample: &Sample, start: Option<f64>) -> Result<Self> {
        let number_at_risk = sample.entry.is_some() || start.is_some();
        let after = start.unwrap_or(f64::NEG_INFINITY);
        Ok(tabulate(sample, Request { after, causes: &[], number_at_risk })?.0)
    }

    /// The table, and a column of events for each of the `causes`, which are codes.
    pub fn by_cause(sample: &Sample, causes: &[usize]) -> Result<(Self, Vec<Vec<f64>>)> {
        tabulate(sample, Request { after: f64::NEG_INFINITY, causes, number_at_risk: true })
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
        let exits = &self.time[self.rows(group)];
        if let Some(number_at_risk) = &self.number_at_risk {
            return number_at_risk.at(group, at, exits, self.tolerance);
        }
        *self.n_risk[self.rows(group)].get(self.tolerance.count_before(exits, at)).unwrap_or(&0.0)
    }
}

fn tabulate(sample: &Sample, request: Request<'_>) -> Result<(RiskTable, Vec<Vec<f64>>)> {
    let (ledger, tolerance) = (&Ledger::new(sample)?, sample.rules.tolerance);
    let counts_entries_at_zero = !ledger.entry_inclusive && sample.time.profile().min > 0.0;
    let mut bounds = vec![0];
    for segment in ledger.segments() {
        bounds.push(bounds[bounds.len() - 1] + segment.n_moments);
    }
    let zeros = || vec![0.0; bounds[bounds.len() - 1]];
    let mut columns = [(); 4].map(|()| zeros());
    let mut by_cause: Vec<_> = request.causes.iter().map(|_| zeros()).collect();
    let mut pieces = columns.each_mut().map(|column| parallel::split_mut(column, &bounds));
    let mut cause_pieces: Vec<_> =
        by_cause.iter_mut().map(|column| parallel::split_mut(column, &bounds)).collect();
    let writers = ledger.segments().iter().map(|segment| {
        let writer = Writer {
            ledger,
            request,
            tolerance,
            counts_entries_at_zero,
            columns: pieces.each_mut().map(|piece| piece.next().unwrap_or_default()),
            by_cause: cause_pieces.iter_mut().filter_map(Iterator::next).collect(),
            free: segment.n_moments,
            listed: NumberAtRisk::default(),
            first_stratum: segment.strata.start,
            lengths: vec![[0; 2]; segment.strata.len()],
        };
        (segment, writer)
    });
    let written = parallel::map(writers, |(segment, mut writer)| {
        vectorised!(ledger.sweep_segment(segment, &mut writer));
        (writer.free, writer.listed, writer.first_stratum, writer.lengths)
    });
    drop((pieces, cause_pieces));

    let (mut starts, mut len) = (vec![0; ledger.n_strata() + 1], 0);
    let mut all = NumberAtRisk { starts: starts.clone(), ..NumberAtRisk::default() };
    for (bounds, (free, listed, first_stratum, lengths)) in bounds.windows(2).zip(written) {
        for (stratum, [rows, times]) in (first_stratum..).zip(lengths) {
            starts[stratum + 1] += rows;
            all.starts[stratum + 1] += times;
        }
        all.time.extend(listed.time.into_iter().rev());
        all.at.extend(listed.at.into_iter().rev());
        all.before.extend(listed.before.into_iter().rev());
        // Each segment filled its rows from the end, so the gaps before them are closed.
        let rows = bounds[0] + free..bounds[1];
        if rows.start != len {
            columns.iter_mut().chain(&mut by_cause).for_each(|c| c.copy_within(rows.clone(), len));
        }
        len += rows.len();
    }
    for stratum in 0..ledger.n_strata() {
        starts[stratum + 1] += starts[stratum];
        all.starts[stratum + 1] += all.starts[stratum];
    }
    columns.iter_mut().chain(&mut by_cause).for_each(|column| column.truncate(len));
    let ([time, n_risk, n_event, n_censor], number_at_risk) =
        (columns, request.number_at_risk.then_some(all));
    Ok((RiskTable { starts, time, n_risk, n_event, n_censor, number_at_risk, tolerance }, by_cause))
}

/// Fills a segment's rows from the last.
struct Writer<'a> {
    ledger: &'a Ledger,
    request: Request<'a>,
    tolerance: Tolerance,
    /// Whether those who enter at time 0 are added to the number at risk then. They are followed
    /// from the origin as much as a row without an entry, unless something ends at time 0.
    counts_entries_at_zero: bool,
    /// The time, and the masses at risk, with an event and censored.
    columns: [&'a mut [f64]; 4],
    by_cause: Vec<&'a mut [f64]>,
    /// The rows before this one are yet to be written.
    free: usize,
    /// Latest first.
    listed: NumberAtRisk,
    first_stratum: usize,
    /// How many rows, and how many listed times, each of the segment's strata has.
    lengths: Vec<[usize; 2]>,
}

impl Writer<'_> {
    fn list(&mut self, stratum: usize, time: f64, at_risk: f64, entered: f64) {
        self.lengths[stratum - self.first_stratum][1] += 1;
        self.listed.time.push(time);
        self.listed
            .at
            .push(at_risk + f64::from(self.counts_entries_at_zero && time == 0.0) * entered);
        if self.ledger.entry_inclusive {
            let (before, residue) = (at_risk - entered, self.ledger.residue.unwrap_or(0.0));
            self.listed.before.push(if before < residue { 0.0 } else { before });
        }
    }
}

impl Visitor for Writer<'_> {
    #[inline(always)]
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk) {
        let (mut events, mut censored, mut entered, mut only_ends) = (0.0, 0.0, 0.0, true);
        for record in moment.records() {
            events += record.mass_if(record.is_event());
            censored += record.mass_if(record.is_censoring());
            entered += record.mass_if(record.is_entry());
            only_ends &= record.is_event() | record.is_censoring();
        }
        let all_fail = self.ledger.residue.is_some_and(|residue| at_risk[0] - events < residue);
        let (time, at_risk) = (moment.time, if all_fail { events } else { at_risk[0] });
        let has_row = self.tolerance.before(self.request.after, time) & (events + censored > 0.0);
        if has_row {
            self.free -= 1;
            self.lengths[stratum - self.first_stratum][0] += 1;
            for (column, value) in self.columns.iter_mut().zip([time, at_risk, events, censored]) {
                column[self.free] = value;
            }
            for (column, &cause) in self.by_cause.iter_mut().zip(self.request.causes) {
                column[self.free] =
                    moment.records().map(|record| record.mass_if(record.has(cause))).sum();
            }
        }
        if self.request.number_at_risk && !(has_row & only_ends & (events + censored == 1.0)) {
            self.list(stratum, time, at_risk, entered);
        }
    }

    #[inline(always)]
    fn unit_exits(&mut self, stratum: usize, exits: UnitExits<'_>, at_risk: &mut [Four]) -> bool {
        let (count, after) = (exits.records().len(), self.request.after);
        let (most, len) = (at_risk[0][0] + count as f64, exits.n_moments());
        let is_later = |(time, _)| after < 0.0 || self.tolerance.separates(after, time);
        if !(exits.records().take(1).all(is_later) && (len == count || self.by_cause.is_empty())) {
            return false;
        }
        self.free -= len;
        self.lengths[stratum - self.first_stratum][0] += len;
        for line in (0..RUN).step_by(8) {
            let ahead = (self.free + line).wrapping_sub(2 * RUN);
            self.columns.iter().for_each(|column| prefetch(column, ahead));
        }
        let [times, n_risk, events, censored] = &mut self.columns;
        let rows = self.free..self.free + len;
        let (times, n_risk) = (&mut times[rows.clone()], &mut n_risk[rows.clone()]);
        let (events, censored) = (&mut events[rows.clone()], &mut censored[rows.clone()]);
        if len == count {
            for (i, (time, record)) in (0..len).zip(exits.records()) {
                (times[i], n_risk[i]) = (time, most - f64::from(i as i32));
                events[i] = record.mass_if(record.is_event());
                censored[i] = record.mass_if(record.is_censoring());
            }
        } else {
            // Each record rewrites its time's row, so nothing branches on where a time ends.
            let (mut row, mut later, mut counts, mut total) =
                (len, f64::NAN, [0, 0], at_risk[0][0]);
            for (time, record) in exits.records().rev() {
                let is_new = time.to_bits() != later.to_bits();
                let kept = i32::from(is_new) - 1;
                counts[0] = (counts[0] & kept) + i32::from(record.is_event());
                counts[1] = (counts[1] & kept) + i32::from(record.is_censoring());
                (row, later, total) = (row - usize::from(is_new), time, total + 1.0);
                (times[row], n_risk[row]) = (time, total);
                (events[row], censored[row]) = (counts[0].into(), counts[1].into());
            }
            let is_listing = self.request.number_at_risk;
            for row in rows.rev().take_while(|_| is_listing) {
                let [time, n_risk, events, censored] = self.columns.each_ref().map(|c| c[row]);
                if events + censored != 1.0 {
                    self.list(stratum, time, n_risk, 0.0);
                }
            }
        }
        for (column, &cause) in self.by_cause.iter_mut().zip(self.request.causes) {
            for (out, (_, record)) in column[self.free..].iter_mut().zip(exits.records()) {
                *out = record.mass_if(record.has(cause));
            }
        }
        at_risk[0][0] = most;
        true
    }
}
