//! The second layer: the score, and the information.
//!
//! The score is Σ_rows (martingale residual)·x. The information is Σ_rows (expected events)·x xᵀ −
//! Σ_events x̄ x̄ᵀ. Both its terms are Gram matrices, so no event time needs a matrix of its own.

use std::hint::select_unpredictable;
use std::mem::replace;
use std::ops::Range;

use super::hazard::{Hazard, MOST_CANCELLATION, Rows, Swept};
use crate::engine::ties::Efron;
use crate::engine::{EventTimes, RiskSets};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel;
use crate::numeric::simd::fours::{Four, add_row, four, fours};
use crate::numeric::simd::{
    self, Gram, Lanes, SLACK, add_weighted_rows, block_rows, by_fours, vectorised,
};

/// The sums over rows: the score, and the first Gram matrix.
pub struct RowSums {
    pub score: Vec<f64>,
    pub products: Gram,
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

/// Vectors whose running total, from a stratum's last event time back, is S¹. Each runs on to the
/// end of its padding.
pub trait S1Changes: Sync {
    /// Calls `add(t, factor, vector)` for each term by which the sum at one of `times` differs from
    /// that at the next, latest first.
    fn changes(&self, times: Range<usize>, add: impl FnMut(usize, f64, &[f64]));
    /// Calls `add(factor, vector)` for the terms of the events at t.
    fn events(&self, t: usize, add: impl FnMut(f64, &[f64]));
    /// Calls `add(t, factor, vector)` for the weighted terms of the competing events whose rows are
    /// last followed at one of `times`, earliest first.
    fn competing(&self, times: Range<usize>, add: impl FnMut(usize, f64, &[f64]));
}

/// The risk sets of some consecutive event times. Vectors are padded to whole fours.
struct Block<'a> {
    times: Range<usize>,
    means: &'a mut [Four],
    tied: &'a [(usize, Efron)],
    /// One for each of `tied`.
    shifts: &'a [Four],
}

/// How an event time turns the running total into its mean.
#[derive(Clone, Copy)]
struct Scaling {
    /// 1/S⁰.
    reciprocal: f64,
    /// No bits at a stratum's last event time, where the total starts anew; else all.
    kept: u64,
}

/// The most fours of a running total that are kept in registers.
const STRIP: usize = 3;

