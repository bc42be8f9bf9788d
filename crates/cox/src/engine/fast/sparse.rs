//! Factors with many levels. A row has at most one of a factor's indicators, so it adds to one place
//! of each sum over rows, whose cost then does not grow with the levels.

use std::ops::Range;

use super::bins::{S1Bins, Terms};
use super::derivatives::{LONG_STRIP, RowSums};
use crate::data::{BLOCK, Centre, Design};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::running_sum::RunningSum;
use crate::numeric::simd::{SLACK, prefetch};

/// With fewer indicators, a factor is as fast among the dense columns.
const FEWEST_LEVELS: usize = 12;

/// A design, parted into dense columns and the indicators of large factors.
pub struct Split {
    pub dense: Design,
    pub centre: Centre,
    /// The whole design's column for each dense column, and for each indicator.
    pub dense_columns: Vec<usize>,
    pub indicators: Vec<usize>,
    /// For each large factor, each row's indicator; one past the last if it has none.
    pub factors: Vec<Vec<u32>>,
    /// How many indicators each has.
    sizes: Vec<usize>,
}

impl Split {
    pub fn new(design: &Design, centre: &Centre) -> Self {
        let large = design.factors.iter().filter(|factor| factor.levels.len() >= FEWEST_LEVELS);
        // A level so common that it is the centre is no longer mostly zeros.
        let is_sparse = |&&(_, column): &&(usize, usize)| centre.columns[column] == 0.0;
        let indicators: Vec<usize> = large
            .clone()
            .flat_map(|f| f.levels.iter().filter(is_sparse))
            .map(|level| level.1)
            .collect();
        let sizes = large.clone().map(|f| f.levels.iter().filter(is_sparse).count()).collect();
        let mut next = 0..;
        let factors = large.map(|factor| {
            let mut of_code = vec![indicators.len() as u32; factor.labels.len()];
            factor
                .levels
                .iter()
                .filter(is_sparse)
                .zip(&mut next)
                .for_each(|(&(code, _), own)| of_code[code] = own);
            factor.labels.indices().into_iter().map(|code| of_code[code as usize]).collect()
        });
        let factors = factors.collect();
        let dense_columns: Vec<usize> =
            (0..design.width()).filter(|j| !indicators.contains(j)).collect();
        let columns = dense_columns.iter().map(|&j| design.columns[j].clone()).collect();
        let centre =
            Centre { columns: pick(&centre.columns, &dense_columns), offset: centre.offset };
        let dense = Design::of_columns(columns, design.offset.clone(), design.len);
        Self { dense, centre, dense_columns, indicators, factors, sizes }
    }

    pub fn width(&self) -> usize {
        self.dense_columns.len() + self.indicators.len()
    }

    /// All columns of a row, given its `dense` ones.
    pub fn row(&self, row: usize, dense: &[f64]) -> Vec<f64> {
        let mut x = vec![0.0; self.width()];
        self.dense_columns.iter().zip(dense).for_each(|(&j, &value)| x[j] = value);
        let own = self.factors.iter().filter_map(|own| self.indicators.get(own[row] as usize));
        own.for_each(|&j| x[j] = 1.0);
        x
    }

