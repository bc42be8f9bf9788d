//! The rows that can be in a pair, by stratum and then risk.

use std::ops::Range;

use crate::data::Sample;
use crate::numeric::simd::to_index;
use crate::numeric::sort::{self, Items, Keyed, gather, key_of};
use crate::risk::{Exit, Spans};

/// A row's *place* is its index in `rows`.
pub struct Ranked<'a> {
    /// Keyed by risk. The tag is one past the last event time that the row survives, doubled, plus
    /// 1 if it has its event at the next.
    pub rows: Vec<Keyed>,
    /// Where each stratum's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    /// The first event time of each place, where rows enter late.
    pub first: Option<Vec<u32>>,
    pub mass: Option<Vec<f64>>,
    pub spans: &'a Spans,
    /// What a pair counts for at each event time, unless that is 1.
    pub step_weights: Option<&'a [f64]>,
}

impl<'a> Ranked<'a> {
    pub fn new(
        sample: &Sample,
        risk: &[f64],
        spans: &'a Spans,
        step_weights: Option<&'a [f64]>,
    ) -> Self {
        let (rows, starts) = sorted(sample, risk, spans);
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
        // A censored row's event time may be one past the last.
        let weight = self.step_weights.and_then(|weights| weights.get(tag as usize / 2));
        f64::from(tag & 1) * weight.unwrap_or(&1.0)
    }
}

/// The rows that are at risk at some event time, by stratum and then risk.
fn sorted(sample: &Sample, risk: &[f64], spans: &Spans) -> (Vec<Keyed>, Vec<usize>) {
    sort::sort_groups(sample.len(), sample.strata.len(), || {
        let mut strata = sample.strata.codes.reader();
        move |rows: Range<usize>, out: &mut Items| {
            for ((row, &exit), &stratum) in
                rows.clone().zip(&spans.exit[rows.clone()]).zip(strata.read(rows))
            {
                if exit != Exit::NEVER {
                    let tag = 2 * exit.end() as u32 - u32::from(exit.is_event());
                    out.items.push(Keyed { key: key_of(risk[row]), row: row as u32, tag });
                    out.groups.push(to_index(stratum));
                }
            }
        }
    })
}
