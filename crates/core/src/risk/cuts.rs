//! Parts that each hold a range of the order by stratum, then time, and who is at risk in each.
//!
//! A row goes to the part of its exit. It *crosses* the earlier parts through which it is at risk,
//! and leaves a censored copy in the part within which it enters. Only the stratum that a cut falls
//! in can cross that cut, so each part has at most one set of rows crossing it.

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::time::Tolerance;

/// A stratum's key, which is any number that puts the strata in one order, and a time.
pub type Position = (u64, f64);

#[derive(Serialize, Deserialize)]
pub struct Cuts {
    /// Where each part but the last ends.
    pub ends: Vec<Position>,
    /// The latest time that is the same as each of those.
    edges: Vec<Position>,
    tolerance: Tolerance,
}

/// Where some rows go.
#[derive(Default)]
pub struct Placed {
    pub part: Vec<u32>,
    /// The first part that each row crosses, if it crosses any.
    pub first: Vec<Option<u32>>,
    /// The rows that leave a copy, each with the part that gets it.
    pub copies: Vec<(u32, u32)>,
}

impl Cuts {
    /// `ends` rise.
    pub fn new(ends: Vec<Position>, tolerance: Tolerance) -> Self {
        let edge = |&(key, time): &Position| {
            // Two different whole numbers are never one time.
            let most = if time.fract() == 0.0 { time + 0.5 } else { f64::INFINITY };
            (key, (time * (1.0 + tolerance.0)).min(most))
        };
        Self { edges: ends.iter().map(edge).collect(), ends, tolerance }
    }

    /// The part that holds a position, and whether that is at the part's very end.
    fn find(&self, position: Position) -> (usize, bool) {
        let part = self.edges.partition_point(|&edge| edge < position);
        (part, self.ends.get(part).is_some_and(|&end| position >= end))
    }

    /// The first part that has times of a stratum.
    fn first_of(&self, key: u64) -> usize {
        self.ends.partition_point(|end| end.0 < key)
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
                // A time so common that several cuts fall on it leaves empty ranges, which share
                // out the rows that are censored then.
                let choices = self.ends.partition_point(|&end| end <= (key, time)) - part + 1;
                part += (lots[row] / 2 % choices as u64) as usize;
            }
            let entry = entries.as_ref().map_or(-1.0, |entries| entries[row]);
            let mut first = self.first_of(key);
            if entry > 0.0 || (entry == 0.0 && !inclusive) {
                let (entered, at_end) = self.find((key, entry));
                // Whoever enters at a cut's own time is not at risk before the next part.
                if entered < part && (inclusive || !at_end) {
                    placed.copies.push((row as u32, entered as u32));
                }
                first = entered + 1;
            }
            placed.part.push(part as u32);
            placed.first.push((first < part).then_some(first as u32));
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
            let Some(first) = placed.first[row] else { continue };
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
