//! The layout for many event times: a copy of the rows in order of exit, centred by stratum.

use std::ops::Range;

use super::Layout;
use super::derivatives::{self, Derivatives, RowSums, S1Changes};
use super::hazard::{Hazard, Rows, S0Bins};
use crate::data::{BLOCK, Column, Design};
use crate::engine::risk_sets::Centres;
use crate::engine::{Cohort, EventTimes, RiskSets};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{block_rows, dot_rows, prefetch, prefetch_row};
use crate::numeric::sort;
use crate::risk::{Exit, Spans};

pub struct Sorted<'a> {
    design: &'a Design,
    /// For each stratum with events, a row of it whose values serve as its centre.
    centres: Vec<u32>,
    width: usize,
    /// Row after row, with slack after the last.
    x: Vec<f64>,
    offset: Option<Vec<f64>>,
    mass: Option<Vec<f64>>,
    exit: Vec<Exit>,
    first: Option<Vec<u32>>,
    /// Each row's weight, and the rows whose weight is not 0.
    competing: Option<(Vec<f64>, Vec<u32>)>,
    risk: Vec<f64>,
    /// Where the rows of each exit bin start.
    bins: Vec<u32>,
    /// The rows that enter after their stratum's first event time, in order, and where those of
    /// each event time start.
    entries: Option<(Vec<u32>, Vec<u32>)>,
    /// Runs of strata that are worth a task each.
    tasks: Vec<Range<usize>>,
}

impl<'a> Sorted<'a> {
    pub fn new(Cohort { design, spans, mass, competing, .. }: &'a Cohort) -> Self {
        let (len, width) = (design.len, design.width());
        let (bins, sorted, places) = spans.by_exit();
        let gather = |column: &Column| sort::gather(&sorted, &column.values());
        let mut layout = Self {
            design,
            centres: Vec::new(),
            width,
            x: Vec::new(),
            offset: design.offset.as_ref().map(gather),
            mass: mass.as_ref().map(gather),
            competing: competing.as_ref().map(|weights| {
                let weights = sort::gather(&sorted, weights);
                let rows = sort::places_where(len, |row| weights[row] > 0.0);
                (weights, rows)
            }),
            exit: sort::gather(&sorted, &spans.exit),
            first: spans.first.as_ref().map(|first| sort::gather(&sorted, first)),
            risk: Vec::new(),
            bins,
            entries: None,
            tasks: Vec::new(),
        };
        // A row that lasts halfway is typical, and unlike a mean it leaves exact zeros where a
        // column is constant.
        let bounds: Vec<usize> = spans.starts.iter().map(|&t| layout.start_of(t)).collect();
        let centres: Vec<u32> =
            bounds.windows(2).map(|b| sorted[b[0].midpoint(b[1]).min(len - 1)]).collect();
        drop(sorted);
        let shared =
            if centres.len() == 1 { design.row(centres[0] as usize) } else { design.origin() };
        layout.x = design.scatter(&places, &shared);
        drop(places);
        layout.centre(&bounds);
        layout.risk = vec![0.0; len];
        layout.order_entries(spans);
        layout.plan_tasks(spans);
        Self { centres, ..layout }
    }

    /// Where the rows of an event time and all later ones start.
    fn start_of(&self, t: usize) -> usize {
        self.bins[Exit::at(t, false).bin()] as usize
    }

    fn order_entries(&mut self, spans: &Spans) {
        let Some(first) = &self.first else { return };
        let mut is_start = vec![false; spans.n_event_times() + 1];
        spans.starts.iter().for_each(|&t| is_start[t] = true);
        let late = sort::places_where(first.len(), |row| !is_start[first[row] as usize]);
        let (rows, starts) =
            sort::group(&late, spans.n_event_times() + 1, |&i| first[i as usize] as usize);
        self.entries = Some((rows, starts.iter().map(|&start| start as u32).collect()));
    }

    fn plan_tasks(&mut self, spans: &Spans) {
        let (mut from, size) = (0, parallel::part_len(self.exit.len(), GRAIN));
        for to in 1..spans.starts.len() {
            let rows = self.start_of(spans.starts[to]) - self.start_of(spans.starts[from]);
            if rows >= size || to + 1 == spans.starts.len() {
                self.tasks.push(std::mem::replace(&mut from, to)..to);
            }
        }
    }

    /// Subtracts its middle row from each stratum. The covariates of a lone one are centred
    /// already.
    fn centre(&mut self, bounds: &[usize]) {
        let subtract = |values: &mut [f64], width: usize| {
            let starts: Vec<usize> = bounds.iter().map(|at| (at - bounds[0]) * width).collect();
            let values = &mut values[bounds[0] * width..][..starts[starts.len() - 1]];
            parallel::each_run(&starts, values, |strata, values| {
                let mut centre = vec![0.0; width];
                let strata = parallel::split_mut(values, &starts[strata.start..=strata.end]);
                for rows in strata.filter(|rows| !rows.is_empty()) {
                    centre.copy_from_slice(&rows[rows.len() / width / 2 * width..][..width]);
                    rows.chunks_exact_mut(width).for_each(|row| add_scaled(row, -1.0, &centre));
                }
            });
        };
        self.x[..bounds[0] * self.width].fill(0.0);
        if bounds.len() > 2 {
            subtract(&mut self.x, self.width);
        }
        self.offset.iter_mut().for_each(|offset| subtract(offset, 1));
    }

