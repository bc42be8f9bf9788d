//! The residuals of a Cox fit, for one unit of each row's mass.

use serde::Deserialize;

use super::fit::CoxFit;
use super::likelihood::Likelihood;
use super::risk_sets::RiskSets;
use super::scores::{Fitted, Row, Scores};
use crate::data::{Design, Sample};
use crate::error::Result;
use crate::numeric::matrix::{add_scaled, dot};
use crate::numeric::newton::Status;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::block_rows;
use crate::numeric::sort::{key_of, sort_keys};
use crate::risk::Spans;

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
    pub(crate) fn residuals(&self, sample: &Sample, kind: Residual) -> Result<Residuals> {
        let (design, spans) =
            (&Design::new(sample, &self.options.covariates)?, &Spans::new(sample)?);
        let (beta, width) = (&self.estimates.beta, design.width());
        let scalar = matches!(kind, Residual::Martingale | Residual::Deviance);
        let mut likelihood = Likelihood::new(sample, design, spans, self.options.ties);
        let sets = RiskSets::new(&mut likelihood, beta, &self.estimates.free(), !scalar);
        let event_mass = likelihood.steps.total_mass;
        drop(likelihood);
        let scores = Scores::new(Fitted { sample, design, spans }, &sets, beta, None);
        let weights =
            sample.weights.as_ref().filter(|_| kind == Residual::Dfbeta).map(|w| w.values());
        let transform = |out: &mut [f64], factor: f64, residual: &[f64]| {
            for (j, out) in out.iter_mut().enumerate() {
                let known = self.estimates.status[j] == Status::Ok;
                *out = if known {
                    factor * dot(self.inverse_information.row(j), residual)
                } else {
                    f64::NAN
                };
            }
        };

        let mut columns =
            by_row(&scores, design, if scalar { 1 } else { width }, |row, out, spare| {
                let event = f64::from(row.exit.is_event());
                match kind {
                    Residual::Martingale => out[0] = event - scores.residual(row, &mut []),
                    Residual::Deviance => out[0] = deviance(&scores, row),
                    Residual::Score => _ = scores.residual(row, out),
                    Residual::Dfbeta => {
                        scores.residual(row, spare);
                        transform(
                            out,
                            weights.as_ref().map_or(1.0, |weights| weights[row.index]),
                            spare,
                        );
                    }
                    _ if event == 0.0 => {}
                    Residual::Schoenfeld => {
                        out.fill(0.0);
                        scores.add_schoenfeld(row, 1.0, out);
                    }
                    Residual::ScaledSchoenfeld => {
                        spare.fill(0.0);
                        scores.add_schoenfeld(row, 1.0, spare);
                        transform(out, event_mass, spare);
                        add_scaled(out, 1.0, beta);
                    }
                }
            });
        if !matches!(kind, Residual::Schoenfeld | Residual::ScaledSchoenfeld) {
            return Ok(Residuals { events: None, columns });
        }
        let events: Vec<u32> =
            (0..sample.len() as u32).filter(|&row| spans.exit[row as usize].is_event()).collect();
        let time = |row: u32| spans.times[spans.exit[row as usize].end() - 1];
        let sorted = sort_keys(events.len(), |i| key_of(time(events[i])));
        let rows: Vec<u32> = sorted.iter().map(|item| events[item.row as usize]).collect();
        let gather = |column: &mut Vec<f64>| {
            *column = rows.iter().map(|&row| column[row as usize]).collect()
        };
        match rows.len() < GRAIN {
            true => columns.iter_mut().for_each(gather),
            false => _ = parallel::map(&mut columns, gather),
        }
        let times = sorted.iter().map(|item| crate::numeric::sort::value_of(item.key)).collect();
        Ok(Residuals { events: Some((rows, times)), columns })
    }
}

fn deviance(scores: &Scores<'_>, row: &Row<'_>) -> f64 {
    /// Below this, a difference of totals has too few digits for a logarithm or a root.
    const FEW_EXPECTED: f64 = 1e-7;
    let mut expected = scores.residual(row, &mut []);
    let log = (expected < FEW_EXPECTED && row.exit.end() > 0).then(|| scores.log_expected(row));
    expected = log.map_or(expected, f64::exp);
    let martingale = f64::from(row.exit.is_event()) - expected;
    let half = match row.exit.is_event() {
        true => -martingale - log.unwrap_or_else(|| expected.ln()),
        false => expected,
    };
    (2.0 * half.max(0.0)).sqrt().copysign(martingale) + 0.0
}

/// `width` columns, of which `write(row, values, spare room)` gives one row's values.
fn by_row(
    scores: &Scores<'_>,
    design: &Design,
    width: usize,
    write: impl Fn(&Row<'_>, &mut [f64], &mut [f64]) + Sync,
) -> Vec<Vec<f64>> {
    let mut columns: Vec<Vec<f64>> = (0..width).map(|_| vec![0.0; design.len]).collect();
    let size = parallel::part_len(design.len, GRAIN);
    let mut chunks: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(size)).collect();
    let parts = parallel::parts(design.len, GRAIN)
        .map(|part| (part, chunks.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    parallel::map(parts, |(part, mut columns)| {
        let (mut visit, mut values, mut spare) =
            (scores.visitor(), vec![0.0; width], vec![0.0; width]);
        for rows in parallel::blocks(part.clone(), block_rows(design.width())) {
            visit(rows, &mut |row| {
                write(&row, &mut values, &mut spare);
                columns
                    .iter_mut()
                    .zip(&values)
                    .for_each(|(column, &v)| column[row.index - part.start] = v);
            });
        }
    });
    columns
}
