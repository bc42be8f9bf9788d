//! The residuals of a Cox fit, for one unit of each row's mass.

use std::ops::Range;

use serde::Deserialize;

use super::fit::CoxFit;
use crate::data::{Column, Design, Sample};
use crate::engine::{Cohort, EventTimes, Likelihood, Scores};
use crate::error::Result;
use crate::numeric::newton::Status;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{SLACK, Scatter, block_rows, dot_rows};
use crate::numeric::sort::{key_of, places_where, sort_keys, value_of};
use crate::risk::{Exit, Spans};

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Residual {
    /// Events less expected events.
    Martingale,
    /// The signed root of the row's part of the deviance.
    Deviance,
    /// The row's part of the score.
    Score,
    /// About how much the row, with its weight, moves each estimate.
    Dfbeta,
    /// For an event, x less its risk set's mean.
    Schoenfeld,
    /// d·V·(Schoenfeld's residual) + β, which estimates the coefficient at the event's time.
    ScaledSchoenfeld,
}

pub struct Residuals {
    /// For residuals of events only: each one's row and time, in order of time.
    pub events: Option<(Vec<u32>, Vec<f64>)>,
    pub columns: Vec<Vec<f64>>,
}

impl CoxFit {
    /// Residuals in the sample that was fitted.
    pub fn residuals(&self, sample: &Sample, kind: Residual) -> Result<Residuals> {
        let cohort = &Cohort::new(sample, &self.options.covariates)?;
        let Cohort { design, spans, .. } = cohort;
        let (beta, width) = (&self.estimates.beta, design.width());
        let scalar = matches!(kind, Residual::Martingale | Residual::Deviance);
        let times = &EventTimes::new(sample, spans, self.options.ties);
        let sets = Likelihood::new(cohort, times).risk_sets(beta, &self.estimates.free(), !scalar);
        let (scores, event_mass) = (Scores::new(cohort, times, &sets, None), times.total_mass);
        if scalar {
            return Ok(Residuals { events: None, columns: of_events_expected(&scores, kind) });
        }
        // One column of some rows' residuals, as they are or multiplied by the inverse information.
        let column = |residuals: &[f64], j: usize, out: &mut [f64]| match kind {
            Residual::Score | Residual::Schoenfeld => {
                out.iter_mut().zip(residuals.chunks(width)).for_each(|(out, row)| *out = row[j]);
            }
            _ if self.estimates.status[j] != Status::Ok => out.fill(f64::NAN),
            _ => dot_rows(residuals, self.inverse_information.row(j), out),
        };

        if let Residual::Schoenfeld | Residual::ScaledSchoenfeld = kind {
            let (rows, times) = events_by_time(spans);
            let residuals = schoenfeld(&scores, design, &rows);
            let columns = by_blocks(rows.len(), width, width, || {
                |events: Range<usize>, j: usize, out: &mut [f64]| {
                    column(&residuals[events.start * width..], j, out);
                    if kind == Residual::ScaledSchoenfeld {
                        out.iter_mut().for_each(|out| *out = event_mass * *out + beta[j]);
                    }
                }
            });
            return Ok(Residuals { events: Some((rows, times)), columns });
        }
        let weights = sample.weights.as_ref().filter(|_| kind == Residual::Dfbeta);
        let columns = by_blocks(design.len, width, width, || {
            let (mut fill, mut weights) = (scores.filler(), weights.map(Column::reader));
            let mut residuals = vec![0.0; block_rows(width) * width + SLACK];
            move |rows: Range<usize>, j: usize, out: &mut [f64]| {
                if j == 0 {
                    fill(rows.clone(), &mut residuals[..rows.len() * width]);
                }
                column(&residuals, j, out);
                let weights = weights.as_mut().map_or(&[][..], |weights| weights.read(rows));
                out.iter_mut().zip(weights).for_each(|(out, weight)| *out *= weight);
            }
        });
        Ok(Residuals { events: None, columns })
    }
}

