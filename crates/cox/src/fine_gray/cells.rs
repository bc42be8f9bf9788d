//! The work within cells, which is all that touches every row where many times are tied.

use std::ops::Range;

use super::cohort::{Cohort, Ending};
use super::pool::Wide;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::fours::fours;
use crate::numeric::simd::{Gram, SLACK, add_weighted_rows, block_rows, dot_rows, exp, vectorised};

/// Each cell's relative risks at some β.
pub struct Risks {
    /// Σ mass × exp(η).
    pub total: Vec<Wide>,
    /// The mass-weighted mean of η, less the scale of the total.
    pub mean_log: Vec<f64>,
    /// Each row's mass × exp(η), on its cell's scale. Empty where each row is a cell.
    of_row: Vec<f64>,
    /// The means of x under those weights, cell after cell. Empty likewise.
    means: Vec<f64>,
}

impl Risks {
    pub fn new(cohort: &Cohort) -> Self {
        let (n_cells, tied) = (cohort.cells.len(), usize::from(cohort.bounds.is_some()));
        Self {
            total: bytemuck::zeroed_vec(n_cells),
            mean_log: vec![0.0; n_cells],
            of_row: vec![0.0; tied * cohort.order.len()],
            means: vec![0.0; tied * (n_cells * cohort.width + SLACK)],
        }
    }

    /// Each cell's mean row, one after another, with [`SLACK`] after the last.
    #[inline(always)]
    pub fn means<'a>(&'a self, cohort: &'a Cohort) -> &'a [f64] {
        if cohort.bounds.is_some() { &self.means } else { &cohort.x }
    }

    /// A row's part of its cell's total.
    #[inline(always)]
    pub fn share(&self, cell: usize, row: usize) -> f64 {
        self.of_row.get(row).map_or(1.0, |risk| risk / self.total[cell].value)
    }

    pub fn weigh(&mut self, cohort: &Cohort, beta: &[f64]) {
        let cuts = cuts(cohort);
        let cells = parallel::split_mut(&mut self.total, &cuts)
            .zip(parallel::split_mut(&mut self.mean_log, &cuts))
            .zip(cuts.windows(2).map(|pair| pair[0]..pair[1]));
        let Some(bounds) = &cohort.bounds else {
            parallel::map(cells, |((total, logs), rows)| {
                linear_predictor(cohort, rows.clone(), beta, logs);
                let cells = total.iter_mut().zip(logs).zip(&cohort.cells[rows]);
                vectorised!(for ((total, log), cell) in cells {
                    let scale = Wide::scale_for(*log);
                    *log -= scale;
                    *total = Wide { value: cell.mass * exp(*log), scale };
                });
            });
            return;
        };
        let width = cohort.width;
        let row_cuts: Vec<_> = cuts.iter().map(|&cell| bounds[cell]).collect();
        let mean_cuts: Vec<_> = cuts.iter().map(|&cell| cell * width).collect();
        let outputs = parallel::split_mut(&mut self.of_row, &row_cuts)
            .zip(parallel::split_mut(&mut self.means, &mean_cuts));
        parallel::map(cells.zip(outputs), |(((total, logs), cells), (risks, means))| {
            let (first, mut gaps) = (bounds[cells.start], gap_buffer(width));
            for (i, cell) in cells.enumerate() {
                let rows = cohort.rows(cell);
                let risks = &mut risks[rows.start - first..rows.end - first];
                linear_predictor(cohort, rows.clone(), beta, risks);
                let (mut heaviest, mut largest, mut sum) = (rows.start, risks[0], 0.0);
                for (row, &eta) in rows.clone().zip(&*risks) {
                    if eta > largest {
                        (heaviest, largest) = (row, eta);
                    }
                    sum += cohort.mass_of(row) * eta;
                }
                let scale = Wide::scale_for(largest);
                logs[i] = sum / cohort.cells[cell].mass - scale;
                vectorised!(for risk in risks.iter_mut() {
                    *risk = if *risk - scale < -600.0 { 0.0 } else { exp(*risk - scale) };
                });
                if let Some(mass) = &cohort.mass {
                    risks.iter_mut().zip(&mass[rows.clone()]).for_each(|(r, mass)| *r *= mass);
                }
                total[i] = Wide { value: risks.iter().sum(), scale };
                // Measured from the heaviest row, a mean that the row dominates is exact.
                let (mean, from) =
                    (&mut means[i * width..][..width], &cohort.x[heaviest * width..]);
                subtract(cohort, rows, from, &mut gaps);
                mean.fill(0.0);
                add_weighted_rows(mean, &gaps, risks);
                mean.iter_mut().zip(from).for_each(|(mean, x)| *mean = x + *mean / total[i].value);
            }
        });
    }

