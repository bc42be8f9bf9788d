//! Weighted sums Σ w x and Σ w x xᵀ over rows that lie one after another in memory.
//!
//! Rows are not padded. A vector load may run on into the next row, and those lanes land in
//! padding of the output that nobody reads. So a buffer needs [`SLACK`] values after its last row.

#![allow(unsafe_code)]

use pulp::{Simd, WithSimd};

use super::dispatch;
use crate::numeric::matrix::{Matrix, add_scaled};

/// Values that must follow the last row of a buffer.
pub const SLACK: usize = 16;
/// Output rows in a register tile: 6 × 2 accumulators leave AVX2 enough registers for operands,
/// and 6 × 4 leave AVX-512 enough.
const TILE: usize = 6;
/// Up to this width, tiles would be mostly padding, and one vector's products fit in registers.
const NARROW: usize = 12;

const MOST_BLOCK_ROWS: usize = 512;

/// How many rows of `width` values make a block that stays in cache while it is used.
pub fn block_rows(width: usize) -> usize {
    (1280 / width.max(1)).clamp(128, MOST_BLOCK_ROWS) / 64 * 64
}

/// A running Σ w x xᵀ.
pub struct Gram {
    width: usize,
    sums: Vec<f64>,
    pending: Vec<f64>,
    pending_weights: Vec<f64>,
}

impl Gram {
    pub fn new(width: usize) -> Self {
        let sums = vec![0.0; (width + if width > NARROW { TILE } else { 0 }) * (width + SLACK)];
        Self { width, sums, pending: Vec::new(), pending_weights: Vec::new() }
    }

    /// Adds a row for each weight; best with [`block_rows`] at a time.
    pub fn add_rows(&mut self, rows: &[f64], weights: &[f64]) {
        self.add_padded_rows(rows, self.width, weights);
    }

    /// The same for rows that start `stride` apart.
    pub fn add_padded_rows(&mut self, rows: &[f64], stride: usize, weights: &[f64]) {
        if !weights.is_empty() {
            dispatch(Products { width: self.width, stride, rows, weights, sums: &mut self.sums });
        }
    }

    /// Adds one row, to be written into the returned place. [`SLACK`] spare values follow it.
    #[inline(always)]
    pub fn push(&mut self, weight: f64) -> &mut [f64] {
        let used = self.pending_weights.len() * self.width;
        if used + self.width + SLACK > self.pending.len() {
            self.flush();
            self.pending.resize(block_rows(self.width) * self.width + SLACK, 0.0);
        }
        let start = self.pending_weights.len() * self.width;
        self.pending_weights.push(weight);
        &mut self.pending[start..start + self.width + SLACK]
    }

    fn flush(&mut self) {
        if !self.pending_weights.is_empty() {
            let (width, rows, weights) = (self.width, &self.pending, &self.pending_weights);
            dispatch(Products { width, stride: width, rows, weights, sums: &mut self.sums });
            self.pending_weights.clear();
        }
    }

    pub fn finish(mut self) -> Matrix {
        self.flush();
        let stride = self.width + SLACK;
        Matrix::from_fn(self.width, |i, j| self.sums[i.min(j) * stride + i.max(j)])
    }
}

struct Products<'a> {
    width: usize,
    stride: usize,
    rows: &'a [f64],
    weights: &'a [f64],
    sums: &'a mut [f64],
}

impl WithSimd for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        assert!(
            self.stride >= self.width
                && self.rows.len() >= self.weights.len() * self.stride + SLACK
        );
        if self.width <= NARROW {
            let lowest = self.width.clamp(1, S::F64_LANES + 1);
            for end in (lowest..=self.width).rev().step_by(S::F64_LANES) {
                macro_rules! strip {
                    ($($end:literal)*) => {
                        match end {
                            $($end => self.strip::<S, $end>(simd),)*
                            _ => unreachable!(),
                        }
                    };
                }
                strip!(1 2 3 4 5 6 7 8 9 10 11 12);
            }
            return;
        }
        for top in (0..self.width).step_by(TILE) {
            let mut left = top;
            while S::REGISTER_COUNT >= 32 && left + 3 * S::F64_LANES < self.width {
                self.tile::<S, 4>(simd, top, left);
                left += 4 * S::F64_LANES;
            }
            while left + S::F64_LANES < self.width {
                self.tile::<S, 2>(simd, top, left);
                left += 2 * S::F64_LANES;
            }
            if left < self.width {
                self.tile::<S, 1>(simd, top, left);
            }
        }
    }
}

