//! Every entry to and exit from the risk set, in time order within each stratum.
//!
//! With few distinct times, rows are tallied by time and one mark stands for many. Otherwise each
//! row leaves its own marks, which are sorted. Readers of the ledger see no difference.

use std::ops::Range;

use super::grid::{Grid, add_codes};
use crate::data::{BLOCK, Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::to_index;
use crate::numeric::sort::{self, Keyed, key_of, value_of};

/// A mark's tag is its group, then its kind in the low bits.
const KIND_BITS: u32 = 8;
const ENTRY: u32 = 0;
/// The end of a row whose subject has a later one.
const CONTINUED: u32 = 1;
const CENSORING: u32 = 2;
/// Followed by a kind for each further cause.
const EVENT: u32 = 3;

/// The largest tally, in numbers. Beyond it, sorting is no slower.
const MOST_TALLIES: usize = 1 << 23;

/// Some mass that enters or leaves the risk set.
#[derive(Clone, Copy)]
pub struct Mark {
    pub mass: f64,
    /// The row of a sorted ledger, or the stratum's cell in a tallied one.
    pub(super) source: usize,
    tag: u32,
}

impl Mark {
    fn kind(self) -> u32 {
        self.tag & ((1 << KIND_BITS) - 1)
    }

    pub fn group(self) -> usize {
        (self.tag >> KIND_BITS) as usize
    }

    /// An event's code among the sample's causes.
    pub fn cause(self) -> usize {
        self.kind().saturating_sub(EVENT) as usize
    }

    pub fn is_entry(self) -> bool {
        self.kind() == ENTRY
    }

    pub fn is_censoring(self) -> bool {
        self.kind() == CENSORING
    }

    pub fn is_event(self) -> bool {
        self.kind() >= EVENT
    }
}

/// The marks at one time of one stratum.
pub struct Moment<'a> {
    pub time: f64,
    marks: &'a [Keyed],
    masses: Option<&'a [f64]>,
}

impl Moment<'_> {
    #[inline(always)]
    pub fn marks(&self) -> impl Iterator<Item = Mark> {
        self.marks.iter().enumerate().map(|(i, item)| Mark {
            mass: self.masses.map_or(1.0, |masses| masses[i]),
            source: item.row as usize,
            tag: item.tag,
        })
    }
}

pub struct Ledger {
    /// Keyed by time, with tied times already merged. Entry at the origin leaves no mark.
    marks: Vec<Keyed>,
    /// Each mark's mass, unless all are 1.
    masses: Option<Vec<f64>>,
    starts: Vec<usize>,
    /// The grid that the rows were tallied on, if they were.
    pub(super) grid: Option<Grid>,
    pub(super) n_moments: usize,
    pub(super) entry_inclusive: bool,
    /// Where fractional masses are subtracted, a remainder below this is rounding, not a row.
    pub(super) residue: Option<f64>,
    groups: usize,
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
        let marking = Marking::new(sample, mass)?;
        let per_cell = sample.strata.len() * marking.groups * marking.kinds;
        let most = (2 * sample.len()).min(MOST_TALLIES) / per_cell;
        // Tallies round differently at entry and at exit, so they would not cancel exactly.
        let grid = if residue.is_none() { Grid::find(sample, most) } else { None };
        let mut ledger = Self {
            marks: Vec::new(),
            masses: None,
            starts: vec![0],
            grid: None,
            n_moments: 0,
            entry_inclusive: sample.rules.entry_inclusive,
            residue,
            groups: marking.groups,
        };
        match &grid {
            Some(grid) => marking.tally(grid, &mut ledger),
            None => marking.sort(&mut ledger),
        }
        ledger.grid = grid;
        for marks in parallel::split_mut(&mut ledger.marks, &ledger.starts) {
            let (mut merged, mut previous) = (sample.rules.tolerance.merger(), None);
            for mark in marks {
                let key = key_of(merged(value_of(mark.key)));
                // Writing only what changes keeps the pass from dirtying every cache line.
                if key != mark.key {
                    mark.key = key;
                }
                ledger.n_moments += usize::from(previous.replace(key) != Some(key));
            }
        }
        Ok(ledger)
    }

    pub fn n_strata(&self) -> usize {
        self.starts.len() - 1
    }

    /// A stratum's times, earliest first.
    #[inline(always)]
    pub fn moments(&self, stratum: usize) -> impl DoubleEndedIterator<Item = Moment<'_>> {
        let marks = &self.marks[self.starts[stratum]..self.starts[stratum + 1]];
        marks.chunk_by(|a, b| a.key == b.key).map(|marks| {
            let start = (marks.as_ptr().addr() - self.marks.as_ptr().addr()) / size_of::<Keyed>();
            let masses = self.masses.as_ref().map(|masses| &masses[start..start + marks.len()]);
            Moment { time: value_of(marks[0].key), marks, masses }
        })
    }

    /// Visits a stratum's times, latest first, with the mass at risk in each group.
    #[inline(always)]
    pub fn sweep(&self, stratum: usize, mut visit: impl FnMut(&Moment<'_>, &[f64])) {
        let mut at_risk = Balances::new(self.groups, self.residue);
        for moment in self.moments(stratum).rev() {
            let mut held_back = false;
            for mark in moment.marks() {
                match (mark.is_entry(), self.entry_inclusive) {
                    (false, _) => at_risk.add(mark.group(), mark.mass),
                    (true, false) => at_risk.add(mark.group(), -mark.mass),
                    (true, true) => held_back = true,
                }
            }
            visit(&moment, &at_risk.sums);
            if held_back {
                let entries = moment.marks().filter(|mark| mark.is_entry());
                entries.for_each(|mark| at_risk.add(mark.group(), -mark.mass));
            }
        }
    }
}

