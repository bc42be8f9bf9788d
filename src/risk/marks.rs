//! Turns rows into marks, in time order within each stratum.
//!
//! With few distinct times, rows are tallied by time and one mark stands for many. Otherwise each
//! row leaves its own marks, which are sorted.

use std::ops::Range;

use super::grid::{Grid, add_codes};
use crate::data::{BLOCK, Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{to_index, vectorised};
use crate::numeric::sort::{self, Items, Keyed, key_of};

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
    pub(super) tag: u32,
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

    /// The mass, or else 0, without a branch: the kinds of marks follow no pattern.
    #[inline(always)]
    pub fn mass_if(self, wanted: bool) -> f64 {
        f64::from_bits(self.mass.to_bits() & u64::from(wanted).wrapping_neg())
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

/// A sample's marks, keyed by time. Entry at the origin leaves none.
pub struct Marks {
    pub items: Vec<Keyed>,
    /// Each mark's mass, unless all are 1.
    pub masses: Option<Vec<f64>>,
    /// Where each stratum's marks start, and last the number of marks.
    pub starts: Vec<usize>,
    /// The grid that the rows were tallied on, if they were.
    pub grid: Option<Grid>,
}

impl Marks {
    /// With `by_row`, the rows are not tallied.
    pub fn new(sample: &Sample, mass: Option<&Column>, by_row: bool) -> Result<Self> {
        let marking = Marking::new(sample, mass)?;
        let per_cell = sample.strata.len() * marking.groups * marking.kinds;
        let most = if by_row { 0 } else { (2 * sample.len()).min(MOST_TALLIES) / per_cell };
        Ok(Grid::find(sample, most).map_or_else(|| marking.sort(), |grid| marking.tally(grid)))
    }
}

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

    fn tally(&self, grid: Grid) -> Marks {
        let per_time = self.groups * self.kinds;
        let size = self.sample.strata.len() * grid.len() * per_time;
        let grain = (16 * size).clamp(GRAIN, (self.sample.len() / 2).max(GRAIN));
        let parts = parallel::parts(self.sample.len(), grain);
        let tallies = parallel::map(parts, |rows| self.tally_part(&grid, rows, size));
        let total = tallies.into_iter().reduce(|mut total, part| {
            add_scaled(&mut total, 1.0, &part);
            total
        });
        let (mut items, mut masses, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        for (source, tallies) in total.unwrap_or_default().chunks(per_time).enumerate() {
            let cell = source % grid.len();
            for (index, &mass) in tallies.iter().enumerate().filter(|(_, m)| cell > 0 && **m > 0.0)
            {
                let tag = (((index / self.kinds) << KIND_BITS) | (index % self.kinds)) as u32;
                items.push(Keyed { key: key_of(grid.time(cell)), row: source as u32, tag });
                masses.push(mass);
            }
            if cell + 1 == grid.len() {
                starts.push(masses.len());
            }
        }
        Marks { items, masses: Some(masses), starts, grid: Some(grid) }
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
            add_exit_kinds(&mut exits, ending.read(rows));
            count(&exits);
        }
        tallies
    }

    fn sort(&self) -> Marks {
        let sample = self.sample;
        let (items, starts) =
            sort::sort_groups(sample.len(), sample.strata.len(), || self.marker());
        let masses = self.mass.map(|mass| sort::gather(&items, &mass.values()));
        Marks { items, masses, starts, grid: None }
    }

    /// A function that gives the marks of a block of rows.
    fn marker(&self) -> impl FnMut(Range<usize>, &mut Items) {
        let sample = self.sample;
        let (mut time, mut ending) = (sample.time.reader(), self.ending.reader());
        let mut entry = sample.entry.as_ref().map(Column::reader);
        let mut group = sample.group.as_ref().map(|group| group.codes.reader());
        let mut strata = (sample.strata.len() > 1).then(|| sample.strata.codes.reader());
        let mut tags = Vec::new();
        move |rows, out| {
            tags.clear();
            tags.resize(rows.len(), 0);
            if let Some(group) = group.as_mut().filter(|_| out.tagged) {
                add_codes(&mut tags, group.read(rows.clone()), 1 << KIND_BITS);
            }
            let strata = strata.as_mut().map_or(&[][..], |strata| strata.read(rows.clone()));
            if let Some(entry) = &mut entry {
                for (i, &at) in
                    entry.read(rows.clone()).iter().enumerate().filter(|(_, at)| **at >= 0.0)
                {
                    out.items.push(Keyed {
                        key: key_of(at),
                        row: (rows.start + i) as u32,
                        tag: tags[i],
                    });
                    out.groups.extend(strata.get(i).map(|&stratum| to_index(stratum)));
                }
            }
            if out.tagged {
                add_exit_kinds(&mut tags, ending.read(rows.clone()));
            }
            let exits = (rows.start as u32..rows.end as u32).zip(&tags).zip(time.read(rows));
            out.items.extend(exits.map(|((row, &tag), &time)| Keyed {
                key: key_of(time),
                row,
                tag,
            }));
            out.groups.extend(strata.iter().map(|&stratum| to_index(stratum)));
        }
    }
}

fn add_exit_kinds(tags: &mut [u32], endings: &[f64]) {
    vectorised!(for (tag, ending) in tags.iter_mut().zip(endings) {
        *tag += to_index(ending + f64::from(CENSORING));
    });
}
