//! The middle of the sandwich: the squares of each row's influence η + ψ on the score.
//!
//! η is the row's score residual. ψ = ∫ q/n dMᶜ is its effect through G, where Mᶜ is its censoring
//! martingale, and q(u) sums (x − x̄) × expected events over the event times that follow the
//! censorings at u and the competing events that precede them.

use std::ops::Range;

use crate::data::{Column, Sample, Units};
use crate::driver::ScoreCovariance;
use crate::engine::Scores;
use crate::metrics::{Censoring, CensoringTies};
use crate::numeric::log_sums::LogSum;
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel;
use crate::numeric::simd::{block_rows, prefetch_row};
use crate::risk::Spans;

pub struct Influences<'a> {
    /// The rows, with an event of any cause as their event.
    pub sample: &'a Sample,
    pub censoring: &'a Censoring,
    /// Each row's exit among the times of that curve.
    pub exits: &'a Spans,
    /// By what the cohort's masses differ from the sample's.
    pub early: Option<Column>,
}

impl Influences<'_> {
    pub fn covariance(&self, scores: &Scores<'_>) -> ScoreCovariance {
        let (width, units) = (scores.sets.beta.len(), Units::new(self.sample));
        let (places, count) = self.places();
        let psi = self.through_censoring(scores, &places, count);
        let matrix = units.covariance(width, || {
            let (mut fill, mut early) = (scores.filler(), self.early.as_ref().map(Column::reader));
            let (places, psi) = (&places, &psi);
            move |rows: Range<usize>, out: &mut [f64]| {
                places[rows.clone()].iter().for_each(|&at| prefetch_row(psi, at as usize, width));
                fill(rows.clone(), out);
                let early = early.as_mut().map_or(&[][..], |early| early.read(rows.clone()));
                for (out, factor) in out.chunks_mut(width.max(1)).zip(early) {
                    out.iter_mut().for_each(|out| *out *= factor);
                }
                for (out, &place) in out.chunks_mut(width.max(1)).zip(&places[rows]) {
                    add_scaled(out, 1.0, &psi[place as usize * width..]);
                }
            }
        });
        ScoreCovariance { matrix, units: units.number(self.sample) }
    }

    /// Each row's place in the table of ψ, and the length of that table.
    ///
    /// The times with censorings are numbered k, with one number to spare after each stratum's. A
    /// row that is censored at k has the place 2k + 1. One that leaves with an event has 2k, where k
    /// is the first that it is not at risk of.
    fn places(&self) -> (Vec<u32>, usize) {
        let (table, mut k) = (&self.censoring.table, 0);
        let together = self.censoring.ties == CensoringTies::Together;
        let mut by_time = Vec::with_capacity(table.time.len());
        for stratum in 0..table.n_groups() {
            for &censored in &table.n_censor[table.rows(stratum)] {
                by_time.push([2 * k + 1, 2 * (k + u32::from(together && censored > 0.0))]);
                k += u32::from(censored > 0.0);
            }
            k += 1;
        }
        let rows = self.exits.exit.iter().zip(self.sample.event.values().into_owned());
        let places = rows.map(|(exit, event)| by_time[exit.end() - 1][usize::from(event == 1.0)]);
        (places.collect(), 2 * k as usize)
    }

    /// The table of ψ, row after row.
    fn through_censoring(&self, scores: &Scores<'_>, places: &[u32], count: usize) -> Vec<f64> {
        let (cohort, width) = (scores.cohort, scores.sets.beta.len());
        let (Some(weights), Some(to_come)) = (&cohort.competing, &scores.to_come) else {
            return vec![0.0; count * width];
        };
        // Until ψ replaces it, place 2k holds the mean of x among the competing events there.
        let (mut psi, mut risks) = (vec![0.0; count * width], vec![LogSum::EMPTY; count / 2]);
        let (mut reader, mass) = (scores.reader(), self.sample.or_ones(&cohort.mass));
        let mut mass = mass.reader();
        for rows in parallel::blocks(0..places.len(), block_rows(width)) {
            let competing = || rows.clone().filter(|&row| weights[row] > 0.0);
            competing().for_each(|row| prefetch_row(&psi, places[row] as usize, width));
            let (block, mass) = (reader.read(rows.clone()), mass.read(rows.clone()));
            for index in competing() {
                let (row, place) = (block.row(index - rows.start), places[index] as usize);
                let log = row.eta + (mass[index - rows.start] * weights[index]).ln();
                risks[place / 2].add_vector(&mut psi[place * width..][..width], log, row.x);
            }
        }

        let (table, mut k) = (&self.censoring.table, 0);
        let together = self.censoring.ties == CensoringTies::Together;
        for (stratum, mut later) in cohort.spans.strata().enumerate() {
            let (mut risk, mut mean, mut sum) = (LogSum::EMPTY, vec![0.0; width], vec![0.0; width]);
            for row in table.rows(stratum).filter(|&row| table.n_censor[row] > 0.0) {
                let (stayed, censored) = psi[2 * k * width..][..2 * width].split_at_mut(width);
                risk.add_vector(&mut mean, risks[k].log(), stayed);
                stayed.copy_from_slice(&sum);
                let is_past =
                    |time: f64| time < table.time[row] || (time == table.time[row] && !together);
                later.start +=
                    later.clone().take_while(|&t| is_past(cohort.spans.times[t])).count();
                if let Some(t) = later.clone().next() {
                    // The derivative of −log(1 − hazard) has those who stay as its divisor. Fine and
                    // Gray's variance for continuous times, which `crr` uses, has all who are at risk.
                    let (spared, censorings) =
                        (self.censoring.spared(stratum, row), table.n_censor[row]);
                    let divisor = if together { table.n_risk[row] } else { spared };
                    let size = (risk.log() + to_come.log_weights[t]).exp() / divisor;
                    let q = mean.iter().zip(to_come.vector(t)).map(|(x, mean)| size * (x - mean));
                    censored.iter_mut().zip(q).for_each(|(out, q)| *out = q);
                    add_scaled(&mut sum, -censorings / (spared + censorings), censored);
                }
                add_scaled(censored, 1.0, &sum);
                k += 1;
            }
            psi[2 * k * width..][..width].copy_from_slice(&sum);
            k += 1;
        }
        psi
    }
}
