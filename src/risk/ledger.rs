//! Every entry to and exit from the risk set, in time order within each stratum, and the sweep that
//! finds the mass at risk at each time.

use std::ops::{Deref, Range};

use super::Tolerance;
use super::grid::Grid;
use super::marks::{Mark, Marks};
use crate::data::{Column, Sample};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Four, vectorised};
use crate::numeric::sort::{Keyed, key_of, value_of};

/// The marks at one time of one stratum.
pub struct Moment<'a> {
    pub time: f64,
    marks: &'a [Keyed],
    masses: Option<&'a [f64]>,
}

impl Moment<'_> {
    #[inline(always)]
    pub fn marks(&self) -> impl Iterator<Item = Mark> {
        self.marks
            .iter()
            .enumerate()
            .map(|(i, item)| mark(item, self.masses.map_or(1.0, |masses| masses[i])))
    }
}

#[inline(always)]
fn mark(item: &Keyed, mass: f64) -> Mark {
    Mark { mass, source: item.row as usize, tag: item.tag }
}

/// The most marks in a run of [`LoneExits`].
pub const RUN: usize = 128;

/// Exits of mass 1 at distinct times, earliest first, with no entry among them: the usual stretch
/// of continuous data, which a tight loop can take.
#[derive(Clone, Copy)]
pub struct LoneExits<'a>(&'a [Keyed]);

impl LoneExits<'_> {
    #[inline(always)]
    pub fn marks(self) -> impl DoubleEndedIterator<Item = (f64, Mark)> + ExactSizeIterator {
        self.0.iter().map(|item| (value_of(item.key), mark(item, 1.0)))
    }
}

/// What a segment's times are shown to.
pub trait Visitor {
    fn moment(&mut self, stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk);

    /// Takes a whole run and adds it to the masses at risk; or declines it, and is shown its times.
    fn lone_exits(&mut self, stratum: usize, exits: LoneExits<'_>, at_risk: &mut [Four]) -> bool;
}

/// Whether each key and the next pass `test`, found without a branch.
#[inline(always)]
fn is_rising(items: &[Keyed], test: impl Fn(u64, u64) -> bool) -> bool {
    items.iter().zip(&items[1..]).fold(true, |all, (a, b)| all & test(a.key, b.key))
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
        Self::build(sample, sample.mass.as_ref(), residue)
    }

    /// The ledger in which every row has mass 1.
    pub fn of_rows(sample: &Sample) -> Result<Self> {
        Self::build(sample, None, None)
    }