    fn view(&self, rows: Range<usize>) -> Rows<'_> {
        Rows {
            exit: &self.exit[rows.clone()],
            first: self.first.as_ref().map(|first| &first[rows.clone()]),
            competing: self.competing.as_ref().map(|(weights, _)| &weights[rows.clone()]),
            mass: self.mass.as_ref().map(|mass| &mass[rows]),
        }
    }

    fn linear_predictor(&self, rows: Range<usize>, beta: &[f64], eta: &mut [f64]) {
        match beta.iter().all(|&beta| beta == 0.0) {
            true => eta.fill(0.0),
            false => dot_rows(&self.x[rows.start * self.width..], beta, eta),
        }
        if let Some(offset) = &self.offset {
            eta.iter_mut().zip(&offset[rows]).for_each(|(eta, offset)| *eta += offset);
        }
    }
}

impl Layout for Sorted<'_> {
    fn risk_scores(&mut self, beta: &[f64], bins: &mut S0Bins) {
        let mut risk = std::mem::take(&mut self.risk);
        let sums = parallel::fill(&mut risk, GRAIN, |part, risk| {
            let risk_scores = |(rows, risk): (Range<usize>, &mut [f64])| {
                self.linear_predictor(rows.clone(), beta, risk);
                self.view(rows).exponentiate(risk)
            };
            parallel::blocks(part, BLOCK).zip(risk.chunks_mut(BLOCK)).map(risk_scores).sum::<f64>()
        });
        bins.add(self.view(0..risk.len()), &risk);
        self.risk = risk;
        bins.numerators += sums.iter().sum::<f64>();
    }

    fn differentiate(&mut self, times: &EventTimes, hazard: &Hazard) -> Derivatives {
        let (width, len) = (self.width, self.risk.len());
        let over_times = || {
            parallel::map(&self.tasks, |strata| {
                derivatives::mean_products(self, (times, hazard), strata.clone(), width)
            })
        };
        let over_rows = || {
            parallel::map(parallel::parts(len, GRAIN), |part| {
                let mut sums = RowSums::new(width);
                for rows in parallel::blocks(part, block_rows(width)) {
                    let (risk, x) = (&self.risk[rows.clone()], &self.x[rows.start * width..]);
                    sums.add(hazard, self.view(rows), risk, x);
                }
                sums
            })
        };
        let (mean_parts, row_parts) = parallel::join(len, over_times, over_rows);
        let (score, rows) = RowSums::total(row_parts);
        Derivatives { score, rows, means: Matrix::sum(width, mean_parts) }
    }

    fn describe(&self, times: &EventTimes, hazard: &Hazard, sets: &mut RiskSets) {
        derivatives::describe(self, (times, hazard), sets);
    }

    fn centres(&self) -> Centres {
        let (design, rows) = (self.design, || self.centres.iter().map(|&row| row as usize));
        let offset = |row| design.offset.as_ref().map_or(0.0, |offset| offset.get(row));
        let values = |row| design.columns.iter().map(move |column| column.get(row));
        let (columns, offsets) = (rows().flat_map(values).collect(), rows().map(offset).collect());
        Centres { columns, offsets, width: self.width }
    }
}

impl S1Changes for Sorted<'_> {
    #[inline(always)]
    fn changes(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        let (x, risk, width) = (&self.x[..], &self.risk[..], self.width);
        let Some((late, starts)) = &self.entries else {
            let rows = self.start_of(times.start)..self.start_of(times.end);
            let terms = rows.clone().zip(&self.exit[rows.clone()]).zip(&risk[rows]);
            for ((row, exit), &risk) in terms.rev() {
                prefetch_row(x, row.saturating_sub(24), width);
                add(exit.end() - 1, risk, &x[row * width..]);
            }
            return;
        };
        for t in times.rev() {
            for place in (starts[t + 1] as usize..starts[t + 2] as usize).rev() {
                let (row, ahead) = (late[place] as usize, late[place.saturating_sub(8)] as usize);
                prefetch(risk, ahead);
                prefetch_row(x, ahead, width);
                add(t, -risk[row], &x[row * width..]);
            }
            for row in self.start_of(t)..self.start_of(t + 1) {
                add(t, risk[row], &x[row * width..]);
            }
        }
    }

    fn events(&self, t: usize, mut add: impl FnMut(f64, &[f64])) {
        for row in self.bins[Exit::at(t, true).bin()] as usize..self.start_of(t + 1) {
            add(self.risk[row], &self.x[row * self.width..]);
        }
    }

    #[inline(always)]
    fn competing(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        let Some((weights, rows)) = &self.competing else { return };
        let place = |t: usize| rows.partition_point(|&row| (row as usize) < self.start_of(t));
        for place in place(times.start)..place(times.end) {
            let row = rows[place] as usize;
            prefetch_row(&self.x, rows.get(place + 12).map_or(0, |&row| row as usize), self.width);
            let x = &self.x[row * self.width..];
            add(self.exit[row].end() - 1, weights[row] * self.risk[row], x);
        }
    }
}
