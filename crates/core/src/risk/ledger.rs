//! Every entry to and exit from the risk set, in time order within each stratum, and the sweep that
//! finds the mass at risk at each time.

use std::ops::Range;

use super::AtRisk;
use super::coding::{Coding, Record};
use super::grid::Grid;
use super::records::{Detail, Records};
use crate::data::{Column, Sample};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Four, prefetch, vectorised};
use crate::time::Tolerance;

/// The records at one time of one stratum.
pub struct Moment<'a> {
    pub time: f64,
    records: &'a Records,
    places: Range<usize>,
}

impl Moment<'_> {
    #[inline(always)]
    pub fn records(&self) -> impl Iterator<Item = Record> {
        self.places.clone().map(
            #[inline(always)]
            |place| self.records.get(place),
        )
    }
}

/// The most records in a run of [`UnitExits`].
pub const RUN: usize = 128;
/// Fewer records than this are faster one by one.
const FEWEST_AT_ONCE: usize = 16;

/// The records of some whole moments, earliest first, which are all exits of mass 1: the usual
/// stretch of data that were sorted, which a tight loop can take.
#[derive(Clone, Copy)]
pub struct UnitExits<'a>(&'a [u64], Coding);

impl UnitExits<'_> {
    #[inline(always)]
    pub fn records(self) -> impl DoubleEndedIterator<Item = (f64, Record)> + ExactSizeIterator {
        let Self(words, coding) = self;
        words.iter().map(move |&word| (coding.time(word), coding.packed_record(word, 1.0)))
    }

    /// The number of distinct times.
    #[inline(always)]
    pub fn n_moments(self) -> usize {
        let Self(words, coding) = self;
        words.len() - count_neighbours::<1>(words, move |a, b| coding.key(a) == coding.key(b))
    }
}

/// What a segment's times are shown to.
pub trait Visitor {
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk);

    /// Takes a whole run and adds it to the masses at risk; or declines it, and is shown its times.
    fn unit_exits(&mut self, stratum: usize, exits: UnitExits<'_>, at_risk: &mut [Four]) -> bool;
}

/// How many records pass `test` with the next, by their first words. It does not branch.
#[inline(always)]
fn count_neighbours<const WORDS: usize>(words: &[u64], test: impl Fn(u64, u64) -> bool) -> usize {
    let (records, mut count) = (words.as_chunks::<WORDS>().0, 0);
    for (a, b) in records.iter().zip(&records[1..]) {
        count += usize::from(test(a[0], b[0]));
    }
    count
}

/// A run of whole moments that one thread can sweep.
pub struct Segment {
    records: Range<usize>,
    /// The strata that it has records of, or that lie between those.
    pub strata: Range<usize>,
    pub n_moments: usize,
    /// The mass in each group that is at risk beyond it, in its last stratum.
    beyond: Vec<f64>,
}

pub struct Ledger {
    /// Tied times have been given one key.
    records: Records,
    segments: Vec<Segment>,
    pub(super) entry_inclusive: bool,
    /// Where fractional masses are subtracted, a remainder below this is rounding, not a row.
    pub(super) residue: Option<f64>,
    groups: usize,
    has_only_unit_exits: bool,
}

impl Ledger {
    /// The ledger of the rows' masses.
    pub fn new(sample: &Sample) -> Result<Self> {
        let inexact = sample.weights.is_some() && sample.entry.is_some();
        let residue = sample.mass.as_ref().filter(|_| inexact).map(|mass| mass.profile().min / 2.0);
        // Fractions that are added up in batches round differently at entry and at exit, and would
        // not cancel. So they are neither binned nor cut into segments within a stratum.
        let detail = if residue.is_some() { Detail::Rows } else { Detail::Totals };
        Self::build(sample, sample.mass.as_ref(), detail, residue)
    }

    /// The ledger in which every row has mass 1, and records know their sources.
    pub(super) fn of_rows(sample: &Sample) -> Result<Self> {
        Self::build(sample, None, Detail::Sources, None)
    }

