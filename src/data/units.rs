//! The independent units of a sandwich or jackknife variance.

use std::ops::Range;

use super::column::Column;
use super::labels::Labels;
use super::sample::Sample;
use crate::error::{Result, refuse};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Gram, SLACK, block_rows, prefetch};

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
            fill_rows(rows.clone(), width, &filler, &mut stretch);
            for (row, influence) in rows.zip(stretch.chunks(width)) {
                prefetch(&sums, of_row.get(row + 8).map_or(0, |&unit| unit as usize * width));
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

/// Refuses a sandwich over one unit, whose score is 0 and would show no variance at all.
pub fn check_units(number: f64) -> Result<()> {
    if number < 2.0 {
        refuse!("a sandwich variance needs at least two clusters, and there is one");
    }
    Ok(())
}

/// The influences of all `len` rows, row after row. `filler` is as for [`Units::covariance`].
pub fn all_influences<F>(len: usize, width: usize, filler: impl Fn() -> F + Sync) -> Vec<f64>
where
    F: FnMut(Range<usize>, &mut [f64]),
{
    let mut all = vec![0.0; len * width];
    fill_rows(0..len, width, &filler, &mut all);
    all
}

fn fill_rows<F>(rows: Range<usize>, width: usize, filler: &(impl Fn() -> F + Sync), out: &mut [f64])
where
    F: FnMut(Range<usize>, &mut [f64]),
{
    let (size, parts) = (block_rows(width), parallel::blocks(rows, GRAIN / 4));
    parallel::map(parts.zip(out.chunks_mut(GRAIN / 4 * width.max(1))), |(part, out)| {
        let mut fill = filler();
        for (rows, out) in parallel::blocks(part, size).zip(out.chunks_mut(size * width)) {
            fill(rows.clone(), &mut out[..rows.len() * width]);
        }
    });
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