/// Running sums. Those from which fractions are subtracted carry their rounding error along, so
/// that a heavy row leaves no trace when it goes.
struct Balances {
    sums: Vec<f64>,
    errors: Vec<f64>,
    residue: Option<f64>,
}

impl Balances {
    fn new(groups: usize, residue: Option<f64>) -> Self {
        Self { sums: vec![0.0; groups], errors: vec![0.0; residue.map_or(0, |_| groups)], residue }
    }

    #[inline(always)]
    fn add(&mut self, group: usize, mass: f64) {
        let Some(residue) = self.residue else { return self.sums[group] += mass };
        let two_sum = |a: f64, b: f64| {
            let sum = a + b;
            let from_b = sum - a;
            (sum, (a - (sum - from_b)) + (b - from_b))
        };
        let (sum, error) = two_sum(self.sums[group], mass);
        let (sum, error) = two_sum(sum, error + self.errors[group]);
        (self.sums[group], self.errors[group]) =
            if sum < residue { (0.0, 0.0) } else { (sum, error) };
    }
}

/// Turns a sample's rows into marks.
struct Marking<'a> {
    sample: &'a Sample,
    mass: Option<&'a Column>,
    /// The kind of each row's exit, less [`CENSORING`].
    ending: Column,
    groups: usize,
    kinds: usize,
}

impl<'a> Marking<'a> {
    fn new(sample: &'a Sample, mass: Option<&'a Column>) -> Result<Self> {
        if sample.upper.is_some() {
            refuse!("interval-censored times have no risk sets");
        }
        let groups = sample.group.as_ref().map_or(1, |group| group.len());
        let causes = sample.cause.as_ref().map_or(1, |cause| cause.len());
        let kinds = EVENT as usize + causes;
        if kinds > 1 << KIND_BITS {
            refuse!("there are {causes} different causes; at most 250 are supported");
        }
        if groups > 1 << (32 - KIND_BITS) {
            refuse!("there are {groups} groups, too many to compare");
        }
        let mut ending = sample.event.clone();
        if let Some(cause) = &sample.cause {
            ending = ending.zip(&cause.codes, |event, cause| event * (1.0 + cause));
        }
        if let Some(subjects) = &sample.subjects {
            let continued = f64::from(CONTINUED) - f64::from(CENSORING);
            ending = ending.zip(&subjects.last, move |ending, last| {
                if ending == 0.0 && last == 0.0 { continued } else { ending }
            });
        }
        Ok(Self { sample, mass, ending, groups, kinds })
    }

    fn tally(&self, grid: &Grid, ledger: &mut Ledger) {
        let per_time = self.groups * self.kinds;
        let size = self.sample.strata.len() * grid.len() * per_time;
        let grain = (16 * size).clamp(GRAIN, (self.sample.len() / 2).max(GRAIN));
        let parts = parallel::parts(self.sample.len(), grain);
        let tallies = parallel::map(parts, |rows| self.tally_part(grid, rows, size));
        let total = tallies.into_iter().reduce(|mut total, part| {
            add_scaled(&mut total, 1.0, &part);
            total
        });
        let mut masses = Vec::new();
        for (source, tallies) in total.unwrap_or_default().chunks(per_time).enumerate() {
            let cell = source % grid.len();
            for (index, &mass) in tallies.iter().enumerate().filter(|(_, m)| cell > 0 && **m > 0.0)
            {
                let tag = (((index / self.kinds) << KIND_BITS) | (index % self.kinds)) as u32;
                ledger.marks.push(Keyed { key: key_of(grid.time(cell)), row: source as u32, tag });
                masses.push(mass);
            }
            if cell + 1 == grid.len() {
                ledger.starts.push(masses.len());
            }
        }
        ledger.masses = Some(masses);
    }

