//! The rows that can be in a pair, by stratum and then risk.

use std::ops::Range;

use bytemuck::Zeroable;

use crate::data::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::sort::{self, Keyed, key_of};
use crate::risk::{Exit, Spans};

/// A row's *place* is its index in `rows`.
pub struct Ranked<'a> {
    /// Keyed by risk. The tag is one past the last step that the row survives, doubled, plus 1
    /// if it has its event at the next.
    pub rows: Vec<Keyed>,
    /// Where each stratum's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    /// The first step of each place, where rows enter late.
    pub first: Option<Vec<u32>>,
    pub mass: Option<Vec<f64>>,
    pub spans: &'a Spans,
    /// What a pair counts for at each step, unless that is 1.
    pub step_weights: Option<&'a [f64]>,
}

impl<'a> Ranked<'a> {
    pub fn new(
        sample: &Sample,
        risk: &[f64],
        spans: &'a Spans,
        step_weights: Option<&'a [f64]>,
    ) -> Self {
        let (rows, starts) = match sample.strata.len() {
            1 => {
                let rows = sorted(spans, |row| key_of(risk[row]));
                let starts = vec![0, rows.len()];
                (rows, starts)
            }
            _ => within_strata(sample, risk, spans),
        };
        let first = spans.first.as_ref().map(|first| gather(&rows, first));
        let mass = sample.mass.as_ref().map(|mass| gather(&rows, &mass.values()));
        Self { rows, starts, first, mass, spans, step_weights }
    }

    #[inline(always)]
    pub fn mass(&self, place: usize) -> f64 {
        self.mass.as_ref().map_or(1.0, |mass| mass[place])
    }

    /// What the pairs count for in which a row is the event.
    #[inline(always)]
    pub fn event_weight(&self, place: usize) -> f64 {
        let tag = self.rows[place].tag;
        // A censored row's step may be one past the last.
        let weight = self.step_weights.and_then(|weights| weights.get(tag as usize / 2));
        f64::from(tag & 1) * weight.unwrap_or(&1.0)
    }
}

/// The rows that are at risk at some step, in the order of `key`.
fn sorted(spans: &Spans, key: impl Fn(usize) -> u64 + Sync) -> Vec<Keyed> {
    sort::sort(parallel::map(parallel::parts(spans.exit.len(), GRAIN), |part| {
        let mut items = Vec::with_capacity(part.len());
        for (row, &exit) in part.clone().zip(&spans.exit[part]) {
            if exit != Exit::NEVER {
                let tag = 2 * exit.end() as u32 - u32::from(exit.is_event());
                items.push(Keyed { key: key(row), row: row as u32, tag });
            }
        }
        items
    }))
}

/// Grouping first leaves many small sorts, each within the cache.
fn within_strata(sample: &Sample, risk: &[f64], spans: &Spans) -> (Vec<Keyed>, Vec<usize>) {
    let strata = sample.strata.indices();
    let mut rows = sorted(spans, |row| strata[row].into());
    let mut starts = vec![0; sample.strata.len() + 1];
    rows.iter().for_each(|item| starts[item.key as usize + 1] += 1);
    (1..starts.len()).for_each(|stratum| starts[stratum] += starts[stratum - 1]);
    each_batch(&starts, &mut rows, |strata, rows| {
        rows.iter_mut().for_each(|item| item.key = key_of(risk[item.row as usize]));
        for rows in parallel::split_mut(rows, &starts[strata.start..=strata.end]) {
            if rows.len() < GRAIN / 8 {
                rows.sort_unstable_by_key(|item| item.key);
            } else {
                rows.copy_from_slice(&sort::sort(rows.chunks(GRAIN).map(Vec::from).collect()));
            }
        }
    });
    (rows, starts)
}

/// Shares out whole strata, which begin at `starts`, each batch with its part of `values`.
pub fn each_batch<T: Send, R: Send>(
    starts: &[usize],
    values: &mut [T],
    work: impl Fn(Range<usize>, &mut [T]) -> R + Sync,
) -> Vec<R> {
    let cuts = parallel::parts(values.len(), GRAIN).map(|part| part.start);
    let mut firsts: Vec<_> = cuts.map(|cut| starts.partition_point(|&start| start < cut)).collect();
    firsts.push(starts.len() - 1);
    firsts.dedup();
    let bounds: Vec<usize> = firsts.iter().map(|&stratum| starts[stratum]).collect();
    let tasks = firsts.windows(2).zip(parallel::split_mut(values, &bounds));
    parallel::map(tasks, |(strata, values)| work(strata[0]..strata[1], values))
}

/// The values of the sample's rows in the order of `rows`.
pub fn gather<T: Copy + Zeroable + Send + Sync>(rows: &[Keyed], values: &[T]) -> Vec<T> {
    let mut gathered = bytemuck::zeroed_vec(rows.len());
    parallel::fill(&mut gathered, GRAIN, |part, out| {
        out.iter_mut().zip(&rows[part]).for_each(|(out, item)| *out = values[item.row as usize]);
    });
    gathered
}