    fn build(
        sample: &Sample,
        mass: Option<&Column>,
        detail: Detail,
        residue: Option<f64>,
    ) -> Result<Self> {
        let mut records = Records::new(sample, mass, detail)?;
        let (tolerance, groups) =
            (sample.rules.tolerance, sample.group.as_ref().map_or(1, |g| g.len()));
        let cuts = cuts(&records, tolerance, residue.is_none());
        let (starts, masses, coding) = (&records.starts, records.masses.as_deref(), records.coding);
        let (has_only_unit_exits, each) =
            (coding.is_packed() && sample.entry.is_none(), coding.words());
        let word_cuts: Vec<usize> = cuts.iter().map(|cut| cut * each).collect();
        let pieces = cuts.windows(2).zip(parallel::split_mut(&mut records.words, &word_cuts));
        let mut segments = parallel::map(pieces, |(cut, words)| {
            let stratum_of = |record: usize| starts.partition_point(|&start| start <= record) - 1;
            let strata = stratum_of(cut[0])..stratum_of(cut[1] - 1) + 1;
            let mut segment = Segment {
                records: cut[0]..cut[1],
                strata,
                n_moments: 0,
                beyond: vec![0.0; groups],
            };
            for stratum in segment.strata.clone() {
                let own = segment.records_of(starts, stratum);
                let own = &mut words[(own.start - cut[0]) * each..(own.end - cut[0]) * each];
                segment.n_moments += match each {
                    1 => merge_ties::<1>(own, coding, tolerance),
                    _ => merge_ties::<2>(own, coding, tolerance),
                };
            }
            // For now `beyond` holds what this segment passes on to the one before.
            let passed_on = if starts[segment.strata.start] < cut[0] {
                segment.records_of(starts, segment.strata.start)
            } else {
                0..0
            };
            if has_only_unit_exits && groups <= 4 {
                count_exits(&words[..passed_on.len()], coding, &mut segment.beyond);
            } else {
                for (place, words) in passed_on.zip(words.chunks(each)) {
                    let record =
                        coding.record(words[each - 1], masses.map_or(1.0, |masses| masses[place]));
                    segment.beyond[record.group()] +=
                        record.mass_if(!record.is_entry()) - record.mass_if(record.is_entry());
                }
            }
            segment
        });
        let mut carried = vec![0.0; groups];
        for segment in segments.iter_mut().rev() {
            let runs_through =
                segment.strata.len() == 1 && starts[segment.strata.start] < segment.records.start;
            std::mem::swap(&mut segment.beyond, &mut carried);
            if runs_through {
                carried
                    .iter_mut()
                    .zip(&segment.beyond)
                    .for_each(|(carried, beyond)| *carried += beyond);
            }
        }
        Ok(Self {
            records,
            segments,
            entry_inclusive: sample.rules.entry_inclusive,
            residue,
            groups,
            has_only_unit_exits,
        })
    }

    pub fn n_strata(&self) -> usize {
        self.records.starts.len() - 1
    }

    pub(super) fn grid(&self) -> Option<&Grid> {
        self.records.grid.as_ref()
    }

    /// Consecutive segments that hold all the records. They depend on the data alone.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// A stratum's records with their times, earliest first.
    #[inline(always)]
    pub(super) fn records(&self, stratum: usize) -> impl Iterator<Item = (f64, Record)> {
        let records = &self.records;
        (records.starts[stratum]..records.starts[stratum + 1]).map(
            #[inline(always)]
            |place| (records.time(place), records.get(place)),
        )
    }

    /// The number of distinct times, added up over the strata.
    pub fn n_moments(&self) -> usize {
        self.segments.iter().map(|segment| segment.n_moments).sum()
    }