    /// Masses by stratum, time, group and kind.
    fn tally_part(&self, grid: &Grid, part: Range<usize>, size: usize) -> Vec<f64> {
        let sample = self.sample;
        let per_time = self.groups * self.kinds;
        let mut tallies = vec![0.0; size];
        let (mut time, mut ending) = (sample.time.reader(), self.ending.reader());
        let mut entry = sample.entry.as_ref().map(Column::reader);
        let mut mass = self.mass.map(Column::reader);
        let keys =
            [(Some(&sample.strata), grid.len() * per_time), (sample.group.as_ref(), self.kinds)];
        let mut keys: Vec<_> = keys
            .into_iter()
            .filter_map(|(key, stride)| {
                Some((key.filter(|key| key.len() > 1)?.codes.reader(), stride))
            })
            .collect();
        let (mut exits, mut entries) = (Vec::new(), Vec::new());
        for rows in parallel::blocks(part, BLOCK) {
            let mass = mass.as_mut().map(|mass| mass.read(rows.clone()));
            let mut count = |indices: &[u32]| match mass {
                Some(mass) => indices.iter().zip(mass).for_each(|(&i, m)| tallies[i as usize] += m),
                None => indices.iter().for_each(|&i| tallies[i as usize] += 1.0),
            };
            exits.clear();
            exits.resize(rows.len(), 0);
            for (key, stride) in &mut keys {
                add_codes(&mut exits, key.read(rows.clone()), *stride);
            }
            if let Some(entry) = &mut entry {
                entries.clone_from(&exits);
                grid.add_cells(&mut entries, entry.read(rows.clone()), per_time);
                count(&entries);
            }
            grid.add_cells(&mut exits, time.read(rows.clone()), per_time);
            let pairs = exits.iter_mut().zip(ending.read(rows));
            crate::numeric::simd::vectorised!(for (index, &ending) in pairs {
                *index += exit_kind(ending);
            });
            count(&exits);
        }
        tallies
    }

    fn sort(&self, ledger: &mut Ledger) {
        let sample = self.sample;
        let parts = parallel::parts(sample.len(), GRAIN);
        ledger.marks = sort::sort(parallel::map(parts, |rows| self.mark_part(rows)));
        ledger.starts = vec![0, ledger.marks.len()];
        if sample.strata.len() > 1 {
            let strata = sample.strata.indices();
            // Looked up once, since the rows are now in no order that memory favours.
            let mut of_mark = vec![0; ledger.marks.len()];
            parallel::fill(&mut of_mark, GRAIN, |range, out| {
                let pairs = out.iter_mut().zip(&ledger.marks[range]);
                pairs.for_each(|(out, mark)| *out = strata[mark.row as usize]);
            });
            let mut grouped = bytemuck::zeroed_vec(of_mark.len());
            let stratum = |i: usize| of_mark[i] as usize;
            let put = |i: usize, to: usize| grouped[to] = ledger.marks[i];
            ledger.starts = sort::place(of_mark.len(), sample.strata.len(), stratum, put);
            ledger.marks = grouped;
        }
        ledger.masses = self.mass.map(|mass| {
            let mass = mass.values();
            ledger.marks.iter().map(|mark| mass[mark.row as usize]).collect()
        });
    }

    fn mark_part(&self, part: Range<usize>) -> Vec<Keyed> {
        let sample = self.sample;
        let mut marks = Vec::with_capacity(part.len() * (1 + usize::from(sample.entry.is_some())));
        let (mut time, mut ending) = (sample.time.reader(), self.ending.reader());
        let mut entry = sample.entry.as_ref().map(Column::reader);
        let mut group = sample.group.as_ref().map(|group| group.codes.reader());
        let mut tags = Vec::new();
        for rows in parallel::blocks(part, BLOCK) {
            tags.clear();
            tags.resize(rows.len(), 0);
            if let Some(group) = &mut group {
                add_codes(&mut tags, group.read(rows.clone()), 1 << KIND_BITS);
            }
            let tagged = || (rows.start as u32..).zip(&tags);
            if let Some(entry) = &mut entry {
                let late = tagged().zip(entry.read(rows.clone())).filter(|(_, at)| **at >= 0.0);
                marks.extend(late.map(|((row, &tag), &at)| Keyed { key: key_of(at), row, tag }));
            }
            let exits = time.read(rows.clone()).iter().zip(ending.read(rows.clone()));
            marks.extend(tagged().zip(exits).map(|((row, tag), (&time, &ending))| Keyed {
                key: key_of(time),
                row,
                tag: tag | exit_kind(ending),
            }));
        }
        marks
    }
}

#[inline(always)]
fn exit_kind(ending: f64) -> u32 {
    to_index(ending + f64::from(CENSORING))
}
