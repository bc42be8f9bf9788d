//! Every entry to and exit from the risk set, in time order within each stratum, and the sweep that
//! finds the mass at risk at each time.

use std::ops::Range;

use super::AtRisk;
use super::coding::{Coding, Mark};
use super::grid::Grid;
use super::marks::{Detail, Marks};
use crate::data::{Column, Sample};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Four, vectorised};
use crate::time::Tolerance;

/// The marks at one time of one stratum.
pub struct Moment<'a> {
    pub time: f64,
    marks: &'a Marks,
    places: Range<usize>,
}

impl Moment<'_> {
    #[inline(always)]
    pub fn marks(&self) -> impl Iterator<Item = Mark> {
        self.places.clone().map(
            #[inline(always)]
            |place| self.marks.get(place),
        )
    }
}

/// The most marks in a run of [`UnitExits`].
pub const RUN: usize = 128;
/// Fewer marks than this are faster one by one.
const FEWEST_AT_ONCE: usize = 16;

/// The marks of some whole moments, earliest first, which are all exits of mass 1: the usual
/// stretch of data that were sorted, which a tight loop can take.
#[derive(Clone, Copy)]
pub struct UnitExits<'a>(&'a [u64], Coding);

impl UnitExits<'_> {
    #[inline(always)]
    pub fn marks(self) -> impl DoubleEndedIterator<Item = (f64, Mark)> + ExactSizeIterator {
        let Self(words, coding) = self;
        words.iter().map(move |&word| (coding.time(word), coding.packed_mark(word, 1.0)))
    }

    /// Whether no two have one time.
    #[inline(always)]
    pub fn are_apart(self) -> bool {
        let Self(words, coding) = self;
        count_neighbours::<1>(words, move |a, b| coding.key(a) == coding.key(b)) == 0
    }
}

/// What a segment's times are shown to.
pub trait Visitor {
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk);

    /// Takes a whole run and adds it to the masses at risk; or declines it, and is shown its times.
    fn unit_exits(&mut self, stratum: usize, exits: UnitExits<'_>, at_risk: &mut [Four]) -> bool;
}

/// How many marks pass `test` with the next, by their first words. It does not branch.
#[inline(always)]
fn count_neighbours<const WORDS: usize>(words: &[u64], test: impl Fn(u64, u64) -> bool) -> usize {
    let (marks, mut count) = (words.as_chunks::<WORDS>().0, 0);
    for (a, b) in marks.iter().zip(&marks[1..]) {
        count += usize::from(test(a[0], b[0]));
    }
    count
}

/// A run of whole moments that one thread can sweep.
pub struct Segment {
    marks: Range<usize>,
    /// The strata that it has marks of, or that lie between those.
    pub strata: Range<usize>,
    pub n_moments: usize,
    /// The mass in each group that is at risk beyond it, in its last stratum.
    beyond: Vec<f64>,
}

