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
use crate::numeric::simd::fours::{Four, add_row, add_row_by, four, fours, with_known};
use crate::numeric::simd::{Gram, Lanes, SLACK, add_weighted_rows, block_rows, by_fours};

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
pub struct Block<'a> {
    pub times: Range<usize>,
    stride: usize,
    pub means: &'a mut [Four],
    scalings: &'a [Scaling],
    pub tied: &'a [(usize, Efron)],
    /// One for each of `tied`.
    pub shifts: &'a [Four],
}

impl Block<'_> {
    #[inline(always)]
    pub fn mean(&self, t: usize) -> &[Four] {
        &self.means[(t - self.times.start) * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn mean_mut(&mut self, t: usize) -> &mut [Four] {
        &mut self.means[(t - self.times.start) * self.stride..][..self.stride]
    }

    /// 1/S⁰.
    #[inline(always)]
    pub fn reciprocal(&self, t: usize) -> f64 {
        self.scalings[t - self.times.start].reciprocal
    }

    /// Whether an event time is its stratum's last.
    #[inline(always)]
    pub fn is_last(&self, t: usize) -> bool {
        self.scalings[t - self.times.start].kept == 0
    }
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
pub const LONG_STRIP: usize = 9;

/// Shows `visit` the event times of some strata, the latest block first. `sums` are of the
/// design's `columns`.
pub fn sweep(
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    strata: Range<usize>,
    columns: &[usize],
    visit: &mut dyn FnMut(Block<'_>),
) {
    let (width, outliers) = (columns.len(), &hazard.outliers);
    let add_outlier = |sum: &mut [Four], factor: f64, row: usize| {
        let terms = sum.as_flattened_mut().iter_mut().zip(columns);
        terms.for_each(|(sum, &j)| *sum += factor * outliers.rows[row].x[j]);
    };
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
        let (own, out) = (start.max(block.start)..block.end, &mut sum[..]);
        by_fours!(|lanes| with_known!(stride in [3] => sums.competing(
            own,
            #[inline(always)]
            |_, by, x| add_row_by(lanes, &mut out[..stride], by, x)
        )));
        competing.extend((block.end < all.end).then_some(sum));
    }
    for block in parallel::blocks(all, size).rev() {
        scalings.clear();
        let scaling = |sum: &f64| Scaling { reciprocal: 1.0 / sum, kept: u64::MAX };
        scalings.extend(hazard.s0[block.clone()].iter().map(scaling));
        while let Some(end) = ends.next_if(|&&end| end > block.start) {
            scalings[end - 1 - block.start].kept = 0;
        }
        let (long, short) = total.split_at_mut(stride / LONG_STRIP * LONG_STRIP);
        let mut done = 0;
        for total in long.chunks_mut(LONG_STRIP).chain(short.chunks_mut(3)) {
            let first = done;
            done += total.len();
            let (times, out) = (block.clone(), &mut means[first..]);
            let strip = Strip { times, scalings: &scalings, first, stride, out };
            // Narrow rows are one strip, whose place the compiler may as well know.
            by_fours!(|lanes| match (stride, total.len()) {
                (1, _) => Strip { first: 0, stride: 1, ..strip }.run::<1>(lanes, sums, total),
                (2, _) => Strip { first: 0, stride: 2, ..strip }.run::<2>(lanes, sums, total),
                (3, _) => Strip { first: 0, stride: 3, ..strip }.run::<3>(lanes, sums, total),
                (_, 1) => strip.run::<1>(lanes, sums, total),
                (_, 2) => strip.run::<2>(lanes, sums, total),
                (_, 3) => strip.run::<3>(lanes, sums, total),
                _ => strip.run::<LONG_STRIP>(lanes, sums, total),
            });
        }
        if let Some((mut sum, uncensored)) = competing.pop().zip(times.uncensored.as_ref()) {
            let (times, g, scalings) = (block.clone(), &uncensored[block.clone()], &scalings[..]);
            let (means, changes) = (&mut *means, &mut shifts);
            by_fours!(|lanes| with_known!(stride in [3] => {
                add_competing(lanes, sums, times, (g, scalings), &mut sum[..stride], changes, means)
            }));
        }
        for own in outliers.shares(block.clone()) {
            add_outlier(&mut means[(own.t - block.start) * stride..], own.share, own.row);
        }
        let tied = hazard.tied(block.clone());
        shifts.clear();
        shifts.resize(tied.len() * stride + SLACK / 4, [0.0; 4]);
        for (&(t, tied), shift) in tied.iter().zip(shifts.chunks_mut(stride.max(1))) {
            let (place, shift) = (t - block.start, &mut shift[..stride]);
            add_row(shift, tied.share, means[place * stride..].as_flattened());
            sums.events(t, |factor, x| add_row(shift, -factor * scalings[place].reciprocal, x));
            let events = outliers.shares(t..t + 1).iter().filter(|own| own.is_event);
            events.for_each(|own| add_outlier(shift, -own.share, own.row));
        }
        visit(Block { times: block, stride, means, scalings: &scalings, tied, shifts: &shifts });
    }
}

/// Adds the competing events' part to the means of a block, given its `sum` at the first of them,
/// and G and the scaling at each. Collecting their `changes` by event time first spares a branch
/// that would follow no pattern.
#[inline(always)]
fn add_competing(
    lanes: impl Lanes,
    sums: &impl S1Changes,
    block: Range<usize>,
    (uncensored, scalings): (&[f64], &[Scaling]),
    sum: &mut [Four],
    changes: &mut Vec<Four>,
    means: &mut [Four],
) {
    let (stride, start) = (sum.len(), block.start);
    changes.clear();
    changes.resize(block.len() * stride, [0.0; 4]);
    let changes = &mut changes[..];
    sums.competing(
        block,
        #[inline(always)]
        |t, by, x| add_row_by(lanes, &mut changes[(t - start) * stride..][..stride], by, x),
    );
    for (place, (g, scaling)) in uncensored.iter().zip(scalings).enumerate() {
        let (mean, change) = (&mut means[place * stride..][..stride], &changes[place * stride..]);
        for ((sum, mean), &change) in sum.iter_mut().zip(mean).zip(&change[..stride]) {
            *mean = lanes.mul_add([g * scaling.reciprocal; 4], *sum, *mean);
            *sum = lanes.and(lanes.add(*sum, change), scaling.kept);
        }
    }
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
    at: (&EventTimes, &Hazard),
    strata: Range<usize>,
    width: usize,
) -> Matrix {
    products_of(sums, at, strata, &Vec::from_iter(0..width))
}

/// The same for `sums` of some of the design's `columns`.
pub fn products_of(
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    strata: Range<usize>,
    columns: &[usize],
) -> Matrix {
    let (mut products, mut spreads) = (Gram::new(columns.len()), Vec::new());
    let (mass, stride) = (times.mass(), fours(columns.len()));
    sweep(sums, (times, hazard), strata, columns, &mut |mut block| {
        spreads.clear();
        for (place, &(t, tied)) in block.tied.iter().enumerate() {
            let shift = block.shifts[place * stride..].as_flattened();
            add_row(block.mean_mut(t), tied.q_mean, shift);
            spreads.push(mass[t] * tied.q_variance.max(0.0));
        }
        products.add_padded_rows(block.means.as_flattened(), 4 * stride, &mass[block.times]);
        products.add_padded_rows(block.shifts.as_flattened(), 4 * stride, &spreads);
    });
    products.finish()
}

/// Fills in every risk set.
pub fn describe(sums: &impl S1Changes, at: (&EventTimes, &Hazard), sets: &mut RiskSets) {
    at.1.describe(at.0, sets);
    describe_means(sums, at, &Vec::from_iter(0..sets.beta.len()), sets);
}

/// Fills in some `columns` of the means and shifts, if the risk sets are to have them.
pub fn describe_means(
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    columns: &[usize],
    sets: &mut RiskSets,
) {
    if sets.breslow.width == 0 || columns.is_empty() {
        return;
    }
    let write = |out: &mut [f64], values: &[Four]| {
        columns.iter().zip(values.as_flattened()).for_each(|(&j, &value)| out[j] = value);
    };
    sweep(sums, (times, hazard), 0..times.starts.len() - 1, columns, &mut |block| {
        block.times.clone().for_each(|t| write(sets.breslow.vector_mut(t), block.mean(t)));
        for (&(t, tied), shift) in block.tied.iter().zip(block.shifts.chunks(block.stride)) {
            if tied.q_mean > 0.0 {
                write(sets.shift_mut(t), shift);
            }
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
