//! Cutting follow-up into pieces (start, stop], and finding the change that is in force in each.
//!
//! A *span* is the follow-up of one row. Only times and row numbers are handled here, so that the
//! columns that go with them can be of any type.

use bytemuck::Zeroable;

use crate::data::{BLOCK, Column};
use crate::numeric::{parallel, sort};
use crate::time::Tolerance;

const SUBJECTS_A_BLOCK: usize = 4096;

/// The pieces of each span in turn.
#[derive(Default)]
pub struct Pieces {
    pub span: Vec<u32>,
    pub start: Vec<f64>,
    pub stop: Vec<f64>,
    /// Whether it ends its span.
    pub last: Vec<bool>,
}

impl Pieces {
    /// Cuts every span at the same times, which may be in any order.
    pub fn split(start: &[f64], stop: &[f64], mut cuts: Vec<f64>, tolerance: Tolerance) -> Self {
        cuts.sort_unstable_by(f64::total_cmp);
        let cuts: Vec<f64> = cuts.into_iter().map(tolerance.merger()).collect();
        let mut pieces = Self::default();
        for (span, (&start, &stop)) in start.iter().zip(stop).enumerate() {
            let later = &cuts[cuts.partition_point(|&cut| cut <= start)..];
            pieces.cut(span, start, stop, later.iter().copied(), tolerance);
        }
        pieces
    }

    /// Adds a span's pieces. A time of the rising `cuts` that is the same as an end makes none.
    fn cut(
        &mut self,
        span: usize,
        start: f64,
        stop: f64,
        cuts: impl Iterator<Item = f64>,
        tolerance: Tolerance,
    ) {
        let mut from = start;
        for cut in cuts.take_while(|&cut| cut < stop) {
            if from < cut && tolerance.before(start, cut) && tolerance.before(cut, stop) {
                self.push(span, std::mem::replace(&mut from, cut), cut, false);
            }
        }
        self.push(span, from, stop, true);
    }

    fn push(&mut self, span: usize, start: f64, stop: f64, last: bool) {
        self.span.push(span as u32);
        self.start.push(start);
        self.stop.push(stop);
        self.last.push(last);
    }
}

/// A row of the table of changes.
#[derive(Clone, Copy, Zeroable)]
pub struct Change {
    pub row: u32,
    pub subject: u32,
    pub time: f64,
}

impl Change {
    /// The rows that have both a subject and a time.
    pub fn all(subject: &Column, time: &Column) -> Vec<Self> {
        let mut changes = Vec::with_capacity(time.len());
        let (mut subjects, mut times) = (subject.reader(), time.reader());
        for rows in parallel::blocks(0..time.len(), BLOCK) {
            let pairs = subjects.read(rows.clone()).iter().zip(times.read(rows.clone()));
            for (row, (&subject, &time)) in rows.zip(pairs) {
                if !(subject.is_nan() || time.is_nan()) {
                    changes.push(Self { row: row as u32, subject: subject as u32, time });
                }
            }
        }
        changes
    }
}

/// Spans that are cut at their subjects' changes.
pub struct History {
    /// Those that can apply, in order of subject and time. Tied times have been made equal.
    changes: Vec<Change>,
    /// One for each piece.
    seen: Vec<Seen>,
}

/// The changes `first..end` are those that a piece has seen when it starts.
struct Seen {
    first: u32,
    end: u32,
    /// The end if those at time 0 are included.
    end_at_zero: u32,
}

