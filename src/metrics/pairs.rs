//! Each row's partners in comparable pairs: an event, and a row that is at risk at its time and
//! has no event then.
//!
//! Rows are visited by rising risk and added to a tree over their stratum's event times, which so
//! holds the partners of lower risk. One sweep finds each event's survivors, and another the
//! events that each row survived. With few distinct times the tree stays in the nearest cache.

use std::ops::Range;

use bytemuck::Zeroable;

use super::digits::Digit;
use super::prefix_sums::{Count, PrefixSums, Totals, Tree};
use crate::data::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;
use crate::numeric::sort::{self, Keyed, key_of};
use crate::risk::{Exit, Spans};

/// The mass that one unit of a row's mass is paired with.
#[derive(Clone, Copy, Zeroable)]
pub struct Partners {
    /// That of lower risk less that of higher.
    pub net: f64,
    pub all: f64,
}

/// The mass of pairs, by whether the partner's risk is the lower.
#[derive(Clone, Copy, Default)]
pub struct Split {
    pub lower: f64,
    pub equal: f64,
    pub higher: f64,
}

impl Split {
    #[inline(always)]
    fn add(&mut self, factor: f64, other: Self) {
        self.lower += factor * other.lower;
        self.equal += factor * other.equal;
        self.higher += factor * other.higher;
    }
}

/// The rows that are at risk at some step, by stratum and then risk.
pub struct Ranked<'a> {
    /// Keyed by risk. The tag is one past the last step that the row survives, doubled, plus 1
    /// if it has its event at the next.
    pub rows: Vec<Keyed>,
    /// Where each stratum's rows start, and last the number of rows.
    starts: Vec<usize>,
    first: Option<Vec<u32>>,
    mass: Option<Vec<f64>>,
    spans: &'a Spans,
    /// What a pair counts for at each step, unless that is 1.
    step_weights: Option<&'a [f64]>,
}

impl<'a> Ranked<'a> {
    pub fn new(
        sample: &Sample,
        risk: &[f64],
        spans: &'a Spans,
        step_weights: Option<&'a [f64]>,
    ) -> Self {
        let mut rows = sort::sort(parallel::map(parallel::parts(risk.len(), GRAIN), |part| {
            let mut items = Vec::with_capacity(part.len());
            for row in part.filter(|&row| spans.exit[row] != Exit::NEVER) {
                let (exit, key) = (spans.exit[row], key_of(risk[row]));
                let tag = 2 * exit.end() as u32 - u32::from(exit.is_event());
                items.push(Keyed { key, row: row as u32, tag });
            }
            items
        }));
        let mut starts = vec![0, rows.len()];
        if sample.strata.len() > 1 {
            let strata = gather(&rows, &sample.strata.indices());
            let mut grouped = bytemuck::zeroed_vec(rows.len());
            let put = |i: usize, to: usize| grouped[to] = rows[i];
            starts = sort::place(rows.len(), sample.strata.len(), |i| strata[i] as usize, put);
            rows = grouped;
        }
        let first = spans.first.as_ref().map(|first| gather(&rows, first));
        let mass = sample.mass.as_ref().map(|mass| gather(&rows, &mass.values()));
        Self { rows, starts, first, mass, spans, step_weights }
    }

    /// Each event's partners among its survivors, and all pairs by the survivor's risk.
    pub fn survivors(&self) -> (Vec<Partners>, Split) {
        self.partners::<true>(self.mass.as_deref())
    }

    /// Each row's partners among the events that it survived.
    pub fn events_survived(&self) -> Vec<Partners> {
        let weighted: Option<Vec<f64>> = self.step_weights.map(|_| {
            (0..self.rows.len()).map(|place| self.mass(place) * self.event_weight(place)).collect()
        });
        self.partners::<false>(weighted.as_deref().or(self.mass.as_deref())).0
    }

    #[inline(always)]
    fn mass(&self, place: usize) -> f64 {
        self.mass.as_ref().map_or(1.0, |mass| mass[place])
    }

    /// What the pairs count for in which a row is the event.
    #[inline(always)]
    fn event_weight(&self, place: usize) -> f64 {
        let tag = self.rows[place].tag as usize;
        // A censored row's step may be one past the last.
        let weight = self.step_weights.and_then(|weights| weights.get(tag / 2)).unwrap_or(&1.0);
        f64::from(tag as u32 & 1) * weight
    }

    /// The sweep, in which each row counts as a partner for its one of `masses`, or for 1.
    fn partners<const OF_EVENTS: bool>(&self, masses: Option<&[f64]>) -> (Vec<Partners>, Split) {
        let mut partners = bytemuck::zeroed_vec(self.rows.len());
        let digits: Vec<Digit> = masses.into_iter().flat_map(Digit::all).collect();
        let batches = self.batches();
        let bounds: Vec<usize> = batches.iter().map(|&stratum| self.starts[stratum]).collect();
        let tasks = batches.windows(2).zip(parallel::split_mut(&mut partners, &bounds));
        let parts = parallel::map(tasks, |(batch, out)| {
            let strata = batch[0]..batch[1];
            let Some(masses) = masses else {
                return self.sweep::<OF_EVENTS, i32>(strata, |_| 1, 1.0, out);
            };
            let mut pairs = Split::default();
            for digit in &digits {
                let amount = |place: usize| digit.of(masses[place]);
                let part = self.sweep::<OF_EVENTS, i64>(strata.clone(), amount, digit.unit(), out);
                pairs.add(1.0, part);
            }
            pairs
        });
        let mut pairs = Split::default();
        parts.into_iter().for_each(|part| pairs.add(1.0, part));
        (partners, pairs)
    }

