//! The layout for many event times: a copy of the rows in order of exit, centred by stratum.

use std::ops::Range;

use super::Layout;
use super::by_parts::level_products;
use super::derivatives::{self, Derivatives, RowSums, S1Changes};
use super::hazard::{Hazard, S0Bins, Wide};
use super::order::{Order, Vectors};
use super::sparse::{Run, SparseSums, Split};
use crate::data::BLOCK;
use crate::engine::risk_sets::Centres;
use crate::engine::{Cohort, EventTimes, RiskSets};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::fours::fours;
use crate::numeric::simd::{add_weighted_rows, block_rows, dot_rows};
use crate::numeric::sort;

pub struct Sorted {
    /// Its factors are in the order of these rows.
    design: Split,
    order: Order,
    /// For each stratum with events, a row of it whose dense columns serve as its centre.
    centres: Vec<u32>,
    /// The dense columns, row after row, with slack after the last.
    x: Vec<f64>,
    offset: Option<Vec<f64>>,
    /// Runs of strata that are worth a task each.
    tasks: Vec<Range<usize>>,
}

impl Sorted {
    pub fn new(cohort: &Cohort) -> Self {
        let (len, starts) = (cohort.design.len, &cohort.spans.starts);
        let mut design = Split::new(&cohort.design, &cohort.design.centre(|row| row, len));
        let (bins, sources, places) = cohort.spans.by_exit();
        design.factors.iter_mut().for_each(|levels| *levels = sort::gather(&sources, levels));
        let (order, dense) = (Order::new(cohort, bins, sources), &design.dense);
        // A row that lasts halfway is typical, and unlike a mean it leaves exact zeros where a
        // column is constant.
        let bounds: Vec<usize> = starts.iter().map(|&t| order.start_of(t)).collect();
        let centres: Vec<u32> =
            bounds.windows(2).map(|b| order.sources[b[0].midpoint(b[1]).min(len - 1)]).collect();
        let shared =
            if centres.len() == 1 { dense.row(centres[0] as usize) } else { dense.origin() };
        let mut x = dense.scatter(&places, &shared);
        x[..bounds[0] * dense.width()].fill(0.0);
        if centres.len() > 1 {
            centre(&mut x, dense.width(), &bounds);
        }
        let mut offset =
            dense.offset.as_ref().map(|all| sort::gather(&order.sources, &all.values()));
        offset.iter_mut().for_each(|offset| centre(offset, 1, &bounds));
        Self { design, order, centres, x, offset, tasks: tasks(&bounds, len) }
    }

    fn linear_predictor(&self, rows: Range<usize>, beta: &[f64], eta: &mut [f64]) {
        match beta.iter().all(|&beta| beta == 0.0) {
            true => eta.fill(0.0),
            false => dot_rows(&self.x[rows.start * beta.len()..], beta, eta),
        }
        if let Some(offset) = &self.offset {
            eta.iter_mut().zip(&offset[rows]).for_each(|(eta, offset)| *eta += offset);
        }
    }

    fn dense(&self) -> impl S1Changes {
        let width = self.design.dense.width();
        Vectors { order: &self.order, values: &self.x, start: move |row| row * width }
    }

    fn indicators<'a>(&'a self, run: &'a Run<'a>) -> impl S1Changes {
        Vectors { order: &self.order, values: &Run::UNIT, start: run.start_in_unit() }
    }

    /// The score and the rows' Gram matrix.
    fn sum_rows(&self, hazard: &Hazard) -> (Vec<f64>, Matrix) {
        let (design, risk, width) = (&self.design, &self.order.risk, self.design.dense.width());
        let grain = GRAIN.max(design.indicators.len().pow(2));
        let parts = parallel::map(parallel::parts(risk.len(), grain), |part| {
            let (mut sums, mut sparse) = (RowSums::new(width), design.sums(0));
            for rows in parallel::blocks(part, block_rows(width)) {
                let x = &self.x[rows.start * width..];
                sums.add(hazard, self.order.rows(rows.clone()), &risk[rows.clone()], x);
                sparse.iter_mut().for_each(|sparse| design.add(sparse, rows.clone(), x, &sums));
            }
            (sums, sparse)
        });
        let (dense, sparse): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (score, products) = RowSums::total(dense);
        match sparse.into_iter().flatten().reduce(SparseSums::merge) {
            Some(sparse) => design.join(&score, &products, &sparse),
            None => (score, products),
        }
    }

    /// The means' Gram matrix.
    fn sum_means(&self, at: (&EventTimes, &Hazard)) -> Matrix {
        let Split { dense_columns, indicators, .. } = &self.design;
        let parts = parallel::map(&self.tasks, |strata| {
            derivatives::products_of(&self.dense(), at, strata.clone(), dense_columns)
        });
        let dense = Matrix::sum(dense_columns.len(), parts);
        if indicators.is_empty() {
            return dense;
        }
        let (runs, rows) = (self.design.runs(), (&self.order, &self.design));
        let groups = runs.iter().map(Some).chain((dense.size() > 0).then_some(None));
        let groups = parallel::map(groups, |run| match run {
            Some(run) => {
                (run.columns, level_products(rows, &self.indicators(run), at, run.columns))
            }
            None => (&dense_columns[..], level_products(rows, &self.dense(), at, dense_columns)),
        });
        let mut all = Matrix::zeros(self.design.width());
        let mut set = |i: usize, columns: &[usize], values: &[f64]| {
            columns.iter().zip(values).for_each(|(&j, &v)| (all[(i, j)], all[(j, i)]) = (v, v));
        };
        dense_columns.iter().enumerate().for_each(|(k, &i)| set(i, dense_columns, dense.row(k)));
        for (columns, products) in groups {
            let rows = indicators.iter().zip(products.chunks(fours(columns.len())));
            rows.for_each(|(&i, row)| set(i, columns, row.as_flattened()));
        }
        all
    }
}