pub struct Ledger {
    /// Tied times have been given one key.
    marks: Marks,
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
        // not cancel. So they are neither tallied nor cut into segments within a stratum.
        let detail = if residue.is_some() { Detail::Rows } else { Detail::Totals };
        Self::build(sample, sample.mass.as_ref(), detail, residue)
    }

    /// The ledger in which every row has mass 1, and marks know their sources.
    pub(super) fn of_rows(sample: &Sample) -> Result<Self> {
        Self::build(sample, None, Detail::Sources, None)
    }

    fn build(
        sample: &Sample,
        mass: Option<&Column>,
        detail: Detail,
        residue: Option<f64>,
    ) -> Result<Self> {
        let mut marks = Marks::new(sample, mass, detail)?;
        let (tolerance, groups) =
            (sample.rules.tolerance, sample.group.as_ref().map_or(1, |g| g.len()));
        let cuts = cuts(&marks, tolerance, residue.is_none());
        let (starts, masses, coding) = (&marks.starts, marks.masses.as_deref(), marks.coding);
        let (has_only_unit_exits, each) =
            (coding.is_packed() && sample.entry.is_none(), coding.words());
        let word_cuts: Vec<usize> = cuts.iter().map(|cut| cut * each).collect();
        let pieces = cuts.windows(2).zip(parallel::split_mut(&mut marks.words, &word_cuts));
        let mut segments = parallel::map(pieces, |(cut, words)| {
            let stratum_of = |mark: usize| starts.partition_point(|&start| start <= mark) - 1;
            let strata = stratum_of(cut[0])..stratum_of(cut[1] - 1) + 1;
            let mut segment =
                Segment { marks: cut[0]..cut[1], strata, n_moments: 0, beyond: vec![0.0; groups] };
            for stratum in segment.strata.clone() {
                let own = segment.marks_of(starts, stratum);
                let own = &mut words[(own.start - cut[0]) * each..(own.end - cut[0]) * each];
                segment.n_moments += match each {
                    1 => merge_ties::<1>(own, coding, tolerance),
                    _ => merge_ties::<2>(own, coding, tolerance),
                };
            }
            // For now `beyond` holds what this segment passes on to the one before.
            let passed_on = if starts[segment.strata.start] < cut[0] {
                segment.marks_of(starts, segment.strata.start)
            } else {
                0..0
            };
            if has_only_unit_exits && groups <= 4 {
                count_exits(&words[..passed_on.len()], coding, &mut segment.beyond);
            } else {
                for (place, words) in passed_on.zip(words.chunks(each)) {
                    let mark =
                        coding.mark(words[each - 1], masses.map_or(1.0, |masses| masses[place]));
                    segment.beyond[mark.group()] +=
                        mark.mass_if(!mark.is_entry()) - mark.mass_if(mark.is_entry());
                }
            }
            segment
        });
        let mut carried = vec![0.0; groups];
        for segment in segments.iter_mut().rev() {
            let runs_through =
                segment.strata.len() == 1 && starts[segment.strata.start] < segment.marks.start;
            std::mem::swap(&mut segment.beyond, &mut carried);
            if runs_through {
                carried
                    .iter_mut()
                    .zip(&segment.beyond)
                    .for_each(|(carried, beyond)| *carried += beyond);
            }
        }
        Ok(Self {
            marks,
            segments,
            entry_inclusive: sample.rules.entry_inclusive,
            residue,
            groups,
            has_only_unit_exits,
        })
    }

    pub fn n_strata(&self) -> usize {
        self.marks.starts.len() - 1
    }

    pub(super) fn grid(&self) -> Option<&Grid> {
        self.marks.grid.as_ref()
    }

    /// Consecutive segments that hold all the marks. They depend on the data alone.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// A stratum's marks with their times, earliest first.
    #[inline(always)]
    pub(super) fn marks(&self, stratum: usize) -> impl Iterator<Item = (f64, Mark)> {
        let marks = &self.marks;
        (marks.starts[stratum]..marks.starts[stratum + 1]).map(
            #[inline(always)]
            |place| (marks.time(place), marks.get(place)),
        )
    }

    /// The number of distinct times, added up over the strata.
    pub fn n_moments(&self) -> usize {
        self.segments.iter().map(|segment| segment.n_moments).sum()
    }

    /// Visits a stratum's times, latest first, with the mass at risk in each group.
    #[inline(always)]
    pub fn sweep(&self, stratum: usize, visit: impl FnMut(&Moment<'_>, &AtRisk)) {
        let places = self.marks.starts[stratum]..self.marks.starts[stratum + 1];
        self.sweep_from(&mut AtRisk::new(self.groups, self.residue), places, visit);
    }

    /// Sweeps a segment's strata, last first, and in each its times, latest first.
    #[inline(always)]
    pub fn sweep_segment(&self, segment: &Segment, visitor: &mut impl Visitor) {
        let (marks, coding) = (&self.marks, self.marks.coding);
        let mut at_risk = AtRisk::new(self.groups, self.residue);
        at_risk.sums.as_flattened_mut()[..self.groups].copy_from_slice(&segment.beyond);
        for stratum in segment.strata.clone().rev() {
            let Range { start: first, mut end } = segment.marks_of(&marks.starts, stratum);
            while end > first {
                // A little room is left for the rest of the earliest moment.
                let mut start = end.saturating_sub(RUN - 15).max(first);
                while start > first && marks.key(start - 1) == marks.key(start) {
                    start -= 1;
                }
                let is_taken = self.has_only_unit_exits
                    && (FEWEST_AT_ONCE..=RUN).contains(&(end - start))
                    && visitor.unit_exits(
                        stratum,
                        UnitExits(&marks.words[start..end], coding),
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
        let (marks, mut start) = (&self.marks, places.end);
        while start > places.start {
            let (end, key) = (start, marks.key(start - 1));
            start -= 1;
            while start > places.start && marks.key(start - 1) == key {
                start -= 1;
            }
            let moment = Moment { time: marks.time(start), marks, places: start..end };
            let mut held_back = false;
            for mark in moment.marks() {
                if self.entry_inclusive && mark.is_entry() {
                    held_back = true;
                } else {
                    at_risk
                        .add(mark.group(), mark.mass * [1.0, -1.0][usize::from(mark.is_entry())]);
                }
            }
            visit(&moment, at_risk);
            if held_back {
                let entries = moment.marks().filter(|mark| mark.is_entry());
                entries.for_each(|mark| at_risk.add(mark.group(), -mark.mass));
            }
        }
    }
}

impl Segment {
    fn marks_of(&self, starts: &[usize], stratum: usize) -> Range<usize> {
        starts[stratum].max(self.marks.start)..starts[stratum + 1].min(self.marks.end)
    }
}

/// Where segments may start, and last the number of marks: never between times that could be tied.
fn cuts(marks: &Marks, tolerance: Tolerance, within_strata: bool) -> Vec<usize> {
    let time = |place: usize| marks.time(place);
    let mut cuts = vec![0];
    for part in parallel::parts(marks.len(), GRAIN) {
        let end = marks.starts[marks.starts.partition_point(|&start| start < part.end)];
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

/// Counts packed marks by group, of which there are few.
fn count_exits(words: &[u64], coding: Coding, counts: &mut [f64]) {
    let Some((last, others)) = counts.split_last_mut() else { return };
    for (group, count) in others.iter_mut().enumerate() {
        *count = vectorised!({
            let (coding, group, mut count) = (coding, group, 0u64);
            for &word in words {
                count += u64::from(coding.packed_mark(word, 1.0).group() == group);
            }
            count as f64
        });
    }
    *last = words.len() as f64 - others.iter().sum::<f64>();
}
