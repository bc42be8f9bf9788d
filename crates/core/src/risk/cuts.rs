//! Parts that each hold a range of the order by stratum, then time, and who is at risk in each.
//!
//! A row goes to the part of its exit. It *crosses* the earlier parts through which it is at risk,
//! and leaves a censored copy in the part within which it enters. Only the stratum that a cut falls
//! in can cross that cut, so each part has at most one set of rows crossing it.
//!
//! Where tied events need not be together, each cut's own time is set apart from the range before
//! it. *Class* 2k is then that range of part k, and class 2k + 1 the time at its end.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::numeric::sort::key_of;
use crate::time::Tolerance;

/// A stratum's key, which is any number that puts the strata in one order, and a time.
pub type Position = (u64, f64);

#[derive(Clone, Serialize, Deserialize)]
pub struct Cuts {
    /// Where each part but the last ends.
    pub ends: Vec<Position>,
    /// The latest time that is the same as each of those, by [`order`].
    edges: Vec<u128>,
    tolerance: Tolerance,
}

/// Where some rows go.
#[derive(Default)]
pub struct Placed {
    pub part: Vec<u32>,
    /// The first part that each row crosses, or else its own.
    pub first: Vec<u32>,
    /// The rows that leave a copy, each with the part that gets it.
    pub copies: Vec<(u32, u32)>,
}

/// One row among the classes.
pub struct Course {
    pub exit: usize,
    pub is_event: bool,
    /// The classes throughout which it is at risk, and has no event.
    pub survived: Range<usize>,
    /// An earlier class than that of its exit, for only some of which it is at risk.
    enters_within: Option<usize>,
}

/// A number that orders as the position does, and compares without a branch.
fn order((key, time): Position) -> u128 {
    u128::from(key) << 64 | u128::from(key_of(time))
}

fn is_late(entry: f64, inclusive: bool) -> bool {
    entry > 0.0 || (entry == 0.0 && !inclusive)
}

impl Cuts {
    /// `ends` rise.
    pub fn new(ends: Vec<Position>, tolerance: Tolerance) -> Self {
        let edge = |&(key, time): &Position| {
            // Two different whole numbers are never one time.
            let most = if time.fract() == 0.0 { time + 0.5 } else { f64::INFINITY };
            order((key, (time * (1.0 + tolerance.0)).min(most)))
        };
        Self { edges: ends.iter().map(edge).collect(), ends, tolerance }
    }

    /// The part that holds a position, and whether that is at the part's very end.
    fn find(&self, position: Position) -> (usize, bool) {
        let position = order(position);
        let part = self.edges.partition_point(|&edge| edge < position);
        (part, self.ends.get(part).is_some_and(|&end| position >= order(end)))
    }

    /// The first part that has times of a stratum.
    fn first_of(&self, key: u64) -> usize {
        self.ends.partition_point(|end| end.0 < key)
    }

    /// A part for a row at the very end of `part`. A time so common that several cuts fall on it
    /// leaves empty ranges, which share out such rows.
    fn share_out(&self, part: usize, lot: u64) -> usize {
        let choices = self.ends[part..].partition_point(|&end| end == self.ends[part]) + 1;
        part + (lot / 2 % choices as u64) as usize
    }

    pub fn n_classes(&self) -> usize {
        2 * self.ends.len() + 1
    }

    pub fn class(&self, (key, time): Position) -> usize {
        let (part, at_end) = self.find((key, time));
        let is_near = |end: &Position| end.0 == key && self.tolerance.same(end.1, time);
        2 * part + usize::from(at_end || self.ends.get(part).is_some_and(is_near))
    }

    /// The part for a row of some class.
    pub fn part_of(&self, class: usize, lot: u64) -> u32 {
        (if class % 2 == 1 { self.share_out(class / 2, lot) } else { class / 2 }) as u32
    }

    /// Whether any row of a stratum can be at risk throughout a class that has times of it.
    pub fn is_crossed(&self, class: usize, key: u64) -> bool {
        self.ends.get(class / 2).is_some_and(|end| end.0 == key)
    }