    /// Visits a stratum's times, latest first, with the mass at risk in each group.
    #[inline(always)]
    pub fn sweep(&self, stratum: usize, visit: impl FnMut(&Moment<'_>, &AtRisk)) {
        let places = self.records.starts[stratum]..self.records.starts[stratum + 1];
        self.sweep_from(&mut AtRisk::new(self.groups, self.residue), places, visit);
    }

    /// Sweeps a segment's strata, last first, and in each its times, latest first.
    #[inline(always)]
    pub fn sweep_segment(&self, segment: &Segment, visitor: &mut impl Visitor) {
        let (records, coding) = (&self.records, self.records.coding);
        let mut at_risk = AtRisk::new(self.groups, self.residue);
        at_risk.sums.as_flattened_mut()[..self.groups].copy_from_slice(&segment.beyond);
        for stratum in segment.strata.clone().rev() {
            let Range { start: first, mut end } = segment.records_of(&records.starts, stratum);
            while end > first {
                // A little room is left for the rest of the earliest moment.
                let mut start = end.saturating_sub(RUN - 15).max(first);
                while start > first && records.key(start - 1) == records.key(start) {
                    start -= 1;
                }
                // The processor does not foresee runs that are read forwards but taken backwards.
                for line in (0..RUN).step_by(8) {
                    prefetch(&records.words, (start + line).wrapping_sub(2 * RUN));
                }
                let is_taken = self.has_only_unit_exits
                    && (FEWEST_AT_ONCE..=RUN).contains(&(end - start))
                    && visitor.unit_exits(
                        stratum,
                        UnitExits(&records.words[start..end], coding),
                        &mut at_risk.sums,
                    );
                if !is_taken {
                    self.sweep_from(
                        &mut at_risk,
                        start..end,
                        #[inline(always)]
                        |moment, at_risk| visitor.moment(stratum, moment, at_risk),
                    );
                }
                end = start;
            }
            at_risk.clear();
        }
    }

    #[inline(always)]
    fn sweep_from(
        &self,
        at_risk: &mut AtRisk,
        places: Range<usize>,
        mut visit: impl FnMut(&Moment<'_>, &AtRisk),
    ) {
        let (records, mut start) = (&self.records, places.end);
        while start > places.start {
            let (end, key) = (start, records.key(start - 1));
            start -= 1;
            while start > places.start && records.key(start - 1) == key {
                start -= 1;
            }
            let moment = Moment { time: records.time(start), records, places: start..end };
            let mut held_back = false;
            for record in moment.records() {
                if self.entry_inclusive && record.is_entry() {
                    held_back = true;
                } else {
                    at_risk.add(
                        record.group(),
                        record.mass * [1.0, -1.0][usize::from(record.is_entry())],
                    );
                }
            }
            visit(&moment, at_risk);
            if held_back {
                let entries = moment.records().filter(|record| record.is_entry());
                entries.for_each(|record| at_risk.add(record.group(), -record.mass));
            }
        }
    }
}

impl Segment {
    fn records_of(&self, starts: &[usize], stratum: usize) -> Range<usize> {
        starts[stratum].max(self.records.start)..starts[stratum + 1].min(self.records.end)
    }
}

/// Where segments may start, and last the number of records: never between times that may be tied.
fn cuts(records: &Records, tolerance: Tolerance, within_strata: bool) -> Vec<usize> {
    let time = |place: usize| records.time(place);
    let mut cuts = vec![0];
    for part in parallel::parts(records.len(), GRAIN) {
        let end = records.starts[records.starts.partition_point(|&start| start < part.end)];
        if part.end > cuts[cuts.len() - 1] {
            let is_gap = |&place: &usize| tolerance.separates(time(place - 1), time(place));
            cuts.push(if within_strata {
                (part.end..end).find(is_gap).unwrap_or(end)
            } else {
                end
            });
        }
    }
    cuts
}

/// Gives tied times of one stratum one key, and counts the distinct times.
fn merge_ties<const WORDS: usize>(
    words: &mut [u64],
    coding: Coding,
    tolerance: Tolerance,
) -> usize {
    let (mut merged, mut previous, mut count) = (tolerance.merger(), None, 0);
    for run in words.chunks_mut(RUN * WORDS) {
        let (len, last) = (run.len() / WORDS, coding.time(run[run.len() - WORDS]));
        if len >= FEWEST_AT_ONCE
            && previous.is_none_or(|time| tolerance.separates(time, coding.time(run[0])))
        {
            let is_gap = move |a, b| tolerance.separates(coding.time(a), coding.time(b));
            let differ = move |a, b| coding.key(a) != coding.key(b);
            let gaps = vectorised!(count_neighbours::<WORDS>(run, is_gap));
            if gaps == len - 1 || gaps == vectorised!(count_neighbours::<WORDS>(run, differ)) {
                (previous, count) = (Some(merged(last)), count + gaps + 1);
                continue;
            }
        }
        for word in run.iter_mut().step_by(WORDS) {
            let time = merged(coding.time(*word));
            *word = coding.retimed(*word, time);
            count += usize::from(previous.replace(time) != Some(time));
        }
    }
    count
}

/// Counts packed records by group. There are at most four, whose counts share a word.
fn count_exits(words: &[u64], coding: Coding, counts: &mut [f64]) {
    if let [only] = counts {
        return *only = words.len() as f64;
    }
    for words in words.chunks(u16::MAX.into()) {
        let shared = vectorised!({
            let (coding, mut shared) = (coding, 0u64);
            for &word in words {
                shared += 1 << (16 * coding.packed_record(word, 1.0).group());
            }
            shared
        });
        for (group, count) in counts.iter_mut().enumerate() {
            *count += f64::from((shared >> (16 * group)) as u16);
        }
    }
}