/// Subtracts its middle row from each stratum. Their rows start at `bounds`.
fn centre(values: &mut [f64], width: usize, bounds: &[usize]) {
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
}

fn tasks(bounds: &[usize], len: usize) -> Vec<Range<usize>> {
    let (mut tasks, mut from, size) = (Vec::new(), 0, parallel::part_len(len, GRAIN));
    for to in 1..bounds.len() {
        if bounds[to] - bounds[from] >= size || to + 1 == bounds.len() {
            tasks.push(std::mem::replace(&mut from, to)..to);
        }
    }
    tasks
}

impl Layout for Sorted {
    fn risk_scores_within(&mut self, beta: &[f64], highest: f64, bins: &mut S0Bins) -> Vec<Wide> {
        let ((beta, effects), mut risk) =
            (self.design.coefficients(beta), std::mem::take(&mut self.order.risk));
        let parts = parallel::fill(&mut risk, GRAIN, |part, risk| {
            let (mut numerators, mut wide) = (0.0, Vec::new());
            for (rows, risk) in parallel::blocks(part, BLOCK).zip(risk.chunks_mut(BLOCK)) {
                self.linear_predictor(rows.clone(), &beta, risk);
                self.design.add_effects(rows.clone(), &effects, risk);
                numerators += self.order.rows(rows).exponentiate(risk, highest, &mut wide);
            }
            (numerators, wide)
        });
        bins.add_sorted(self.order.rows(0..risk.len()), &risk, &self.order.bins);
        self.order.risk = risk;
        bins.numerators += parts.iter().map(|part| part.0).sum::<f64>();
        parts.into_iter().flat_map(|part| part.1).collect()
    }

    fn row(&self, place: usize) -> (usize, Vec<f64>) {
        let dense = &self.x[place * self.design.dense.width()..];
        (self.order.sources[place] as usize, self.design.row(place, dense))
    }

    fn score(&self, hazard: &Hazard) -> Vec<f64> {
        self.design.score(|| {
            |rows: Range<usize>, residual: &mut [f64], score: &mut [f64]| {
                let (risk, x) =
                    (&self.order.risk[rows.clone()], &self.x[rows.start * score.len()..]);
                hazard.expect(
                    self.order.rows(rows),
                    risk,
                    &mut [0.0; BLOCK][..risk.len()],
                    residual,
                );
                let (width, size) = (score.len(), block_rows(score.len()));
                for (start, residual) in (0..).step_by(size).zip(residual.chunks(size)) {
                    add_weighted_rows(score, &x[start * width..], residual);
                }
            }
        })
    }

    fn differentiate(&mut self, times: &EventTimes, hazard: &Hazard) -> Derivatives {
        let (over_times, over_rows) =
            (|| self.sum_means((times, hazard)), || self.sum_rows(hazard));
        let (means, (score, rows)) = parallel::join(self.order.risk.len(), over_times, over_rows);
        Derivatives { score, rows, means }
    }

    fn describe(&self, times: &EventTimes, hazard: &Hazard, sets: &mut RiskSets) {
        hazard.describe(times, sets);
        derivatives::describe_means(
            &self.dense(),
            (times, hazard),
            &self.design.dense_columns,
            sets,
        );
        for run in &self.design.runs() {
            derivatives::describe_means(&self.indicators(run), (times, hazard), run.columns, sets);
        }
    }

    fn centres(&self) -> Centres {
        let (dense, width) = (&self.design.dense, self.design.width());
        let mut columns = vec![0.0; self.centres.len() * width];
        for (centre, &row) in columns.chunks_mut(width.max(1)).zip(&self.centres) {
            let values = self.design.dense_columns.iter().zip(&dense.columns);
            values.for_each(|(&j, column)| centre[j] = column.get(row as usize));
        }
        let offset = |&row: &u32| dense.offset.as_ref().map_or(0.0, |all| all.get(row as usize));
        Centres { columns, offsets: self.centres.iter().map(offset).collect(), width }
    }
}