    fn build(sample: &Sample, mass: Option<&Column>, residue: Option<f64>) -> Result<Self> {
        // Fractions that are added up in batches round differently at entry and at exit, and would
        // not cancel. So they are neither tallied nor cut into segments within a stratum.
        let mut marks = Marks::new(sample, mass, residue.is_some())?;
        let (tolerance, groups) =
            (sample.rules.tolerance, sample.group.as_ref().map_or(1, |g| g.len()));
        let cuts = cuts(&marks, tolerance, residue.is_none());
        let (starts, masses) = (&marks.starts, marks.masses.as_deref());
        let has_only_unit_exits = masses.is_none() && sample.entry.is_none();
        let pieces = cuts.windows(2).zip(parallel::split_mut(&mut marks.items, &cuts));
        let mut segments = parallel::map(pieces, |(cut, items)| {
            let stratum_of = |mark: usize| starts.partition_point(|&start| start <= mark) - 1;
            let strata = stratum_of(cut[0])..stratum_of(cut[1] - 1) + 1;
            let mut segment =
                Segment { marks: cut[0]..cut[1], strata, n_moments: 0, beyond: vec![0.0; groups] };
            for stratum in segment.strata.clone() {
                let own = segment.marks_of(starts, stratum);
                segment.n_moments +=
                    merge_ties(&mut items[own.start - cut[0]..own.end - cut[0]], tolerance);
            }
            // For now `beyond` holds what this segment passes on to the one before.
            let passed_on = if starts[segment.strata.start] < cut[0] {
                segment.marks_of(starts, segment.strata.start)
            } else {
                0..0
            };
            if has_only_unit_exits && groups == 1 {
                segment.beyond[0] = passed_on.len() as f64;
            } else if has_only_unit_exits {
                let mut counts = vec![0u32; groups];
                items[..passed_on.len()]
                    .iter()
                    .for_each(|item| counts[mark(item, 1.0).group()] += 1);
                segment.beyond = counts.into_iter().map(f64::from).collect();
            } else {
                for (place, item) in passed_on.zip(&*items) {
                    let mark = mark(item, masses.map_or(1.0, |masses| masses[place]));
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

    /// A stratum's times, earliest first.
    #[inline(always)]
    pub fn moments(&self, stratum: usize) -> impl DoubleEndedIterator<Item = Moment<'_>> {
        self.moments_among(self.marks.starts[stratum]..self.marks.starts[stratum + 1])
    }

    #[inline(always)]
    fn moments_among(&self, marks: Range<usize>) -> impl DoubleEndedIterator<Item = Moment<'_>> {
        let (items, masses) = (&self.marks.items[..], self.marks.masses.as_deref());
        items[marks].chunk_by(|a, b| a.key == b.key).map(move |marks| {
            let start = (marks.as_ptr().addr() - items.as_ptr().addr()) / size_of::<Keyed>();
            let masses = masses.map(|masses| &masses[start..start + marks.len()]);
            Moment { time: value_of(marks[0].key), marks, masses }
        })
    }

    /// Visits a stratum's times, latest first, with the mass at risk in each group.
    #[inline(always)]
    pub fn sweep(&self, stratum: usize, visit: impl FnMut(&Moment<'_>, &AtRisk)) {
        self.sweep_from(&mut AtRisk::new(self.groups, self.residue), self.moments(stratum), visit);
    }

    /// Sweeps a segment's strata, last first, and in each its times, latest first.
    #[inline(always)]
    pub fn sweep_segment(&self, segment: &Segment, visitor: &mut impl Visitor) {
        let (items, mut at_risk) = (&self.marks.items[..], AtRisk::new(self.groups, self.residue));
        at_risk.sums.as_flattened_mut()[..self.groups].copy_from_slice(&segment.beyond);
        for stratum in segment.strata.clone().rev() {
            let Range { start: first, mut end } = segment.marks_of(&self.marks.starts, stratum);
            while end > first {
                let mut start = end.saturating_sub(RUN).max(first);
                while start > first && items[start - 1].key == items[start].key {
                    start -= 1;
                }
                let run = &items[start..end];
                let is_lone =
                    self.has_only_unit_exits && run.len() <= RUN && is_rising(run, |a, b| a < b);
                if !(is_lone && visitor.lone_exits(stratum, LoneExits(run), &mut at_risk.sums)) {
                    let moments = self.moments_among(start..end);
                    self.sweep_from(
                        &mut at_risk,
                        moments,
                        #[inline(always)]
                        |moment, at_risk| visitor.moment(stratum, moment, at_risk),
                    );
                }
                end = start;
            }
            at_risk.sums.fill([0.0; 4]);
            at_risk.errors.fill(0.0);
        }
    }

    #[inline(always)]
    fn sweep_from<'a>(
        &self,
        at_risk: &mut AtRisk,
        moments: impl DoubleEndedIterator<Item = Moment<'a>>,
        mut visit: impl FnMut(&Moment<'_>, &AtRisk),
    ) {
        for moment in moments.rev() {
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
    let time = |place: usize| value_of(marks.items[place].key);
    let mut cuts = vec![0];
    for part in parallel::parts(marks.items.len(), GRAIN) {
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
fn merge_ties(items: &mut [Keyed], tolerance: Tolerance) -> usize {
    let (mut merged, mut previous, mut count) = (tolerance.merger(), None, 0);
    let is_gap = |a: u64, b: u64| tolerance.separates(value_of(a), value_of(b));
    for run in items.chunks_mut(RUN) {
        let (len, last) = (run.len(), run[run.len() - 1].key);
        if len == RUN
            && previous.is_none_or(|key| is_gap(key, run[0].key))
            && vectorised!(is_rising(run, is_gap))
        {
            (previous, count) = (Some(key_of(merged(value_of(last)))), count + len);
            continue;
        }
        for item in run {
            item.key = key_of(merged(value_of(item.key)));
            count += usize::from(previous.replace(item.key) != Some(item.key));
        }
    }
    count
}

/// A mass of 1 in each of four groups.
pub const UNIT: [Four; 4] =
    [[1., 0., 0., 0.], [0., 1., 0., 0.], [0., 0., 1., 0.], [0., 0., 0., 1.]];

/// The mass at risk in each group. Sums from which fractions are subtracted carry their rounding
/// error along, so that a heavy row leaves no trace when it goes.
pub struct AtRisk {
    sums: Vec<Four>,
    groups: usize,
    errors: Vec<f64>,
    residue: Option<f64>,
}

impl AtRisk {
    fn new(groups: usize, residue: Option<f64>) -> Self {
        let errors = vec![0.0; residue.map_or(0, |_| groups)];
        Self { sums: vec![[0.0; 4]; groups.div_ceil(4)], groups, errors, residue }
    }

    /// The masses, padded with zeros.
    #[inline(always)]
    pub fn fours(&self) -> &[Four] {
        &self.sums
    }

    #[inline(always)]
    fn add(&mut self, group: usize, mass: f64) {
        let four = &mut self.sums[group / 4];
        let Some(residue) = self.residue else {
            // A reader of whole fours would stall on a store to one number of them.
            return *four = std::array::from_fn(|i| four[i] + mass * UNIT[group % 4][i]);
        };
        let two_sum = |a: f64, b: f64| {
            let sum = a + b;
            let from_b = sum - a;
            (sum, (a - (sum - from_b)) + (b - from_b))
        };
        let (sum, error) = two_sum(four[group % 4], mass);
        let (sum, error) = two_sum(sum, error + self.errors[group]);
        (four[group % 4], self.errors[group]) =
            if sum < residue { (0.0, 0.0) } else { (sum, error) };
    }
}

impl Deref for AtRisk {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.sums.as_flattened()[..self.groups]
    }
}
