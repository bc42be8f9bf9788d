//! The rows in order of exit, without their covariates, and the order in which they change S¹.

use std::ops::Range;

use super::derivatives::S1Changes;
use super::hazard::Rows;
use crate::engine::Cohort;
use crate::numeric::simd::prefetch;
use crate::numeric::sort;
use crate::risk::{Exit, Spans};

pub struct Order {
    /// Each row's number in the cohort.
    pub sources: Vec<u32>,
    /// Where the rows of each exit bin start.
    pub bins: Vec<u32>,
    mass: Option<Vec<f64>>,
    exit: Vec<Exit>,
    first: Option<Vec<u32>>,
    /// Each row's weight, and the rows whose weight is not 0.
    competing: Option<(Vec<f64>, Vec<u32>)>,
    /// The rows that enter after their stratum's first event time, in order, and where those of
    /// each event time start.
    entries: Option<(Vec<u32>, Vec<u32>)>,
    pub risk: Vec<f64>,
}

impl Order {
    /// `bins` and `sources` are from [`Spans::by_exit`].
    pub fn new(
        Cohort { spans, mass, competing, .. }: &Cohort,
        bins: Vec<u32>,
        sources: Vec<u32>,
    ) -> Self {
        let first = spans.first.as_ref().map(|first| sort::gather(&sources, first));
        Self {
            mass: mass.as_ref().map(|mass| sort::gather(&sources, &mass.values())),
            exit: sort::gather(&sources, &spans.exit),
            competing: competing.as_ref().map(|weights| {
                let weights = sort::gather(&sources, weights);
                let rows = sort::places_where(weights.len(), |row| weights[row] > 0.0);
                (weights, rows)
            }),
            entries: first.as_ref().map(|first| order_entries(spans, first)),
            risk: vec![0.0; sources.len()],
            first,
            bins,
            sources,
        }
    }

    /// Where the rows of an event time and all later ones start.
    #[inline(always)]
    pub fn start_of(&self, t: usize) -> usize {
        self.bins[Exit::at(t, false).bin()] as usize
    }

    pub fn rows(&self, rows: Range<usize>) -> Rows<'_> {
        Rows {
            start: rows.start,
            exit: &self.exit[rows.clone()],
            first: self.first.as_ref().map(|first| &first[rows.clone()]),
            competing: self.competing.as_ref().map(|(weights, _)| &weights[rows.clone()]),
            mass: self.mass.as_ref().map(|mass| &mass[rows]),
        }
    }

    /// As [`S1Changes::changes`], with `add(t, factor, row, a row that comes soon)`.
    #[inline(always)]
    pub fn changes(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, usize, usize)) {
        let risk = &self.risk[..];
        let Some((late, starts)) = &self.entries else {
            let rows = self.start_of(times.start)..self.start_of(times.end);
            let terms = rows.clone().zip(&self.exit[rows.clone()]).zip(&risk[rows]);
            for ((row, exit), &risk) in terms.rev() {
                add(exit.end() - 1, risk, row, row.saturating_sub(24));
            }
            return;
        };
        for t in times.rev() {
            for place in (starts[t + 1] as usize..starts[t + 2] as usize).rev() {
                let (row, soon) = (late[place] as usize, late[place.saturating_sub(8)] as usize);
                prefetch(risk, soon);
                add(t, -risk[row], row, soon);
            }
            let rows = self.start_of(t)..self.start_of(t + 1);
            for (row, &risk) in rows.clone().zip(&risk[rows]) {
                add(t, risk, row, row.saturating_sub(24));
            }
        }
    }

    /// The rows that have their event at t.
    #[inline(always)]
    pub fn events(&self, t: usize) -> Range<usize> {
        self.bins[Exit::at(t, true).bin()] as usize..self.start_of(t + 1)
    }

    /// As [`S1Changes::competing`], with the `add` of [`Self::changes`].
    #[inline(always)]
    pub fn competing(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, usize, usize)) {
        let Some((weights, rows)) = &self.competing else { return };
        let place = |t: usize| rows.partition_point(|&row| (row as usize) < self.start_of(t));
        for place in place(times.start)..place(times.end) {
            let (row, soon) = (rows[place] as usize, *rows.get(place + 12).unwrap_or(&0) as usize);
            add(self.exit[row].end() - 1, weights[row] * self.risk[row], row, soon);
        }
    }
}

fn order_entries(spans: &Spans, first: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let mut is_start = vec![false; spans.n_event_times() + 1];
    spans.starts.iter().for_each(|&t| is_start[t] = true);
    let late = sort::places_where(first.len(), |row| !is_start[first[row] as usize]);
    let (rows, starts) =
        sort::group(&late, spans.n_event_times() + 1, |&i| first[i as usize] as usize);
    (rows, starts.iter().map(|&start| start as u32).collect())
}

/// Some columns of the rows. Those of a row are in `values` from `start(row)` on.
pub struct Vectors<'a, F> {
    pub order: &'a Order,
    pub values: &'a [f64],
    pub start: F,
}

impl<F: Fn(usize) -> usize> Vectors<'_, F> {
    #[inline(always)]
    fn of(&self, row: usize, soon: usize) -> &[f64] {
        prefetch(self.values, (self.start)(soon));
        prefetch(self.values, (self.start)(soon) + 8);
        &self.values[(self.start)(row)..]
    }
}

impl<F: Fn(usize) -> usize + Copy + Sync> S1Changes for Vectors<'_, F> {
    #[inline(always)]
    fn changes(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        // A copy stays in registers.
        let own = Self { ..*self };
        self.order.changes(
            times,
            #[inline(always)]
            move |t, factor, row, soon| add(t, factor, own.of(row, soon)),
        );
    }

    fn events(&self, t: usize, mut add: impl FnMut(f64, &[f64])) {
        self.order.events(t).for_each(|row| add(self.order.risk[row], self.of(row, row)));
    }

    #[inline(always)]
    fn competing(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        self.order.competing(
            times,
            #[inline(always)]
            |t, factor, row, soon| add(t, factor, self.of(row, soon)),
        );
    }
}