/// Shows `visit` the event times of some strata, the latest block first.
fn sweep(
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    strata: Range<usize>,
    width: usize,
    visit: &mut dyn FnMut(Block<'_>),
) {
    let (stride, starts) = (fours(width), &times.starts[strata.start..=strata.end]);
    let all = starts[0]..starts[starts.len() - 1];
    let size = (2 * block_rows(width)).min(all.len()).max(1);
    let mut buffer = vec![[0.0; 4]; (size + 1) * stride + SLACK / 4];
    let (total, means) = buffer.split_at_mut(stride);
    let (mut ends, mut scalings, mut shifts) =
        (starts[1..].iter().rev().peekable(), vec![], vec![]);
    // The part of S¹ from rows with a competing event grows as time runs forward. It is found first
    // at the start of each block.
    let mut competing = vec![vec![[0.0; 4]; stride]; usize::from(times.uncensored.is_some())];
    for block in parallel::blocks(all.clone(), size).filter(|_| times.uncensored.is_some()) {
        let start = starts[starts.partition_point(|&start| start <= block.end) - 1];
        let mut sum = competing[competing.len() - 1].clone();
        sum.iter_mut().filter(|_| start >= block.start).for_each(|four| *four = [0.0; 4]);
        vectorised!(
            sums.competing(start.max(block.start)..block.end, |_, by, x| add_row(&mut sum, by, x))
        );
        competing.extend((block.end < all.end).then_some(sum));
    }
    for block in parallel::blocks(all, size).rev() {
        scalings.clear();
        let scaling = |sum: &f64| Scaling { reciprocal: 1.0 / sum, kept: u64::MAX };
        scalings.extend(hazard.s0[block.clone()].iter().map(scaling));
        while let Some(end) = ends.next_if(|&&end| end > block.start) {
            scalings[end - 1 - block.start].kept = 0;
        }
        for (first, total) in (0..).step_by(STRIP).zip(total.chunks_mut(STRIP)) {
            let (times, out) = (block.clone(), &mut means[first..]);
            let strip = Strip { times, scalings: &scalings, first, stride, out };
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
        if let Some((sum, uncensored)) = competing.pop().zip(times.uncensored.as_ref()) {
            let factor = |t: usize| (uncensored[t], scalings[t - block.start]);
            vectorised!(add_competing(sums, block.clone(), factor, sum, means));
        }
        let tied = hazard.tied(block.clone());
        shifts.clear();
        shifts.resize(tied.len() * stride + SLACK / 4, [0.0; 4]);
        for (&(t, tied), shift) in tied.iter().zip(shifts.chunks_mut(stride.max(1))) {
            let (place, shift) = (t - block.start, &mut shift[..stride]);
            add_row(shift, tied.share, means[place * stride..].as_flattened());
            sums.events(t, |factor, x| add_row(shift, -factor * scalings[place].reciprocal, x));
        }
        visit(Block { times: block, means, tied, shifts: &shifts });
    }
}

/// Adds the competing events' part to the means of a block, given its `sum` at the first of them,
/// and G and the scaling at each.
#[inline(always)]
fn add_competing(
    sums: &impl S1Changes,
    block: Range<usize>,
    factors: impl Fn(usize) -> (f64, Scaling),
    mut sum: Vec<Four>,
    means: &mut [Four],
) {
    let (stride, mut next) = (sum.len(), block.start);
    let mut add = std::convert::identity(
        #[inline(always)]
        |last: usize, factor: f64, x: &[f64]| {
            for t in replace(&mut next, last + 1)..last + 1 {
                let ((g, scaling), mean) = (factors(t), &mut means[(t - block.start) * stride..]);
                add_row(&mut mean[..stride], g * scaling.reciprocal, sum.as_flattened());
                if scaling.kept == 0 {
                    sum.fill([0.0; 4]);
                }
            }
            if factor > 0.0 && factors(last).1.kept != 0 {
                add_row(&mut sum, factor, x);
            }
        },
    );
    sums.competing(
        block.clone(),
        #[inline(always)]
        |t, factor, x| add(t, factor, x),
    );
    add(block.end - 1, 0.0, &[]);
}

/// A few fours of the means of a block of event times.
struct Strip<'a> {
    times: Range<usize>,
    scalings: &'a [Scaling],
    first: usize,
    stride: usize,
    out: &'a mut [Four],
}

impl Strip<'_> {
    /// Every term overwrites its event time's mean, since a branch on the last one would follow no
    /// pattern.
    #[inline(always)]
    fn run<const LEN: usize>(self, lanes: impl Lanes, sums: &impl S1Changes, total: &mut [Four]) {
        let Self { times, scalings, first, stride, out } = self;
        let mut running: [Four; LEN] = std::array::from_fn(|j| total[j]);
        let (start, mut current) = (times.start, times.end);
        sums.changes(
            times,
            #[inline(always)]
            |t, factor, x| {
                let Scaling { reciprocal, kept } = scalings[t - start];
                let kept = select_unpredictable(replace(&mut current, t) == t, u64::MAX, kept);
                let (x, out) =
                    (&x[4 * first..][..4 * LEN], &mut out[(t - start) * stride..][..LEN]);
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
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    strata: Range<usize>,
    width: usize,
) -> Matrix {
    let (mut products, mass, stride) = (Gram::new(width), times.mass(), fours(width));
    let mut spreads = Vec::new();
    sweep(sums, (times, hazard), strata, width, &mut |block| {
        spreads.clear();
        for (place, (t, tied)) in block.tied.iter().enumerate() {
            let mean = &mut block.means[(t - block.times.start) * stride..][..stride];
            add_row(mean, tied.q_mean, block.shifts[place * stride..].as_flattened());
            spreads.push(mass[*t] * tied.q_variance.max(0.0));
        }
        products.add_padded_rows(block.means.as_flattened(), 4 * stride, &mass[block.times]);
        products.add_padded_rows(block.shifts.as_flattened(), 4 * stride, &spreads);
    });
    products.finish()
}

/// Fills in every risk set.
pub fn describe(
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    sets: &mut RiskSets,
) {
    let (width, mass) = (sets.beta.len(), times.mass());
    let stride = fours(width);
    sweep(sums, (times, hazard), 0..times.starts.len() - 1, width, &mut |block| {
        let mut ties = block.tied.iter().enumerate().peekable();
        for (place, t) in block.times.enumerate() {
            let (efron, shift) = match ties.next_if(|(_, (own, _))| *own == t) {
                Some((i, &(_, efron))) => (efron, block.shifts[i * stride..].as_flattened()),
                None => (Efron::default(), &[][..]),
            };
            let log_hazard =
                if mass[t] == 1.0 { 0.0 } else { mass[t].ln() } - simd::ln(hazard.s0[t]);
            sets.set(t, log_hazard, block.means[place * stride..].as_flattened(), efron, shift);
        }
    });
}

/// The score, and the two Gram matrices whose difference is the information.
pub struct Derivatives {
    pub score: Vec<f64>,
    pub rows: Matrix,
    pub means: Matrix,
}

impl Derivatives {
    /// The likelihood, unless that difference loses too many digits in one of the `free` columns.
    pub fn evaluation(self, swept: Swept, free: &[bool]) -> Option<Evaluation> {
        let (mut information, mut cancellation) = (self.rows.clone(), swept.cancellation);
        information.add(-1.0, &self.means);
        for j in (0..self.score.len()).filter(|&j| free[j] && self.rows[(j, j)] != 0.0) {
            let own = swept.cancellation * self.rows[(j, j)] / information[(j, j)];
            if !(information[(j, j)] > 0.0 && (0.0..=MOST_CANCELLATION).contains(&own)) {
                return None;
            }
            cancellation = cancellation.max(own);
        }
        Some(Evaluation {
            value: swept.log_likelihood,
            gradient: self.score,
            information,
            cancellation,
        })
    }
}
