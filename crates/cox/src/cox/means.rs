//! The vector half of the fast likelihood.
//!
//! The information is Σ_rows (expected events)·x xᵀ − Σ_events x̄ x̄ᵀ, with x̄ the mean of x over
//! the event's risk set. Both terms are Gram matrices, so no step needs a matrix of its own.

use std::hint::select_unpredictable;
use std::mem::replace;
use std::ops::Range;

use super::hazard::{Hazard, Rows, Steps};
use super::ties::Tied;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel;
use crate::numeric::simd::fours::{Four, add_row, four, fours};
use crate::numeric::simd::{self, Gram, Lanes, SLACK, add_weighted_rows, block_rows, by_fours};

/// The sums over rows: the score, and the first Gram matrix.
pub struct RowSums {
    pub score: Vec<f64>,
    products: Gram,
    last_block: Vec<f64>,
}

impl RowSums {
    pub fn new(width: usize) -> Self {
        Self { score: vec![0.0; width], products: Gram::new(width), last_block: Vec::new() }
    }

    pub fn add(&mut self, hazard: &Hazard, rows: Rows<'_>, risk: &[f64], x: &[f64]) {
        self.last_block.resize(2 * risk.len(), 0.0);
        let (expected, residual) = self.last_block.split_at_mut(risk.len());
        hazard.expect(rows, risk, expected, residual);
        self.products.add_rows(x, expected);
        add_weighted_rows(&mut self.score, x, residual);
    }

    /// The expected events and residuals of the rows last added.
    pub fn of_last_block(&self) -> (&[f64], &[f64]) {
        self.last_block.split_at(self.last_block.len() / 2)
    }

    /// The score and Gram matrix of all parts.
    pub fn total(parts: impl IntoIterator<Item = Self>) -> (Vec<f64>, Matrix) {
        let parts = parts.into_iter().map(|part| (part.score, part.products.finish()));
        let total = parts.reduce(|(mut score, mut products), part| {
            add_scaled(&mut score, 1.0, &part.0);
            products.add(1.0, &part.1);
            (score, products)
        });
        total.expect("a sample has rows")
    }
}

/// Vectors whose running total, from a stratum's last step back, is Σ r·x over each risk set.
pub trait StepSums: Sync {
    /// Calls `add(step, factor, vector)` for each term by which the sums of `steps` differ from
    /// those of the step after, latest first. A vector runs on to the end of its padding.
    fn changes(&self, steps: Range<usize>, add: impl FnMut(usize, f64, &[f64]));
    /// Calls `add(factor, vector)` for the terms of a step's events.
    fn events(&self, step: usize, add: impl FnMut(f64, &[f64]));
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

/// The risk sets of some consecutive steps. Vectors are padded to whole fours.
struct Block<'a> {
    steps: Range<usize>,
    means: &'a mut [Four],
    tied: &'a [(usize, Tied)],
    /// One for each of `tied`.
    tilts: &'a [Four],
}

/// How a step turns the running total into its mean.
#[derive(Clone, Copy)]
struct Scaling {
    /// 1/S.
    reciprocal: f64,
    /// No bits at a stratum's last step, where the total starts anew; else all.
    kept: u64,
}

/// The most fours of a running total that are kept in registers.
const STRIP: usize = 3;