impl Products<'_> {
    /// The products of the first `END` columns with the last vector of them. If at most one vector
    /// comes before that, its products are taken too, since alone they would wait on each other.
    #[inline(always)]
    fn strip<S: Simd, const END: usize>(&mut self, simd: S) {
        let left = END.saturating_sub(S::F64_LANES);
        let before = if left <= S::F64_LANES { left } else { 0 };
        let [mut lines, mut first_lines] = [[simd.splat_f64s(0.0); END]; 2];
        for (index, &weight) in self.weights.iter().enumerate() {
            // SAFETY: by the caller's assertion, every read is within SLACK of a value of this row.
            unsafe {
                let (row, weight) =
                    (self.rows.as_ptr().add(index * self.stride), simd.splat_f64s(weight));
                let last = simd.mul_f64s(weight, row.add(left).cast::<S::f64s>().read_unaligned());
                let first = simd.mul_f64s(weight, row.cast::<S::f64s>().read_unaligned());
                for (i, (sum, first_sum)) in lines.iter_mut().zip(&mut first_lines).enumerate() {
                    let value = simd.splat_f64s(*row.add(i));
                    *sum = simd.mul_add_e_f64s(value, last, *sum);
                    if i < before {
                        *first_sum = simd.mul_add_e_f64s(value, first, *first_sum);
                    }
                }
            }
        }
        for (i, (line, first_line)) in lines.into_iter().zip(first_lines).enumerate() {
            let sums = &mut self.sums[i * (self.width + SLACK)..][..END];
            add_scaled(&mut sums[left..], 1.0, bytemuck::cast_slice(&[line]));
            if i < before {
                add_scaled(&mut sums[..left], 1.0, bytemuck::cast_slice(&[first_line]));
            }
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const VECTORS: usize>(&mut self, simd: S, top: usize, left: usize) {
        assert!((top + TILE).max(left + VECTORS * S::F64_LANES) <= self.width + SLACK);
        let mut tile = [[simd.splat_f64s(0.0); VECTORS]; TILE];
        for (index, &weight) in self.weights.iter().enumerate() {
            // SAFETY: by this assertion and the caller's, every read is within SLACK of this row.
            unsafe {
                let row = self.rows.as_ptr().add(index * self.stride);
                let mut scaled = [simd.splat_f64s(weight); VECTORS];
                for (v, scaled) in scaled.iter_mut().enumerate() {
                    let values = row.add(left).cast::<S::f64s>().add(v).read_unaligned();
                    *scaled = simd.mul_f64s(*scaled, values);
                }
                for (i, line) in tile.iter_mut().enumerate() {
                    let value = simd.splat_f64s(*row.add(top + i));
                    for (sum, &scaled) in line.iter_mut().zip(&scaled) {
                        *sum = simd.mul_add_e_f64s(value, scaled, *sum);
                    }
                }
            }
        }
        for (i, line) in tile.iter().enumerate() {
            let sums = &mut self.sums[(top + i) * (self.width + SLACK) + left..];
            let (sums, _) = S::as_mut_simd_f64s(&mut sums[..VECTORS * S::F64_LANES]);
            for (sum, &part) in sums.iter_mut().zip(line) {
                *sum = simd.add_f64s(*sum, part);
            }
        }
    }
}

/// Adds Σ w x to `sums`, whose length is the rows' width.
pub fn add_weighted_rows(sums: &mut [f64], rows: &[f64], weights: &[f64]) {
    add_weighted_rows_each([sums], rows, [weights]);
}

/// The same for a few sets of weights, in one pass over the rows.
pub fn add_weighted_rows_each<const SETS: usize>(
    sums: [&mut [f64]; SETS],
    rows: &[f64],
    weights: [&[f64]; SETS],
) {
    if !weights[0].is_empty() {
        dispatch(WeightedRows { rows, weights, sums });
    }
}

struct WeightedRows<'a, const SETS: usize> {
    rows: &'a [f64],
    weights: [&'a [f64]; SETS],
    sums: [&'a mut [f64]; SETS],
}

impl<const SETS: usize> WithSimd for WeightedRows<'_, SETS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (width, len) = (self.sums[0].len(), self.weights[0].len());
        assert!(self.rows.len() >= len * width + SLACK && S::F64_LANES <= SLACK);
        assert!(self.weights.iter().all(|weights| weights.len() == len));
        for left in (0..width).step_by(S::F64_LANES) {
            // Four running sums hide the latency of the additions.
            let mut parts = [[simd.splat_f64s(0.0); SETS]; 4];
            macro_rules! add {
                ($part:expr, $index:expr) => {
                    // SAFETY: by the assertions, the row has its weights, and the read is within
                    // SLACK of it.
                    unsafe {
                        let row = self.rows.as_ptr().add($index * width + left);
                        let values = row.cast::<S::f64s>().read_unaligned();
                        for (sum, weights) in $part.iter_mut().zip(self.weights) {
                            let weight = simd.splat_f64s(*weights.get_unchecked($index));
                            *sum = simd.mul_add_e_f64s(weight, values, *sum);
                        }
                    }
                };
            }
            for four in 0..len / 4 {
                for (k, part) in parts.iter_mut().enumerate() {
                    add!(part, 4 * four + k);
                }
            }
            for index in len / 4 * 4..len {
                add!(parts[0], index);
            }
            for (set, sums) in self.sums.iter_mut().enumerate() {
                let [a, b, c, d] = parts.map(|part| part[set]);
                let total = [simd.add_f64s(simd.add_f64s(a, b), simd.add_f64s(c, d))];
                add_scaled(&mut sums[left..], 1.0, bytemuck::cast_slice(&total));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::levels;

    #[test]
    fn every_level_equals_the_plain_sums() {
        let mut random = fastrand::Rng::with_seed(1);
        for width in 1..40 {
            let weights: Vec<f64> = (0..23).map(|_| f64::from(random.i8(..))).collect();
            let mut rows: Vec<f64> = (0..23 * width).map(|_| f64::from(random.i8(..))).collect();
            rows.extend([f64::NAN; SLACK]);
            let plain = |term: &dyn Fn(&[f64]) -> f64| -> f64 {
                weights.iter().zip(rows.chunks(width)).map(|(w, row)| w * term(row)).sum()
            };
            for (_, arch) in levels() {
                let (mut gram, mut sums) = (Gram::new(width), vec![0.0; width]);
                let (rows, weights) = (&rows[..], &weights[..]);
                arch.dispatch(Products {
                    width,
                    stride: width,
                    rows,
                    weights,
                    sums: &mut gram.sums,
                });
                arch.dispatch(WeightedRows { rows, weights: [weights], sums: [&mut sums] });
                assert_eq!(gram.finish(), Matrix::from_fn(width, |i, j| plain(&|x| x[i] * x[j])));
                assert!((0..width).all(|i| sums[i] == plain(&|x| x[i])));
            }
        }
    }
}
