//! Turns rows into records, in time order within each stratum.
//!
//! With few distinct times, rows are binned by time and one record stands for many. Otherwise each
//! row leaves its own records, which are sorted.

use std::ops::Range;

use bytemuck::cast_vec;

use super::coding::{CENSORING, CONTINUED, Coding, EVENT, Record};
use super::grid::{Grid, add_codes};
use crate::data::{BLOCK, Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{prefetch_far, to_index, vectorised};
use crate::numeric::sort::{self, Item, Items, Keyed};

/// A tag has 32 bits, of which so many are kept for the kind.
const MOST_KIND_BITS: u32 = 8;

/// The most bins. Beyond it, sorting is no slower.
const MOST_TALLIES: usize = 1 << 23;

/// A sample's records, in order of stratum and time. Entry at the origin leaves none.
pub struct Records {
    pub words: Vec<u64>,
    pub coding: Coding,
    /// Each record's mass, unless all are 1.
    pub masses: Option<Vec<f64>>,
    /// Where each stratum's records start, and last the number of records.
    pub starts: Vec<usize>,
    /// The grid that the rows were binned on, if they were.
    pub grid: Option<Grid>,
}

/// What the records must keep apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Times, groups and kinds.
    Totals,
    /// Also their sources.
    Sources,
    /// Every row, so nothing is binned.
    Rows,
}

impl Records {
    pub fn new(sample: &Sample, mass: Option<&Column>, detail: Detail) -> Result<Self> {
        let recorder = Recorder::new(sample, mass)?;
        let per_cell = sample.strata.len() * recorder.groups * recorder.kinds;
        let most = (2 * sample.len()).min(MOST_TALLIES) / per_cell;
        if let Some(grid) = (detail != Detail::Rows).then(|| Grid::find(sample, most)).flatten() {
            return Ok(recorder.bin(grid));
        }
        let times = [&sample.time].into_iter().chain(&sample.entry);
        let may_pack = detail == Detail::Totals && mass.is_none();
        let packed = may_pack.then(|| recorder.wide.packed(recorder.groups, times)).flatten();
        Ok(packed.map_or_else(|| recorder.sort_wide(), |coding| recorder.sort_packed(coding)))
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.coding.words()
    }

    /// What is equal for records at one time.
    #[inline(always)]
    pub fn key(&self, place: usize) -> u64 {
        self.coding.key(self.words[place * self.coding.words()])
    }

    #[inline(always)]
    pub fn time(&self, place: usize) -> f64 {
        self.coding.time(self.words[place * self.coding.words()])
    }

    #[inline(always)]
    pub fn get(&self, place: usize) -> Record {
        let mass = self.masses.as_ref().map_or(1.0, |masses| masses[place]);
        self.coding.record(self.words[(place + 1) * self.coding.words() - 1], mass)
    }
}

struct Recorder<'a> {
    sample: &'a Sample,
    mass: Option<&'a Column>,
    /// The kind of each row's exit, less [`CENSORING`].
    ending: Column,
    groups: usize,
    kinds: usize,
    wide: Coding,
}

