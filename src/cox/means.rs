//! The vector half of the fast likelihood.
//!
//! The information is Σ_rows (expected events)·x xᵀ − Σ_events x̄ x̄ᵀ, with x̄ the mean of x over
//! the event's risk set. Both terms are Gram matrices, so no step needs a matrix of its own.

use std::ops::Range;

use super::hazard::{Hazard, Rows, Steps};
use super::ties::Tied;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::simd::{Gram, add_weighted_rows, vectorised};

pub use crate::numeric::simd::Four;

/// Sums of rows are padded to whole fours. The padding holds whatever followed the row, and is
/// never used.
pub fn fours(width: usize) -> usize {
    width.div_ceil(4)
}

/// `sum += factor * row`, where `row` runs on at least to the end of the padding.
#[inline(always)]
pub fn add_row(sum: &mut [Four], factor: f64, row: &[f64]) {
    let row = &row.as_chunks::<4>().0[..sum.len()];
    for (sum, row) in sum.iter_mut().zip(row) {
        *sum = std::array::from_fn(|i| sum[i] + factor * row[i]);
        // Keeps the compiler from vectorising across fours, which is slower for so few.
        std::hint::black_box(());
    }
}

/// The sums over rows: the score, and the first Gram matrix.
pub struct RowSums {
    pub score: Vec<f64>,
    products: Gram,
    expected: Vec<f64>,
    residual: Vec<f64>,
}

impl RowSums {
    pub fn new(width: usize) -> Self {
        Self {
            score: vec![0.0; width],
            products: Gram::new(width),
            expected: vec![],
            residual: vec![],
        }
    }

    pub fn add(&mut self, hazard: &Hazard, rows: Rows<'_>, risk: &[f64], x: &[f64]) {
        hazard.expect(rows, risk, &mut self.expected, &mut self.residual);
        self.products.add_rows(x, &self.expected);
        add_weighted_rows(&mut self.score, x, &self.residual);
    }

    /// The expected events and residuals of the rows last added.
    pub fn of_last_block(&self) -> (&[f64], &[f64]) {
        (&self.expected, &self.residual)
    }

    /// The score and Gram matrix of all parts.
    pub fn total(parts: impl IntoIterator<Item = Self>, width: usize) -> (Vec<f64>, Matrix) {
        let (mut score, mut products) = (vec![0.0; width], Matrix::zeros(width));
        for part in parts {
            add_scaled(&mut score, 1.0, &part.score);
            products.add(1.0, &part.products.finish());
        }
        (score, products)
    }
}

/// Σ r·x over the rows that come and go at each step.
pub trait StepSums: Sync {
    /// Adds the rows whose last step this is, with or without an event.
    fn add_exits(&self, step: usize, event: bool, sum: &mut [Four]);
    /// Subtracts the rows whose first step this is.
    fn subtract_entries(&self, step: usize, sum: &mut [Four]);
}

/// What a step's risk set looks like at some β. Positions are relative to its stratum's centre.
pub struct RiskSet<'a> {
    pub step: usize,
    /// ln S.
    pub log_sum: f64,
    pub tied: Tied,
    /// x̄.
    pub mean: &'a [f64],
    /// ρ(x̄ − x̄_events): under Efron's method the mean of a tied event is x̄ + q·tilt.
    pub tilt: &'a [f64],
}

/// Calls `visit(step, 1/S, Efron's averages, Σ r·x, the events' Σ r·x)` for the steps of some
/// strata, each latest first. The last sum is valid only where events are tied.
#[inline(always)]
fn sweep(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    strata: Range<usize>,
    width: usize,
    mut visit: impl FnMut(usize, f64, Tied, &[Four], &[Four]),
) {
    let (mut at_risk, mut events) = (vec![[0.0; 4]; fours(width)], vec![[0.0; 4]; fours(width)]);
    for stratum in strata {
        at_risk.fill([0.0; 4]);
        for step in (steps.starts[stratum]..steps.starts[stratum + 1]).rev() {
            let reciprocal = 1.0 / hazard.at_risk[step];
            let tied = hazard.tied(steps, step);
            sums.add_exits(step, false, &mut at_risk);
            if steps.count[step] > 1.0 {
                events.fill([0.0; 4]);
                sums.add_exits(step, true, &mut events);
                add_row(&mut at_risk, 1.0, events.as_flattened());
            } else {
                sums.add_exits(step, true, &mut at_risk);
            }
            visit(step, reciprocal, tied, &at_risk, &events);
            sums.subtract_entries(step, &mut at_risk);
        }
    }
}

/// Σ_events w·x̄ x̄ᵀ over some strata. Tied events give their average mean, and its spread.
pub fn mean_products(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    strata: Range<usize>,
    width: usize,
) -> Matrix {
    let (mut products, mass) = (Gram::new(width), steps.mass());
    vectorised!(sweep(
        sums,
        (steps, hazard),
        strata,
        width,
        #[inline(always)]
        |step, reciprocal, tied, at_risk, events| {
            let mut push = |weight: f64, of_all: f64, of_events: f64| {
                let row = &mut products.push(weight).as_chunks_mut::<4>().0[..at_risk.len()];
                for ((cell, all), events) in row.iter_mut().zip(at_risk).zip(events) {
                    *cell = std::array::from_fn(|i| of_all * all[i] - of_events * events[i]);
                    std::hint::black_box(());
                }
            };
            push(mass[step], tied.inflation() * reciprocal, tied.q_mean * reciprocal);
            if tied.q_variance > 0.0 {
                push(mass[step] * tied.q_variance, tied.share * reciprocal, reciprocal);
            }
        }
    ));
    products.finish()
}

/// Shows every step's risk set to `visit`.
pub fn describe(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    width: usize,
    visit: &mut dyn FnMut(RiskSet<'_>),
) {
    let (mut mean, mut tilt) = (vec![0.0; width], vec![0.0; width]);
    let strata = 0..steps.starts.len() - 1;
    sweep(sums, (steps, hazard), strata, width, |step, reciprocal, tied, at_risk, events| {
        let (at_risk, events) = (at_risk.as_flattened(), events.as_flattened());
        let tilting = f64::from(tied.q_mean > 0.0);
        for j in 0..width {
            mean[j] = at_risk[j] * reciprocal;
            tilt[j] = tilting * (tied.share * mean[j] - events[j] * reciprocal);
        }
        visit(RiskSet { step, log_sum: hazard.at_risk[step].ln(), tied, mean: &mean, tilt: &tilt });
    });
}

/// The score, and the two Gram matrices whose difference is the information.
pub struct Derivatives {
    pub score: Vec<f64>,
    pub rows: Matrix,
    pub means: Matrix,
}

/// An arrangement of the rows for the fast likelihood.
pub trait Layout {
    /// Finds every row's risk and adds it to `hazard`. Returns what [`Rows::exponentiate`] does.
    fn weigh(&mut self, beta: &[f64], hazard: &mut Hazard) -> f64;

    /// The derivatives at the β last weighed.
    fn differentiate(&mut self, steps: &Steps, hazard: &Hazard) -> Derivatives;

    /// The risk sets at the β last differentiated.
    fn describe(&self, steps: &Steps, hazard: &Hazard, visit: &mut dyn FnMut(RiskSet<'_>));
}
