//! A residual as a sum of a few vectors, each with a factor.

use super::Block;
use crate::engine::ties::Efron;
use crate::numeric::simd::fours::{four, fours};
use crate::numeric::simd::{Lanes, by_fours, prefetch_row};

/// What an event at a row's last event time adds to its residual: multiples of x − x̄ and of the
/// shift.
pub struct EventTerms {
    pub of_deviation: f64,
    pub of_shift: f64,
    /// The expected events that it is spared.
    pub spared: f64,
}

impl EventTerms {
    /// `hazard` is e^η d/S⁰. Under Efron's method a tied event is spared part of that.
    #[inline(always)]
    pub fn new(tied: &Efron, multiplier: f64, hazard: f64) -> Self {
        let (spared, squares) = (hazard * tied.q_mean, tied.q_square());
        Self {
            of_deviation: multiplier * (1.0 + spared),
            of_shift: -multiplier * (tied.q_mean + hazard * squares),
            spared: multiplier * spared,
        }
    }
}

/// A row's residual is a multiple of a shift, plus multiples of x less some means. Each is given by
/// its factor and its row in a table.
pub struct Terms {
    /// The row's place in its block.
    pub place: usize,
    pub shift: (f64, usize),
    pub means: [(f64, usize); 3],
}

/// Writes a row of `out` for each of `terms`, from the first `MEANS` of its means.
pub fn combine<const MEANS: usize>(
    block: &Block<'_>,
    terms: &[Terms],
    means: [&[f64]; 3],
    shifts: &[f64],
    out: &mut [f64],
) {
    let (x, width) = (block.x, block.width);
    let (rows, mut ahead) =
        (terms.iter().zip(out.chunks_exact_mut(width.max(1))), terms.iter().skip(6));
    by_fours!(|lanes| for (terms, out) in rows {
        if let Some(ahead) = ahead.next() {
            prefetch_row(shifts, ahead.shift.1, width);
            (0..MEANS).for_each(|k| prefetch_row(means[k], ahead.means[k].1, width));
        }
        let (x, shift) =
            (&x[terms.place * width..][..width], &shifts[terms.shift.1 * width..][..width]);
        let (out, mut own) = (&mut out[..width], [(0.0, x); MEANS]);
        for (k, own) in own.iter_mut().enumerate() {
            *own = (terms.means[k].0, &means[k][terms.means[k].1 * width..][..width]);
        }
        let Some(last) = width.checked_sub(4) else {
            for (j, out) in out.iter_mut().enumerate() {
                let add = |sum, (factor, mean): &(f64, &[f64])| sum + factor * (x[j] - mean[j]);
                *out = own.iter().fold(0.0 + terms.shift.0 * shift[j], add);
            }
            continue;
        };
        // The last four overlaps the one before it, so nothing needs padding.
        for j in (0..fours(width)).map(|j| (4 * j).min(last)) {
            let mut sum = lanes.mul_add([terms.shift.0; 4], four(&shift[j..j + 4]), [0.0; 4]);
            for (factor, mean) in own {
                sum = lanes.mul_add(
                    [factor; 4],
                    lanes.sub(four(&x[j..j + 4]), four(&mean[j..j + 4])),
                    sum,
                );
            }
            out[j..j + 4].copy_from_slice(&sum);
        }
    });
}
