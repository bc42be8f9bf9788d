//! The numbers of subjects and of events in each level of a category.

use std::collections::HashSet;

use super::column::BLOCK;
use super::labels::Labels;
use super::sample::Sample;
use crate::numeric::parallel;
use crate::numeric::simd::to_index;

/// Both count a row as often as its count, and ignore weights.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub n: f64,
    pub n_events: f64,
}

/// A subject counts once in each level that any of its rows has. Given the code of a `cause`, only
/// its events count.
pub fn level_sizes(sample: &Sample, levels: &Labels, cause: Option<usize>) -> Vec<Size> {
    let event = match sample.cause.as_ref().zip(cause) {
        Some((causes, code)) => sample.event.zip(&causes.indicator(code), |event, own| event * own),
        None => sample.event.clone(),
    };
    let counts = sample.or_ones(&sample.counts);
    let mut seen = sample.subjects.as_ref().map(|subjects| Seen::new(&subjects.id));
    let mut sizes = vec![Size::default(); levels.len()];
    let (mut codes, mut events, mut counts) =
        (levels.codes.reader(), event.reader(), counts.reader());
    for rows in parallel::blocks(0..sample.len(), BLOCK) {
        let codes = rows.clone().zip(codes.read(rows.clone()));
        for (((row, &code), event), count) in
            codes.zip(events.read(rows.clone())).zip(counts.read(rows))
        {
            let level = to_index(code);
            let is_new = seen.as_mut().is_none_or(|seen| seen.insert(row, level));
            let size = &mut sizes[level as usize];
            size.n += f64::from(is_new) * count;
            size.n_events += event * count;
        }
    }
    sizes
}

/// The levels in which each subject has been met. Most have just one, which needs no hashing.
struct Seen {
    subject_of_row: Vec<u32>,
    first: Vec<Option<u32>>,
    others: HashSet<(u32, u32)>,
}

impl Seen {
    fn new(id: &Labels) -> Self {
        Self { subject_of_row: id.indices(), first: vec![None; id.len()], others: HashSet::new() }
    }

    /// Whether the row's subject is new to the level.
    fn insert(&mut self, row: usize, level: u32) -> bool {
        let subject = self.subject_of_row[row];
        match self.first[subject as usize] {
            None => self.first[subject as usize].replace(level).is_none(),
            Some(first) => first != level && self.others.insert((subject, level)),
        }
    }
}
