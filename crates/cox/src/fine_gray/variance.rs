//! The middle of the sandwich: the squares of each row's influence η + ψ on the score.
//!
//! η is the row's score residual. ψ = ∫ q/n dMᶜ is its effect through G, where Mᶜ is its censoring
//! martingale, and q(u) sums (x − x̄) × expected events over the event times that follow the
//! censorings at u and the competing events that precede them.
//!
//! Rows that leave in the same way between the same censorings have the same ψ, and so share a row
//! of its table. Each time has one such row for its censorings, and a run of times one for its
//! events.

use std::ops::Range;

use crate::data::{Column, Sample, Units};
use crate::driver::ScoreCovariance;
use crate::engine::Scores;
use crate::metrics::{Censoring, CensoringTies};
use crate::numeric::log_sums::LogSum;
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::fours::add_row;
use crate::numeric::simd::{block_rows, prefetch, prefetch_row, vectorised};
use crate::numeric::sort;

pub struct Influences<'a> {
    /// The rows, with an event of any cause as their event.
    pub sample: &'a Sample,
    pub censoring: &'a Censoring,
    /// Each row's exit among the times of that curve.
    pub exits: &'a [u32],
    /// By what the cohort's masses differ from the sample's.
    pub early: Option<Column>,
}

/// For each row of the table, the sum of r/G over its competing events, and their mean of x.
type Competing = (Vec<LogSum>, Vec<f64>);