impl<'a> Recorder<'a> {
    fn new(sample: &'a Sample, mass: Option<&'a Column>) -> Result<Self> {
        if sample.upper.is_some() {
            refuse!("interval-censored times have no risk sets");
        }
        let groups = sample.group.as_ref().map_or(1, |group| group.len());
        let causes = sample.cause.as_ref().map_or(1, |cause| cause.len());
        let kinds = EVENT as usize + causes;
        if kinds > 1 << MOST_KIND_BITS {
            refuse!("there are {causes} different causes; at most 250 are supported");
        }
        if groups > 1 << (32 - MOST_KIND_BITS) {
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
        Ok(Self { sample, mass, ending, groups, kinds, wide: Coding::wide(kinds) })
    }

    fn bin(&self, grid: Grid) -> Records {
        let per_time = self.groups * self.kinds;
        let size = self.sample.strata.len() * grid.len() * per_time;
        let grain = (16 * size).clamp(GRAIN, (self.sample.len() / 2).max(GRAIN));
        let parts = parallel::parts(self.sample.len(), grain);
        let bin = |rows| self.bin_part(&grid, rows, size);
        let total = parallel::reduce(parts, bin, |mut total, part| {
            add_scaled(&mut total, 1.0, &part);
            total
        });
        let (mut items, mut masses, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        for (source, bins) in total.unwrap_or_default().chunks(per_time).enumerate() {
            let cell = source % grid.len();
            for (index, &mass) in bins.iter().enumerate().filter(|(_, m)| cell > 0 && **m > 0.0) {
                let tag =
                    (((index / self.kinds) << self.wide.kind_bits) | (index % self.kinds)) as u32;
                items.push(Keyed { key: self.wide.word(grid.time(cell)), row: source as u32, tag });
                masses.push(mass);
            }
            if cell + 1 == grid.len() {
                starts.push(masses.len());
            }
        }
        Records {
            words: cast_vec(items),
            coding: self.wide,
            masses: Some(masses),
            starts,
            grid: Some(grid),
        }
    }

    /// Masses by stratum, time, group and kind.
    fn bin_part(&self, grid: &Grid, part: Range<usize>, size: usize) -> Vec<f64> {
        let sample = self.sample;
        let per_time = self.groups * self.kinds;
        let mut bins = match self.mass {
            Some(_) => Bins::Masses(vec![0.0; size]),
            None => Bins::Counts(vec![0; size]),
        };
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
            let mass = mass.as_mut().map_or(&[][..], |mass| mass.read(rows.clone()));
            exits.clear();
            exits.resize(rows.len(), 0);
            for (key, stride) in &mut keys {
                add_codes(&mut exits, key.read(rows.clone()), *stride);
            }
            if let Some(entry) = &mut entry {
                entries.clone_from(&exits);
                let times = entry.read(rows.clone());
                grid.add_cells(&mut entries, times, per_time);
                bins.add(&entries, mass, times);
            }
            let times = time.read(rows.clone());
            grid.add_cells(&mut exits, times, per_time);
            add_exit_kinds(&mut exits, ending.read(rows));
            bins.add(&exits, mass, times);
        }
        match bins {
            Bins::Counts(counts) => counts.into_iter().map(f64::from).collect(),
            Bins::Masses(masses) => masses,
        }
    }

    fn sort_wide(&self) -> Records {
        let (sample, coding) = (self.sample, self.wide);
        let item = move |time, row, tag| Keyed { key: coding.word(time), row, tag };
        let (items, starts) =
            sort::sort_groups(sample.len(), sample.strata.len(), || self.block_records(item));
        let masses = self.mass.map(|mass| sort::gather(&items, &mass.values()));
        Records { words: cast_vec(items), coding, masses, starts, grid: None }
    }

    fn sort_packed(&self, coding: Coding) -> Records {
        let item = move |time, _, tag| coding.word(time) | u64::from(tag);
        let (len, strata) = (self.sample.len(), self.sample.strata.len());
        let (words, starts) =
            sort::sort_tagged(len, strata, coding.tag_bits, || self.block_records(item));
        Records { words, coding, masses: None, starts, grid: None }
    }

    /// A function that gives the records of a block of rows, each made by `item(time, row, tag)`.
    fn block_records<T: Item>(
        &self,
        item: impl Fn(f64, u32, u32) -> T + Copy,
    ) -> impl FnMut(Range<usize>, &mut Items<T>) {
        let (sample, kind_bits) = (self.sample, self.wide.kind_bits);
        let (mut time, mut ending) = (sample.time.reader(), self.ending.reader());
        let mut entry = sample.entry.as_ref().map(Column::reader);
        let mut group = sample.group.as_ref().map(|group| group.codes.reader());
        let mut strata = (sample.strata.len() > 1).then(|| sample.strata.codes.reader());
        let mut tags = Vec::new();
        move |rows, out| {
            tags.clear();
            tags.resize(rows.len(), 0);
            if let Some(group) = group.as_mut().filter(|_| out.tagged) {
                add_codes(&mut tags, group.read(rows.clone()), 1 << kind_bits);
            }
            let strata = strata.as_mut().map_or(&[][..], |strata| strata.read(rows.clone()));
            if let Some(entry) = &mut entry {
                for (i, &at) in
                    entry.read(rows.clone()).iter().enumerate().filter(|(_, at)| **at >= 0.0)
                {
                    out.items.push(item(at, (rows.start + i) as u32, tags[i]));
                    out.groups.extend(strata.get(i).map(|&stratum| to_index(stratum)));
                }
            }
            if out.tagged {
                add_exit_kinds(&mut tags, ending.read(rows.clone()));
            }
            let (entries, times) = (out.items.len(), time.read(rows.clone()));
            out.items.resize(entries + rows.len(), T::zeroed());
            let exits = out.items[entries..].iter_mut().zip(times).zip(&tags);
            vectorised!({
                let (item, mut row) = (item, rows.start as u32);
                for ((exit, &time), &tag) in exits {
                    *exit = item(time, row, tag);
                    row += 1;
                }
            });
            out.groups.extend(strata.iter().map(|&stratum| to_index(stratum)));
        }
    }
}

/// Counts take half the cache that masses do.
enum Bins {
    Counts(Vec<u32>),
    Masses(Vec<f64>),
}

impl Bins {
    /// Adds each row to its cell, and meanwhile fetches the times of the next block.
    fn add(&mut self, cells: &[u32], masses: &[f64], times: &[f64]) {
        match self {
            Self::Masses(sums) => {
                cells.iter().zip(masses).for_each(|(&i, m)| sums[i as usize] += m)
            }
            Self::Counts(counts) => {
                let (counts, (lines, rest)) = (&mut counts[..], cells.as_chunks::<8>());
                for (line, &cells) in lines.iter().enumerate() {
                    prefetch_far(times, times.len() + 8 * line);
                    cells.into_iter().for_each(|cell| counts[cell as usize] += 1);
                }
                rest.iter().for_each(|&cell| counts[cell as usize] += 1);
            }
        }
    }
}

fn add_exit_kinds(tags: &mut [u32], endings: &[f64]) {
    vectorised!(for (tag, ending) in tags.iter_mut().zip(endings) {
        *tag += to_index(ending + f64::from(CENSORING));
    });
}
