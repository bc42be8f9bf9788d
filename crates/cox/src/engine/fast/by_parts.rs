//! The indicators' rows of Σ_events w·x̄ x̄ᵀ where event times are many, in O(p) for each row of data.
//!
//! An indicator's x̄ is Σ r/S⁰ over its rows at risk. So each row adds r·Σ (d/S⁰)·x̄, over its event
//! times, to the one row of the matrix that its level has: a summation by parts. Those sums start
//! anew in each block of event times, and run forward as the hazard does, so they cancel no more
//! than it. The rows that outlast a block are taken together, by level.

use super::derivatives::{Block, LONG_STRIP, S1Changes, sweep};
use super::hazard::Hazard;
use super::order::Order;
use super::sparse::Split;
use crate::engine::EventTimes;
use crate::numeric::simd::fours::{Four, add_row, add_row_by, fours, with_known};
use crate::numeric::simd::{Lanes, by_fours, vectorised};

/// For each indicator, its products with the `columns` that `sums` has, padded to whole fours.
pub fn level_products(
    (order, design): (&Order, &Split),
    sums: &impl S1Changes,
    (times, hazard): (&EventTimes, &Hazard),
    columns: &[usize],
) -> Vec<Four> {
    let (stride, levels) = (fours(columns.len()), design.indicators.len() + 1);
    let mut products = Products {
        order,
        factors: &design.factors,
        stride,
        sums: vec![[0.0; 4]; levels * stride],
        outlasting: vec![0.0; levels],
        to_come: vec![[0.0; 4]; stride],
    };
    sweep(sums, (times, hazard), 0..times.starts.len() - 1, columns, &mut |mut block| {
        vectorised!({
            products.add_ties(times, hazard, &mut block);
            for own in hazard.outliers.shares(block.times.clone()) {
                let place = hazard.outliers.rows[own.row].place;
                products.add(place, times.mass()[own.t] * own.share, block.mean(own.t));
            }
            if let Some(uncensored) = &times.uncensored {
                products.add_competing(times.mass(), uncensored, &block);
            }
        });
        let products = &mut products;
        by_fours!(|lanes| with_known!(stride in [3, 9] => {
            products.add_followed(lanes, stride, times.mass(), block)
        }));
    });
    products.sums
}

struct Products<'a> {
    order: &'a Order,
    factors: &'a [Vec<u32>],
    stride: usize,
    sums: Vec<Four>,
    /// By level: Σ r over the rows that are followed at the first event time after the block.
    outlasting: Vec<f64>,
    /// Σ G·(d/S⁰)·x̄ from that event time on.
    to_come: Vec<Four>,
}

impl Products<'_> {
    #[inline(always)]
    fn add(&mut self, row: usize, factor: f64, vector: &[Four]) {
        for levels in self.factors {
            let sums = &mut self.sums[levels[row] as usize * self.stride..][..self.stride];
            add_row(sums, factor, vector.as_flattened());
        }
    }

    /// With Efron's shift s and v = q·x̄ + q²·s, the mean of (x̄ + q·s)(x̄ + q·s)ᵀ is
    /// x̄ (x̄ + q·s)ᵀ + s vᵀ, and s is ρ·x̄ less the events' Σ r·x/S⁰. This adds those events' part,
    /// and replaces x̄ by the vector that the rest is a product with.
    #[inline(always)]
    fn add_ties(&mut self, times: &EventTimes, hazard: &Hazard, block: &mut Block<'_>) {
        let (mut v, shifts) = (vec![[0.0; 4]; self.stride], block.shifts.chunks(self.stride));
        for (&(t, tied), shift) in block.tied.iter().zip(shifts) {
            let (mass, reciprocal) = (times.mass()[t], block.reciprocal(t));
            let mean = block.mean_mut(t);
            v.fill([0.0; 4]);
            add_row(&mut v, tied.q_mean, mean.as_flattened());
            add_row(&mut v, tied.q_square(), shift.as_flattened());
            add_row(mean, tied.q_mean, shift.as_flattened());
            add_row(mean, tied.share, v.as_flattened());
            for row in self.order.events(t) {
                self.add(row, -mass * reciprocal * self.order.risk[row], &v);
            }
            for own in hazard.outliers.shares(t..t + 1).iter().filter(|own| own.is_event) {
                self.add(hazard.outliers.rows[own.row].place, -mass * own.share, &v);
            }
        }
    }

    /// The event times after each row's competing event.
    #[inline(always)]
    fn add_competing(&mut self, mass: &[f64], uncensored: &[f64], block: &Block<'_>) {
        let (order, stride, start) = (self.order, self.stride, block.times.start);
        let mut later = vec![[0.0; 4]; block.times.len() * stride];
        for (t, later) in block.times.clone().zip(later.chunks_mut(stride)).rev() {
            if block.is_last(t) {
                self.to_come.fill([0.0; 4]);
            }
            later.copy_from_slice(&self.to_come);
            let hazard = uncensored[t] * mass[t] * block.reciprocal(t);
            add_row(&mut self.to_come, hazard, block.mean(t).as_flattened());
        }
        order.competing(
            block.times.clone(),
            #[inline(always)]
            |t, factor, row, _| self.add(row, factor, &later[(t - start) * stride..]),
        );
    }

    /// The event times at which each row is followed. The running sums replace the means.
    #[inline(always)]
    fn add_followed(&mut self, lanes: impl Lanes, stride: usize, mass: &[f64], block: Block<'_>) {
        let (times, mut first_end) = (block.times.clone(), usize::MAX);
        let mut running = [[0.0; 4]; LONG_STRIP];
        for first in (0..stride).step_by(LONG_STRIP) {
            let len = LONG_STRIP.min(stride - first);
            running.fill([0.0; 4]);
            for (place, t) in times.clone().enumerate() {
                let (hazard, is_last) = (mass[t] * block.reciprocal(t), block.is_last(t));
                let mean = &mut block.means[place * stride + first..][..len];
                add_row_by(lanes, &mut running[..len], hazard, mean.as_flattened());
                mean.copy_from_slice(&running[..len]);
                if is_last {
                    (running, first_end) = ([[0.0; 4]; LONG_STRIP], first_end.min(t));
                }
            }
            for (sums, &risk) in self.sums.chunks_exact_mut(stride).zip(&self.outlasting) {
                add_row_by(lanes, &mut sums[first..][..len], risk, running.as_flattened());
            }
        }
        if first_end < usize::MAX {
            self.outlasting.fill(0.0);
        }
        let (sums, outlasting) = (&mut self.sums[..], &mut self.outlasting[..]);
        let (running, start) = (block.means.as_flattened(), times.start);
        for levels in self.factors.iter().map(Vec::as_slice) {
            self.order.changes(
                times.clone(),
                #[inline(always)]
                |t, factor, row, _| {
                    let (level, own) = (levels[row] as usize, &running[4 * (t - start) * stride..]);
                    add_row_by(lanes, &mut sums[level * stride..][..stride], factor, own);
                    outlasting[level] += if t <= first_end { factor } else { 0.0 };
                },
            );
        }
    }
}