    /// The strata at which the threads' tasks start, and last the number of strata.
    fn batches(&self) -> Vec<usize> {
        let firsts = parallel::parts(self.rows.len(), GRAIN).map(|part| part.start);
        let mut batches: Vec<usize> =
            firsts.map(|first| self.starts.partition_point(|&start| start < first)).collect();
        batches.push(self.starts.len() - 1);
        batches.dedup();
        batches
    }

    /// Adds to `out` the partners of the rows of `strata`, each counting as `amount` × `unit`.
    fn sweep<const OF_EVENTS: bool, T: Count>(
        &self,
        strata: Range<usize>,
        amount: impl Fn(usize) -> T,
        unit: f64,
        out: &mut [Partners],
    ) -> Split {
        let (mut seen, mut all, mut lower) = (Tree::default(), Totals::default(), Vec::new());
        let origin = self.starts[strata.start];
        vectorised!({
            let mut pairs = Split::default();
            for stratum in strata {
                let (mut start, end) = (self.starts[stratum], self.starts[stratum + 1]);
                let side = Side::<OF_EVENTS> {
                    rows: &self.rows,
                    first: self.first.as_deref(),
                    steps: self.spans.starts[stratum]..self.spans.starts[stratum + 1],
                };
                seen.reset(side.steps.len() + 1);
                all.reset(side.steps.len() + 1);
                for place in start..end {
                    side.add(&mut all, place, amount(place));
                }
                all.accumulate();
                while start < end {
                    let (key, mut next) = (self.rows[start].key, start + 1);
                    if next == end || self.rows[next].key != key {
                        let lower = side.partners(&seen, start);
                        side.add(&mut seen, start, amount(start));
                        let sums = [lower, lower, side.partners(&all, start)];
                        let out = &mut out[start - origin];
                        self.record::<OF_EVENTS, T>(start, sums, unit, out, &mut pairs);
                        start = next;
                        continue;
                    }
                    while next < end && self.rows[next].key == key {
                        next += 1;
                    }
                    lower.resize(next - start, T::default());
                    for (place, lower) in (start..next).zip(&mut lower) {
                        *lower = side.partners(&seen, place);
                    }
                    for place in start..next {
                        side.add(&mut seen, place, amount(place));
                    }
                    for (place, &lower) in (start..next).zip(&lower) {
                        let sums = [lower, side.partners(&seen, place), side.partners(&all, place)];
                        let out = &mut out[place - origin];
                        self.record::<OF_EVENTS, T>(place, sums, unit, out, &mut pairs);
                    }
                    start = next;
                }
            }
            pairs
        })
    }

    /// Takes a row's partners of lower risk, of no higher risk, and of any.
    #[inline(always)]
    fn record<const OF_EVENTS: bool, T: Count>(
        &self,
        place: usize,
        [lower, through, all]: [T; 3],
        unit: f64,
        out: &mut Partners,
        pairs: &mut Split,
    ) {
        let scale = if OF_EVENTS { unit * self.event_weight(place) } else { unit };
        let (equal, higher) = (through - lower, all - through);
        out.net += scale * (lower - higher).to_f64();
        out.all += scale * all.to_f64();
        if OF_EVENTS {
            let own =
                Split { lower: lower.to_f64(), equal: equal.to_f64(), higher: higher.to_f64() };
            pairs.add(scale * self.mass(place), own);
        }
    }
}

/// Where a stratum's rows lie in a tree. A row survives the steps from its first up to, but not
/// including, its end, which for an event is its own step. So no row is its own partner.
///
/// The partners of events are added by steps counted backwards: those below a step survive it.
struct Side<'a, const OF_EVENTS: bool> {
    rows: &'a [Keyed],
    first: Option<&'a [u32]>,
    steps: Range<usize>,
}

impl<const OF_EVENTS: bool> Side<'_, OF_EVENTS> {
    #[inline(always)]
    fn position(&self, step: u32) -> usize {
        if OF_EVENTS { self.steps.end - step as usize } else { step as usize - self.steps.start }
    }

    #[inline(always)]
    fn add<T: Count>(&self, sums: &mut impl PrefixSums<T>, place: usize, amount: T) {
        let tag = self.rows[place].tag;
        let counted = -T::from(OF_EVENTS || tag & 1 == 1);
        sums.add(self.position(tag / 2), amount & counted);
        if OF_EVENTS && let Some(first) = self.first {
            sums.add(self.position(first[place]), -amount);
        }
    }

    #[inline(always)]
    fn partners<T: Count>(&self, sums: &impl PrefixSums<T>, place: usize) -> T {
        let partners = sums.below(self.position(self.rows[place].tag / 2));
        match self.first {
            Some(first) if !OF_EVENTS => partners - sums.below(self.position(first[place])),
            _ => partners,
        }
    }
}

/// The values of the sample's rows in the order of `rows`.
pub fn gather<T: Copy + Zeroable + Send + Sync>(rows: &[Keyed], values: &[T]) -> Vec<T> {
    let mut gathered = bytemuck::zeroed_vec(rows.len());
    parallel::fill(&mut gathered, GRAIN, |part, out| {
        out.iter_mut().zip(&rows[part]).for_each(|(out, item)| *out = values[item.row as usize]);
    });
    gathered
}