    /// Each row's way through the classes. `keys` has its stratum.
    pub fn courses(&self, sample: &Sample, keys: &[u64]) -> Vec<Course> {
        let (times, events) = (sample.time.values(), sample.event.values());
        let (entries, inclusive) =
            (sample.entry.as_ref().map(|e| e.values()), sample.rules.entry_inclusive);
        let course = |(row, &key): (usize, &u64)| {
            let (exit, is_event) = (self.class((key, times[row])), events[row] == 1.0);
            let entry = entries.as_ref().map(|entries| entries[row]);
            let entered =
                entry.filter(|&at| is_late(at, inclusive)).map(|at| self.class((key, at)));
            let start = entered
                .map_or(2 * self.first_of(key), |at| at + usize::from(at % 2 == 0 || !inclusive));
            let end = exit + usize::from(exit % 2 == 1 && !is_event);
            let enters_within = entered.filter(|&at| at % 2 == 0 && at < exit);
            Course { exit, is_event, survived: start.min(end)..end, enters_within }
        };
        keys.iter().enumerate().map(course).collect()
    }

    /// As [`Self::place`], by classes. No row crosses a part.
    pub fn place_by_class(&self, sample: &Sample, keys: &[u64], lots: &[u64]) -> Placed {
        let mut placed = Placed::default();
        for ((row, course), &lot) in (0..).zip(self.courses(sample, keys)).zip(lots) {
            placed.part.push(self.part_of(course.exit, lot));
            placed.copies.extend(course.enters_within.map(|class| (row, class as u32 / 2)));
        }
        Placed { first: placed.part.clone(), ..placed }
    }

    /// `keys` has each row's stratum, and `lots` a random number that it always gets.
    pub fn place(&self, sample: &Sample, keys: &[u64], lots: &[u64]) -> Placed {
        let (times, events) = (sample.time.values(), sample.event.values());
        let (entries, inclusive) =
            (sample.entry.as_ref().map(|e| e.values()), sample.rules.entry_inclusive);
        let mut placed = Placed::default();
        for (row, (&key, &time)) in keys.iter().zip(&*times).enumerate() {
            let (mut part, at_end) = self.find((key, time));
            if at_end && events[row] == 0.0 {
                part = self.share_out(part, lots[row]);
            }
            let entry = entries.as_ref().map_or(-1.0, |entries| entries[row]);
            let mut first = self.first_of(key);
            if is_late(entry, inclusive) {
                let (entered, at_end) = self.find((key, entry));
                // Whoever enters at a cut's own time is not at risk before the next part.
                if entered < part && (inclusive || !at_end) {
                    placed.copies.push((row as u32, entered as u32));
                }
                first = entered + 1;
            }
            placed.part.push(part as u32);
            placed.first.push(first.min(part) as u32);
        }
        placed
    }

    /// For each part and each of the sample's groups that crosses it: a row that does so, the part,
    /// and the count of all such rows.
    pub fn crossing_counts(&self, sample: &Sample, placed: &Placed) -> Vec<(u32, u32, f64)> {
        let Some(groups) = &sample.group else { return Vec::new() };
        let (counts, parts) = (sample.or_ones(&sample.counts), self.ends.len() + 1);
        // By group and part: the change in the count there, and the longest row that starts there.
        let mut changes = vec![(0.0, None); groups.len() * parts];
        let longer =
            |a: Option<usize>, b| a.into_iter().chain(b).max_by_key(|&row| placed.part[row]);
        for (row, (group, count)) in groups.indices().into_iter().zip(&*counts.values()).enumerate()
        {
            let first = placed.first[row];
            if first == placed.part[row] {
                continue;
            }
            let own = &mut changes[group as usize * parts..];
            own[first as usize] =
                (own[first as usize].0 + count, longer(own[first as usize].1, Some(row)));
            own[placed.part[row] as usize].0 -= count;
        }
        let mut crossing = Vec::new();
        for own in changes.chunks(parts) {
            let (mut count, mut longest) = (0.0, None);
            for (part, &(change, row)) in (0..).zip(own) {
                (count, longest) = (count + change, longer(longest, row));
                crossing
                    .extend(longest.filter(|_| count > 0.0).map(|row| (row as u32, part, count)));
            }
        }
        crossing
    }

    /// Refuses near-ties around a part's end that are not all one time, since some of them might
    /// belong to the next. `times` are the exits and entries of that end's stratum.
    pub fn check_end(&self, part: usize, times: &[f64]) -> Result<()> {
        let (end, tolerance) = (self.ends[part].1, self.tolerance.0);
        let near = || times.iter().copied().filter(|time| (time - end).abs() <= tolerance * end);
        let (least, greatest) = (near().fold(f64::INFINITY, f64::min), near().fold(0.0, f64::max));
        if self.tolerance.separates(least, greatest) && near().any(|time| time.fract() != 0.0) {
            refuse!(
                "the times near {end} form a chain, each within the tolerance of the next, which \
                 data read in pieces cannot merge as they would be in memory. Round the times in \
                 the query, or keep them all apart with Surv(..., tolerance=0)"
            );
        }
        Ok(())
    }
}