    /// All the indicators, a few of one factor at a time.
    pub fn runs(&self) -> Vec<Run<'_>> {
        let (mut runs, mut first) = (Vec::new(), 0);
        for (levels, &size) in self.factors.iter().zip(&self.sizes) {
            for columns in self.indicators[first..first + size].chunks(Run::LONGEST) {
                runs.push(Run { columns, levels, first });
                first += columns.len();
            }
        }
        runs
    }

    /// The coefficients of the dense columns, and those of the indicators followed by a 0.
    pub fn coefficients(&self, beta: &[f64]) -> (Vec<f64>, Vec<f64>) {
        (pick(beta, &self.dense_columns), [pick(beta, &self.indicators), vec![0.0]].concat())
    }

    /// Adds the indicators' part of the linear predictor.
    pub fn add_effects(&self, rows: Range<usize>, effects: &[f64], eta: &mut [f64]) {
        for factor in &self.factors {
            eta.iter_mut()
                .zip(&factor[rows.clone()])
                .for_each(|(eta, &own)| *eta += effects[own as usize]);
        }
    }

    /// The score of the whole design. `adder()` makes, for each thread, a function that writes the
    /// residuals of some rows, and adds their dense columns' score.
    pub fn score<F>(&self, adder: impl Fn() -> F + Sync) -> Vec<f64>
    where
        F: FnMut(Range<usize>, &mut [f64], &mut [f64]),
    {
        let parts = parallel::map(parallel::parts(self.dense.len, GRAIN / 4), |part| {
            let (mut add, mut sums, mut residual) = (adder(), vec![0.0; self.width() + 1], vec![]);
            let (dense, levels) = sums.split_at_mut(self.dense_columns.len());
            for rows in parallel::blocks(part, BLOCK) {
                residual.resize(rows.len(), 0.0);
                add(rows.clone(), &mut residual, dense);
                for factor in &self.factors {
                    let terms = factor[rows.clone()].iter().zip(&residual);
                    terms.for_each(|(&own, residual)| levels[own as usize] += residual);
                }
            }
            sums
        });
        let (mut score, columns) =
            (vec![0.0; self.width()], [&self.dense_columns, &self.indicators]);
        for sums in parts {
            columns.into_iter().flatten().zip(sums).for_each(|(&j, sum)| score[j] += sum);
        }
        score
    }

    /// Sums of the indicators for S¹ bins with so many bins, if there are any indicators.
    pub fn sums(&self, bins: usize) -> Option<SparseSums> {
        let (levels, width) = (self.indicators.len() + 1, self.dense_columns.len());
        (levels > 1).then(|| SparseSums {
            score: vec![RunningSum::default(); levels],
            with_dense: vec![0.0; levels * width],
            with_each_other: Matrix::zeros(levels),
            s1: vec![0.0; levels * bins],
        })
    }

    /// Adds some rows, whose dense columns `x` have just been added to `dense`.
    pub fn add(&self, sums: &mut SparseSums, rows: Range<usize>, x: &[f64], dense: &RowSums) {
        let (width, (expected, residual)) = (self.dense_columns.len(), dense.of_last_block());
        for factor in &self.factors {
            for (i, level) in factor[rows.clone()].iter().map(|&own| own as usize).enumerate() {
                sums.score[level].add(residual[i]);
                let with_dense = &mut sums.with_dense[level * width..][..width];
                add_scaled(with_dense, expected[i], &x[i * width..]);
                for other in &self.factors {
                    sums.with_each_other[(level, other[rows.start + i] as usize)] += expected[i];
                }
            }
        }
    }

    /// Adds the terms of some rows to the indicators' S¹ bins.
    pub fn add_terms(&self, sums: &mut SparseSums, rows: Range<usize>, terms: Terms<'_>) {
        let levels = sums.score.len();
        for own in self.factors.iter().map(|factor| &factor[rows.clone()]) {
            // These sums outgrow the cache, so all of a block's are fetched before any is changed.
            terms.each(|place, bin, _, _| prefetch(&sums.s1, bin * levels + own[place] as usize));
            terms.each(|place, bin, by, _| sums.s1[bin * levels + own[place] as usize] += by);
        }
    }

    /// The score and Gram matrix of the whole design, from those of its two parts.
    pub fn join(
        &self,
        score: &[f64],
        products: &Matrix,
        sparse: &SparseSums,
    ) -> (Vec<f64>, Matrix) {
        let (width, mut own) = (self.dense_columns.len(), vec![0; self.width()]);
        let columns = self.dense_columns.iter().chain(&self.indicators);
        columns.enumerate().for_each(|(place, &j)| own[j] = place);
        let score = own
            .iter()
            .map(|&j| score.get(j).copied().unwrap_or_else(|| sparse.score[j - width].value()));
        let products =
            Matrix::from_fn(own.len(), |i, j| match (own[i].min(own[j]), own[i].max(own[j])) {
                (i, j) if j < width => products[(i, j)],
                (i, j) if i < width => sparse.with_dense[(j - width) * width + i],
                (i, j) => sparse.with_each_other[(i - width, j - width)],
            });
        (score.collect(), products)
    }

    /// Likewise the S¹ bins.
    pub fn join_bins(&self, dense: &S1Bins, sparse: &SparseSums) -> S1Bins {
        dense.widened(self.width(), |bin, narrow, wide| {
            let levels = self.indicators.iter().zip(&sparse.s1[bin * sparse.score.len()..]);
            self.dense_columns
                .iter()
                .zip(narrow)
                .chain(levels)
                .for_each(|(&j, &sum)| wide[j] = sum);
        })
    }
}

fn pick(values: &[f64], places: &[usize]) -> Vec<f64> {
    places.iter().map(|&place| values[place]).collect()
}

/// Some consecutive indicators of one factor.
pub struct Run<'a> {
    /// The whole design's column for each.
    pub columns: &'a [usize],
    levels: &'a [u32],
    first: usize,
}

impl Run<'_> {
    const LONGEST: usize = 4 * LONG_STRIP;
    /// A 1 among zeros. Every row's values of a run are somewhere in it.
    pub const UNIT: [f64; 2 * Run::LONGEST + SLACK] = {
        let mut unit = [0.0; 2 * Run::LONGEST + SLACK];
        unit[Self::LONGEST] = 1.0;
        unit
    };

    /// A function that gives where those of a row start.
    pub fn start_in_unit(&self) -> impl Fn(usize) -> usize + Copy + Sync {
        let Self { levels, first, .. } = *self;
        move |row| Self::LONGEST.saturating_sub((levels[row] as usize).wrapping_sub(first))
    }
}

/// Each has a spare last level, for rows without an indicator.
pub struct SparseSums {
    /// In order of exit the residuals fall, so these grow large before they return to nearly 0.
    score: Vec<RunningSum>,
    with_dense: Vec<f64>,
    with_each_other: Matrix,
    /// Σ r by bin, then level.
    s1: Vec<f64>,
}

impl SparseSums {
    pub fn merge(mut self, other: Self) -> Self {
        self.score.iter_mut().zip(other.score).for_each(|(own, other)| own.absorb(other));
        add_scaled(&mut self.with_dense, 1.0, &other.with_dense);
        self.with_each_other.add(1.0, &other.with_each_other);
        add_scaled(&mut self.s1, 1.0, &other.s1);
        self
    }
}
