//! The independent units of a sandwich or jackknife variance.

use std::ops::Range;

use super::column::Column;
use super::labels::Labels;
use super::sample::Sample;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Gram, SLACK, block_rows};

/// The independent units whose squared influences add up to a sandwich or jackknife variance:
/// clusters, else subjects, else rows.
///
/// A count repeats a row within its cluster, but makes separate copies of a subject or a row.
pub struct Units {
    /// Each row's unit, unless each row is its own.
    pub of_row: Option<Vec<u32>>,
    pub len: usize,
    /// The variance is Σ over units of (Σ over the unit's rows of `factor` × influence)², where
    /// the influence is that of one unit of mass on the row.
    pub factor: Column,
}

impl Units {
    pub fn new(sample: &Sample) -> Self {
        let labels = sample.cluster.as_ref().or(sample.subjects.as_ref().map(|s| &s.id));
        let factor = match (&sample.cluster, &sample.counts) {
            (None, Some(counts)) => {
                counts.zip(&sample.or_ones(&sample.weights), |c, w| c.sqrt() * w)
            }
            _ => sample.or_ones(&sample.mass),
        };
        Self {
            of_row: labels.map(Labels::indices),
            len: labels.map_or(sample.len(), Labels::len),
            factor,
        }
    }

    /// How many independent units there are, copies included.
    pub fn number(&self, sample: &Sample) -> f64 {
        if sample.cluster.is_some() { self.len as f64 } else { sample.n() }
    }

    /// The variance of one statistic, from each row's influence on it.
    pub fn variance(&self, influence: &[f64]) -> f64 {
        let factor = self.factor.values();
        let scaled = influence.iter().zip(&*factor).map(|(influence, factor)| influence * factor);
        let Some(of_row) = &self.of_row else { return scaled.map(|u| u * u).sum() };
        let mut sums = vec![0.0; self.len];
        of_row.iter().zip(scaled).for_each(|(&unit, value)| sums[unit as usize] += value);
        sums.iter().map(|u| u * u).sum()
    }

    /// The covariance of `width` statistics. `filler()` makes, for each thread, a function that
    /// writes the influences of a block of rows, row after row.
    pub fn covariance<F>(&self, width: usize, filler: impl Fn() -> F + Sync) -> Matrix
    where
        F: FnMut(Range<usize>, &mut [f64]),
    {
        let (rows, size) = (self.factor.len(), block_rows(width));
        let Some(of_row) = &self.of_row else {
            return sum_of_products(rows, width, |part, products| {
                let (mut fill, mut factor) = (filler(), self.factor.reader());
                let mut block = vec![0.0; size * width + SLACK];
                for rows in parallel::blocks(part, size) {
                    fill(rows.clone(), &mut block[..rows.len() * width]);
                    let squares: Vec<f64> = factor.read(rows).iter().map(|f| f * f).collect();
                    products.add_rows(&block, &squares);
                }
            });
        };
        let mut sums = vec![0.0; self.len * width + SLACK];
        let factor = self.factor.values();
        // Threads fill a stretch of rows at a time, which is then added to the units in order.
        let mut stretch = vec![0.0; rows.min(4 * GRAIN) * width];
        for rows in parallel::blocks(0..rows, 4 * GRAIN).filter(|_| width > 0) {
            let parts = parallel::blocks(rows.clone(), GRAIN / 4);
            parallel::map(parts.zip(stretch.chunks_mut(GRAIN / 4 * width)), |(part, out)| {
                let mut fill = filler();
                for (rows, out) in parallel::blocks(part, size).zip(out.chunks_mut(size * width)) {
                    fill(rows.clone(), &mut out[..rows.len() * width]);
                }
            });
            for (row, influence) in rows.zip(stretch.chunks(width)) {
                add_scaled(&mut sums[of_row[row] as usize * width..], factor[row], influence);
            }
        }
        let ones = vec![1.0; size];
        sum_of_products(self.len, width, |part, products| {
            for units in parallel::blocks(part, size) {
                products.add_rows(&sums[units.start * width..], &ones[..units.len()]);
            }
        })
    }
}

fn sum_of_products(
    len: usize,
    width: usize,
    add: impl Fn(Range<usize>, &mut Gram) + Sync,
) -> Matrix {
    let parts = parallel::map(parallel::parts(len, GRAIN), |part| {
        let mut products = Gram::new(width);
        add(part, &mut products);
        products.finish()
    });
    Matrix::sum(width, parts)
}