impl History {
    /// Subjects are numbered from 0, and each span has one. A change at or after its subject's exit
    /// is ignored, except at time 0.
    pub fn new(
        subject: &[u32],
        start: &[f64],
        stop: &[f64],
        mut changes: Vec<Change>,
        tolerance: Tolerance,
    ) -> (Self, Pieces) {
        let n_subjects = subject.iter().max().map_or(0, |&last| last as usize + 1);
        changes.retain(|change| (change.subject as usize) < n_subjects);
        // Gathering neighbouring subjects first keeps the second sort's writes within the cache.
        let block = |change: &Change| change.subject as usize / SUBJECTS_A_BLOCK;
        let (near, _) = sort::group(&changes, n_subjects.div_ceil(SUBJECTS_A_BLOCK), block);
        let subject_of = |i: usize| near[i].subject as usize;
        let mut starts =
            sort::place(near.len(), n_subjects, subject_of, |i, to| changes[to] = near[i]);
        drop(near);
        let mut exits = vec![f64::NAN; n_subjects];
        for (&subject, &stop) in subject.iter().zip(stop) {
            exits[subject as usize] = stop.max(exits[subject as usize]);
        }
        for own in parallel::split_mut(&mut changes, &starts) {
            own.sort_by(|a, b| (a.time + 0.0).total_cmp(&(b.time + 0.0)));
        }
        changes.retain(|change| {
            let exit = exits[change.subject as usize];
            tolerance.before(change.time, exit) || (change.time == 0.0 && !exit.is_nan())
        });
        starts.fill(0);
        for own in changes.chunk_by_mut(|a, b| a.subject == b.subject) {
            let mut merged = tolerance.merger();
            own.iter_mut().for_each(|change| change.time = merged(change.time + 0.0));
            starts[own[0].subject as usize + 1] = own.len();
        }
        (0..n_subjects).for_each(|subject| starts[subject + 1] += starts[subject]);

        let (mut pieces, mut seen) = (Pieces::default(), Vec::new());
        for (span, ((&subject, &start), &stop)) in subject.iter().zip(start).zip(stop).enumerate() {
            let first = starts[subject as usize];
            let own = &changes[first..starts[subject as usize + 1]];
            let end_at_zero = first + own.partition_point(|change| change.time <= 0.0);
            // A span that starts before the origin has seen every change before the origin.
            let mut count = own.partition_point(|c| c.time < 0.0 || c.time <= start);
            count += own[count..].iter().take_while(|c| tolerance.same(start, c.time)).count();
            pieces.cut(span, start, stop, own[count..].iter().map(|c| c.time), tolerance);
            for &from in &pieces.start[seen.len()..] {
                count += own[count..].iter().take_while(|change| change.time <= from).count();
                let [first, end, end_at_zero] =
                    [first, first + count, end_at_zero].map(|i| i as u32);
                seen.push(Seen { first, end, end_at_zero: end_at_zero.max(end) });
            }
        }
        (Self { changes, seen }, pieces)
    }

    /// For each piece, the row of the latest change that it has seen and that `gives` a value.
    /// Where `at_zero`, it has seen those at time 0 too.
    pub fn in_force(
        &self,
        gives: &Column,
        at_zero: bool,
    ) -> impl Iterator<Item = Option<u32>> + use<'_> {
        let gives = test_of(gives);
        // For each number of changes, one more than the place of the last that gives a value.
        let mut latest = vec![0; self.changes.len() + 1];
        for (i, change) in self.changes.iter().enumerate() {
            latest[i + 1] = if gives(change) { i as u32 + 1 } else { latest[i] };
        }
        self.seen.iter().map(move |seen| {
            let place = latest[if at_zero { seen.end_at_zero } else { seen.end } as usize];
            (place > seen.first).then(|| self.changes[place as usize - 1].row)
        })
    }

    /// The successive changes that both give a value, for one subject at one time.
    pub fn ties(&self, gives: &Column) -> Vec<[Change; 2]> {
        let gives = test_of(gives);
        let mut given = self.changes.iter().filter(|change| gives(change));
        let Some(mut earlier) = given.next() else { return Vec::new() };
        let pairs = given.map(|later| [*std::mem::replace(&mut earlier, later), *later]);
        pairs.filter(|[a, b]| a.subject == b.subject && a.time == b.time).collect()
    }
}

/// Whether a change's row has a 1. Rows are asked for in no order, and as bits they stay in cache.
fn test_of(flags: &Column) -> impl Fn(&Change) -> bool {
    let mut words = vec![0u64; flags.len().div_ceil(64)];
    flags.scan(|row, flag| {
        words[row / 64] |= u64::from(flag == 1.0) << (row % 64);
        true
    });
    move |change| words[change.row as usize / 64] >> (change.row % 64) & 1 == 1
}
