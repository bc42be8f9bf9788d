//! The independent units of a sandwich or jackknife variance.

use std::ops::Range;

use super::column::{BLOCK, Column};
use super::labels::Labels;
use super::sample::Sample;
use crate::error::{Result, refuse};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Gram, Lanes, SLACK, block_rows, by_fours, prefetch_row};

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
        // Threads fill a stretch of rows, and then each adds to its own units, in order of row. So
        // the number of threads changes nothing.
        let each = self.len.div_ceil(if rows < GRAIN { 1 } else { parallel::threads() });
        let mut stretch = vec![0.0; rows.min(2 * GRAIN) * width];
        for rows in parallel::blocks(0..rows, 2 * GRAIN).filter(|_| width > 0) {
            fill_rows(rows.clone(), width, &filler, &mut stretch);
            let shares = sums[..self.len * width].chunks_mut(each * width);
            parallel::map((0..).step_by(each).zip(shares), |(first, sums)| {
                let mut factor = self.factor.reader();
                for block in parallel::blocks(rows.clone(), BLOCK) {
                    let influences = &stretch[(block.start - rows.start) * width..];
                    let own = Own::find(&of_row[block.clone()], first..first + each as u32);
                    own.add(sums, width, factor.read(block), influences);
                }
            });
        }
        let ones = vec![1.0; size];
        sum_of_products(self.len, width, |part, products| {
            for units in parallel::blocks(part, size) {
                products.add_rows(&sums[units.start * width..], &ones[..units.len()]);
            }
        })
    }
}

/// Those of a block of rows that belong to some of the units.
struct Own {
    /// Each with its unit's place among those.
    rows: [(u32, u32); BLOCK],
    len: usize,
}

impl Own {
    fn find(of_row: &[u32], units: Range<u32>) -> Self {
        let (mut rows, mut len) = ([(0, 0); BLOCK], 0);
        for (row, unit) in (0..).zip(of_row) {
            let place = unit.wrapping_sub(units.start);
            rows[len] = (row, place);
            len += usize::from(place < units.end - units.start);
        }
        Self { rows, len }
    }

    fn add(&self, sums: &mut [f64], width: usize, factors: &[f64], influences: &[f64]) {
        let rows = &self.rows[..self.len];
        by_fours!(|lanes| for (i, &(row, unit)) in rows.iter().enumerate() {
            if let Some(&(row, unit)) = rows.get(i + 12) {
                prefetch_row(sums, unit as usize, width);
                prefetch_row(influences, row as usize, width);
            }
            let (row, sums) = (row as usize, &mut sums[unit as usize * width..][..width]);
            let (factor, influence) = (factors[row], &influences[row * width..][..width]);
            let ((sums, last_sums), (fours, last)) = (sums.as_chunks_mut(), influence.as_chunks());
            for (sum, &four) in sums.iter_mut().zip(fours) {
                *sum = lanes.mul_add([factor; 4], four, *sum);
            }
            add_scaled(last_sums, factor, last);
        });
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