    /// What the spread within cells adds to the score and the information, given the events that
    /// each cell is `expected` to have.
    pub fn spread(&self, cohort: &Cohort, expected: &[f64]) -> (Vec<f64>, Matrix) {
        let (width, cuts) = (cohort.width, cuts(cohort));
        let parts = parallel::map(cuts.windows(2), |pair| {
            let (mut score, mut products) = (vec![0.0; width], Gram::new(width));
            let (mut gaps, mut weights) = (gap_buffer(width), Vec::new());
            for (cell, expected) in (pair[0]..).zip(&expected[pair[0]..pair[1]]) {
                let (rows, factor) = (cohort.rows(cell), expected / self.total[cell].value);
                subtract(cohort, rows.clone(), &self.means[cell * width..], &mut gaps);
                weights.clear();
                weights.extend(self.of_row[rows.clone()].iter().map(|risk| risk * factor));
                products.add_rows(&gaps, &weights);
                if cohort.cells[cell].ending == Ending::Own {
                    weights.iter_mut().zip(rows).for_each(|(w, row)| *w = cohort.mass_of(row));
                    add_weighted_rows(&mut score, &gaps, &weights);
                }
            }
            (score, products.finish())
        });
        let mut score = vec![0.0; width];
        parts.iter().for_each(|(part, _)| add_scaled(&mut score, 1.0, part));
        (score, Matrix::sum(width, parts.into_iter().map(|(_, products)| products)))
    }
}

/// The first cell of each thread's part, and last the number of cells.
fn cuts(cohort: &Cohort) -> Vec<usize> {
    let cell_at = |row| cohort.bounds.as_ref().map_or(row, |b| b.partition_point(|&r| r < row));
    let starts = parallel::parts(cohort.order.len(), GRAIN).map(|rows| cell_at(rows.start));
    starts.chain([cohort.cells.len()]).collect()
}

fn gap_buffer(width: usize) -> Vec<f64> {
    vec![0.0; block_rows(width) * width + SLACK]
}

/// Writes the rows less `from` into `gaps`. Each row's padding is overwritten by the next row.
fn subtract(cohort: &Cohort, rows: Range<usize>, from: &[f64], gaps: &mut [f64]) {
    let width = cohort.width;
    let from = &from.as_chunks::<4>().0[..fours(width)];
    vectorised!(for (i, row) in rows.enumerate() {
        let x = &cohort.x[row * width..].as_chunks::<4>().0[..from.len()];
        let gaps = &mut gaps[i * width..].as_chunks_mut::<4>().0[..from.len()];
        for ((gap, x), from) in gaps.iter_mut().zip(x).zip(from) {
            *gap = std::array::from_fn(|i| x[i] - from[i]);
            std::hint::black_box(());
        }
    });
}

fn linear_predictor(cohort: &Cohort, rows: Range<usize>, beta: &[f64], eta: &mut [f64]) {
    dot_rows(&cohort.x[rows.start * cohort.width..], beta, eta);
    if let Some(offset) = &cohort.offset {
        add_scaled(eta, 1.0, &offset[rows]);
    }
}