/// Shows `visit` the steps of some strata, the latest block first.
fn sweep(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    strata: Range<usize>,
    width: usize,
    visit: &mut dyn FnMut(Block<'_>),
) {
    let (stride, starts) = (fours(width), &steps.starts[strata.start..=strata.end]);
    let all = starts[0]..starts[starts.len() - 1];
    let size = (2 * block_rows(width)).min(all.len()).max(1);
    let mut buffer = vec![[0.0; 4]; (size + 1) * stride + SLACK / 4];
    let (total, means) = buffer.split_at_mut(stride);
    let (mut ends, mut scalings, mut tilts) = (starts[1..].iter().rev().peekable(), vec![], vec![]);
    for block in parallel::blocks(all, size).rev() {
        scalings.clear();
        let scaling = |sum: &f64| Scaling { reciprocal: 1.0 / sum, kept: u64::MAX };
        scalings.extend(hazard.at_risk[block.clone()].iter().map(scaling));
        while let Some(end) = ends.next_if(|&&end| end > block.start) {
            scalings[end - 1 - block.start].kept = 0;
        }
        for (first, total) in (0..).step_by(STRIP).zip(total.chunks_mut(STRIP)) {
            let (steps, out) = (block.clone(), &mut means[first..]);
            let strip = Strip { steps, scalings: &scalings, first, stride, out };
            // Narrow rows are one strip, whose place the compiler may as well know.
            by_fours!(|lanes| match (stride, total.len()) {
                (1, _) => Strip { first: 0, stride: 1, ..strip }.run::<1>(lanes, sums, total),
                (2, _) => Strip { first: 0, stride: 2, ..strip }.run::<2>(lanes, sums, total),
                (3, _) => Strip { first: 0, stride: 3, ..strip }.run::<3>(lanes, sums, total),
                (_, 1) => strip.run::<1>(lanes, sums, total),
                (_, 2) => strip.run::<2>(lanes, sums, total),
                _ => strip.run::<STRIP>(lanes, sums, total),
            });
        }
        let tied = hazard.tied(block.clone());
        tilts.clear();
        tilts.resize(tied.len() * stride + SLACK / 4, [0.0; 4]);
        for (&(step, tied), tilt) in tied.iter().zip(tilts.chunks_mut(stride.max(1))) {
            let (place, tilt) = (step - block.start, &mut tilt[..stride]);
            add_row(tilt, tied.share, means[place * stride..].as_flattened());
            sums.events(step, |factor, x| add_row(tilt, -factor * scalings[place].reciprocal, x));
        }
        visit(Block { steps: block, means, tied, tilts: &tilts });
    }
}

/// A few fours of the means of a block of steps.
struct Strip<'a> {
    steps: Range<usize>,
    scalings: &'a [Scaling],
    first: usize,
    stride: usize,
    out: &'a mut [Four],
}

impl Strip<'_> {
    /// Every term overwrites its step's mean, since a branch on the last one would follow no pattern.
    #[inline(always)]
    fn run<const LEN: usize>(self, lanes: impl Lanes, sums: &impl StepSums, total: &mut [Four]) {
        let Self { steps, scalings, first, stride, out } = self;
        let mut running: [Four; LEN] = std::array::from_fn(|j| total[j]);
        let (start, mut current) = (steps.start, steps.end);
        sums.changes(
            steps,
            #[inline(always)]
            |step, factor, x| {
                let Scaling { reciprocal, kept } = scalings[step - start];
                let kept =
                    select_unpredictable(replace(&mut current, step) == step, u64::MAX, kept);
                let (x, out) =
                    (&x[4 * first..][..4 * LEN], &mut out[(step - start) * stride..][..LEN]);
                for j in 0..LEN {
                    running[j] =
                        lanes.mul_add([factor; 4], four(&x[4 * j..]), lanes.and(running[j], kept));
                    out[j] = lanes.mul(running[j], [reciprocal; 4]);
                }
            },
        );
        total.copy_from_slice(&running);
    }
}

/// Σ_events w·x̄ x̄ᵀ over some strata. Tied events give their average mean, and its spread.
pub fn mean_products(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    strata: Range<usize>,
    width: usize,
) -> Matrix {
    let (mut products, mass, stride) = (Gram::new(width), steps.mass(), fours(width));
    let mut spreads = Vec::new();
    sweep(sums, (steps, hazard), strata, width, &mut |block| {
        spreads.clear();
        for (place, (step, tied)) in block.tied.iter().enumerate() {
            let mean = &mut block.means[(step - block.steps.start) * stride..][..stride];
            add_row(mean, tied.q_mean, block.tilts[place * stride..].as_flattened());
            spreads.push(mass[*step] * tied.q_variance.max(0.0));
        }
        products.add_padded_rows(block.means.as_flattened(), 4 * stride, &mass[block.steps]);
        if !spreads.is_empty() {
            products.add_padded_rows(block.tilts.as_flattened(), 4 * stride, &spreads);
        }
    });
    products.finish()
}

/// Shows every step's risk set to `visit`.
pub fn describe(
    sums: &impl StepSums,
    (steps, hazard): (&Steps, &Hazard),
    width: usize,
    visit: &mut dyn FnMut(RiskSet<'_>),
) {
    let (stride, level) = (fours(width), vec![0.0; width]);
    sweep(sums, (steps, hazard), 0..steps.starts.len() - 1, width, &mut |block| {
        let mut ties = block.tied.iter().enumerate().peekable();
        for (place, step) in block.steps.enumerate() {
            let (tied, tilt) = match ties.next_if(|(_, (own, _))| *own == step) {
                Some((i, &(_, tied))) => (tied, &block.tilts[i * stride..].as_flattened()[..width]),
                None => (Tied::default(), &level[..]),
            };
            let mean = &block.means[place * stride..].as_flattened()[..width];
            visit(RiskSet { step, log_sum: simd::ln(hazard.at_risk[step]), tied, mean, tilt });
        }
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