impl Influences<'_> {
    pub fn covariance(&self, scores: &Scores<'_>) -> ScoreCovariance {
        let (width, units) = (scores.sets.beta.len(), Units::new(self.sample));
        let (by_time, len) = self.table_rows();
        let events = self.sample.event.values();
        let ways = self.exits.iter().zip(&*events).map(|(exit, &event)| 2 * exit + event as u32);
        let places = &sort::gather(&ways.collect::<Vec<_>>(), by_time.as_flattened());
        let psi = || {
            let (parts, _) = parallel::join(
                places.len(),
                || competing(scores, places, len),
                || scores.to_come(),
            );
            self.through_censoring(scores, &by_time, parts)
        };
        let psi = &parallel::join(places.len(), psi, || scores.running()).0;
        let matrix = units.covariance(width, || {
            let (mut fill, mut early) = (scores.filler(), self.early.as_ref().map(Column::reader));
            move |rows: Range<usize>, out: &mut [f64]| {
                places[rows.clone()].iter().for_each(|&at| prefetch_row(psi, at as usize, width));
                fill(rows.clone(), out);
                let early = early.as_mut().map_or(&[][..], |early| early.read(rows.clone()));
                for (out, factor) in out.chunks_mut(width.max(1)).zip(early) {
                    out.iter_mut().for_each(|out| *out *= factor);
                }
                vectorised!(for (out, &place) in out.chunks_mut(width.max(1)).zip(&places[rows]) {
                    let ((fours, rest), psi) =
                        (out.as_chunks_mut(), &psi[place as usize * width..]);
                    add_row(fours, 1.0, psi);
                    add_scaled(rest, 1.0, &psi[width / 4 * 4..]);
                });
            }
        });
        ScoreCovariance { matrix, units: units.number(self.sample) }
    }

    /// For each time, the table's rows for its censorings and for its events; and how many rows
    /// there are. They are numbered in order of leaving.
    fn table_rows(&self) -> (Vec<[u32; 2]>, usize) {
        let (table, mut len) = (&self.censoring.table, 0);
        let order = if self.censoring.ties == CensoringTies::Together { [0, 1] } else { [1, 0] };
        let mut by_time = vec![[0; 2]; table.time.len()];
        for stratum in 0..table.n_groups() {
            let mut in_run = false;
            for (row, way) in table.rows(stratum).flat_map(|row| order.map(|way| (row, way))) {
                let is_seen = [table.n_censor[row], table.n_event[row]][way] > 0.0;
                len += u32::from(is_seen & !(in_run & (way == 1)));
                in_run = if is_seen { way == 1 } else { in_run };
                by_time[row][way] = len.saturating_sub(1);
            }
        }
        (by_time, len as usize)
    }

    /// The table of ψ, row after row. It takes the place of the first part's means.
    fn through_censoring(
        &self,
        scores: &Scores<'_>,
        by_time: &[[u32; 2]],
        mut parts: Vec<Competing>,
    ) -> Vec<f64> {
        let (table, spans, width) =
            (&self.censoring.table, &scores.cohort.spans, scores.sets.beta.len());
        let (together, to_come) =
            (self.censoring.ties == CensoringTies::Together, scores.to_come());
        let ((mut risks, mut psi), mut next) = (parts.remove(0), 0);
        for (more, means) in parts {
            for (k, more) in more.iter().enumerate().filter(|(_, more)| !more.is_empty()) {
                risks[k].add_vector(
                    &mut psi[k * width..][..width],
                    more.log(),
                    &means[k * width..],
                );
            }
        }
        for (stratum, mut later) in spans.strata().enumerate() {
            let (mut risk, mut log_risk) = (LogSum::EMPTY, f64::NEG_INFINITY);
            let (mut mean, mut sum) = (vec![0.0; width], vec![0.0; width]);
            for row in table.rows(stratum) {
                let [censored, events] = by_time[row].map(|k| k as usize);
                let end = next.max(censored.max(events) + 1);
                for k in std::mem::replace(&mut next, end)..end {
                    let own = &mut psi[k * width..][..width];
                    if k != censored || table.n_censor[row] == 0.0 {
                        if !risks[k].is_empty() {
                            risk.add_vector(&mut mean, risks[k].log(), own);
                            log_risk = risk.log();
                        }
                        own.copy_from_slice(&sum);
                        continue;
                    }
                    let is_past =
                        |time| time < table.time[row] || (time == table.time[row] && !together);
                    later.start += later.clone().take_while(|&t| is_past(spans.times[t])).count();
                    if let Some(t) = later.clone().next() {
                        // The derivative of −log(1 − hazard) has those who stay as its divisor.
                        // Fine and Gray's variance, which `crr` uses, has all who are at risk.
                        let (spared, n) =
                            (self.censoring.spared(stratum, row), table.n_censor[row]);
                        let divisor = if together { table.n_risk[row] } else { spared };
                        let size = (log_risk + to_come.log_weights[t]).exp() / divisor;
                        let q =
                            mean.iter().zip(to_come.vector(t)).map(|(x, mean)| size * (x - mean));
                        own.iter_mut().zip(q).for_each(|(out, q)| *out = q);
                        add_scaled(&mut sum, -n / (spared + n), own);
                    }
                    add_scaled(own, 1.0, &sum);
                }
            }
        }
        psi
    }
}

/// The sums of some parts of the rows, which have their `places` in a table of `len` rows.
fn competing(scores: &Scores<'_>, places: &[u32], len: usize) -> Vec<Competing> {
    let (cohort, width) = (scores.cohort, scores.sets.beta.len());
    let weights = cohort.competing.as_deref().unwrap_or_default();
    parallel::map(parallel::parts(places.len(), GRAIN.max(32 * len)), |part| {
        let (mut risks, mut means) = (vec![LogSum::EMPTY; len], vec![0.0; len * width]);
        let (mut reader, mut mass) = (scores.reader(), cohort.mass.as_ref().map(Column::reader));
        for rows in parallel::blocks(part, block_rows(width)) {
            let (block, places) = (reader.read(rows.clone()), &places[rows.clone()]);
            let (own, mass) = (scores.competing(&block), mass.as_mut().map(|mass| mass.read(rows)));
            for k in own.iter().map(|&i| places[i as usize] as usize) {
                prefetch(&risks, k);
                prefetch_row(&means, k, width);
            }
            for (i, k) in own.iter().map(|&i| (i as usize, places[i as usize] as usize)) {
                let row = block.row(i);
                let log = row.eta + (mass.map_or(1.0, |mass| mass[i]) * weights[row.index]).ln();
                risks[k].add_vector(&mut means[k * width..][..width], log, row.x);
            }
        }
        (risks, means)
    })
}