/// The one column of martingale or deviance residuals.
fn of_events_expected(scores: &Scores<'_>, kind: Residual) -> Vec<Vec<f64>> {
    let Cohort { design, spans, .. } = scores.cohort;
    by_blocks(design.len, 1, design.width(), || {
        let mut reader = scores.reader();
        move |rows: Range<usize>, _, out: &mut [f64]| {
            let (block, exits) = (reader.read(rows.clone()), &spans.exit[rows]);
            for (i, expected) in scores.residuals(&block, &mut []).into_iter().enumerate() {
                out[i] = match kind {
                    Residual::Martingale => f64::from(exits[i].is_event()) - expected,
                    _ => deviance(exits[i], expected, || scores.log_expected(&block.row(i))),
                };
            }
        }
    })
}

/// The rows of the events in order of time, and their times.
fn events_by_time(spans: &Spans) -> (Vec<u32>, Vec<f64>) {
    let events = places_where(spans.exit.len(), |row| spans.exit[row].is_event());
    let time = |place: usize| spans.times[spans.exit[events[place] as usize].end() - 1];
    let sorted = sort_keys(events.len(), |place| key_of(time(place)));
    sorted.iter().map(|item| (events[item.row as usize], value_of(item.key))).unzip()
}

/// The Schoenfeld residuals of all `events` in their order, row after row.
fn schoenfeld(scores: &Scores<'_>, design: &Design, events: &[u32]) -> Vec<f64> {
    let (width, mut places) = (design.width(), vec![0u32; design.len]);
    events.iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
    let mut residuals = vec![0.0; events.len() * width + SLACK];
    let shared = Scatter::new(&mut residuals);
    parallel::map(parallel::parts(design.len, GRAIN), |part| {
        let (mut reader, mut block) = (scores.reader(), Vec::new());
        for rows in parallel::blocks(part, block_rows(width)) {
            block.clear();
            let events = scores.schoenfeld(&reader.read(rows), &mut block);
            events.iter().for_each(|&row| shared.prefetch_row(places[row] as usize, width));
            for (&row, residual) in events.iter().zip(block.chunks(width.max(1))) {
                shared.write(places[row] as usize * width, residual);
            }
        }
    });
    residuals
}

/// `precise_log()` gives the logarithm of `expected`, however small that is.
fn deviance(exit: Exit, mut expected: f64, precise_log: impl FnOnce() -> f64) -> f64 {
    /// Below this, a difference of totals has too few digits for a logarithm or a root.
    const FEW_EXPECTED: f64 = 1e-7;
    let log = (expected < FEW_EXPECTED && exit != Exit::NEVER).then(precise_log);
    expected = log.map_or(expected, f64::exp);
    let martingale = f64::from(exit.is_event()) - expected;
    let half = match exit.is_event() {
        true => -martingale - log.unwrap_or_else(|| expected.ln()),
        false => expected,
    };
    (2.0 * half.max(0.0)).sqrt().copysign(martingale) + 0.0
}

/// `count` columns of `len` values, filled in blocks that suit rows of `width`. `writer()` makes,
/// for each thread, a function that is given a block's rows with each column's number and values
/// in turn.
fn by_blocks<F>(
    len: usize,
    count: usize,
    width: usize,
    writer: impl Fn() -> F + Sync,
) -> Vec<Vec<f64>>
where
    F: FnMut(Range<usize>, usize, &mut [f64]),
{
    let mut columns: Vec<Vec<f64>> = (0..count).map(|_| vec![0.0; len]).collect();
    let size = parallel::part_len(len, GRAIN);
    let mut chunks: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(size)).collect();
    let parts = parallel::parts(len, GRAIN)
        .map(|part| (part, chunks.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    parallel::map(parts, |(part, mut columns)| {
        let mut write = writer();
        for rows in parallel::blocks(part.clone(), block_rows(width)) {
            for (j, column) in columns.iter_mut().enumerate() {
                write(rows.clone(), j, &mut column[rows.start - part.start..][..rows.len()]);
            }
        }
    });
    columns
}
