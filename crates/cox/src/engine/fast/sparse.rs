//! Factors with many levels where rows stay in place. A row has at most one of a factor's
//! indicators, so it adds to one place of each sum, and the cost of a row does not grow with the
//! levels.

use std::ops::Range;

use super::bins::{S1Bins, Terms};
use super::derivatives::RowSums;
use crate::data::{Centre, Design};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::simd::prefetch;

/// With fewer indicators, a factor is as fast among the dense columns.
const FEWEST_LEVELS: usize = 12;

/// A design, parted into dense columns and the indicators of large factors.
pub struct Split {
    pub dense: Design,
    pub centre: Centre,
    /// The whole design's column for each dense column, and for each indicator.
    dense_columns: Vec<usize>,
    indicators: Vec<usize>,
    /// For each large factor, each row's indicator; one past the last if it has none.
    factors: Vec<Vec<u32>>,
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
        Self { dense, centre, dense_columns, indicators, factors }
    }

    pub fn width(&self) -> usize {
        self.dense_columns.len() + self.indicators.len()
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

    /// Sums of the indicators for S¹ bins with so many bins, if there are any indicators.
    pub fn sums(&self, bins: usize) -> Option<SparseSums> {
        let (levels, width) = (self.indicators.len() + 1, self.dense_columns.len());
        (levels > 1).then(|| SparseSums {
            score: vec![0.0; levels],
            with_dense: vec![0.0; levels * width],
            with_each_other: Matrix::zeros(levels),
            s1: vec![0.0; levels * bins],
        })
    }

    /// Adds a block of rows, which `dense` has just taken.
    pub fn add(&self, sums: &mut SparseSums, block: Block<'_>, dense: &RowSums) {
        let (levels, width) = (sums.score.len(), self.dense_columns.len());
        let (expected, residual) = dense.of_last_block();
        for factor in &self.factors {
            let own = &factor[block.range.clone()];
            for (i, level) in own.iter().map(|&own| own as usize).enumerate() {
                sums.score[level] += residual[i];
                add_scaled(
                    &mut sums.with_dense[level * width..][..width],
                    expected[i],
                    &block.x[i * width..],
                );
                for other in &self.factors {
                    sums.with_each_other[(level, other[block.range.start + i] as usize)] +=
                        expected[i];
                }
            }
            // These sums outgrow the cache, so all of a block's are fetched before any is changed.
            block
                .terms
                .each(|place, bin, _, _| prefetch(&sums.s1, bin * levels + own[place] as usize));
            block.terms.each(|place, bin, factor, _| {
                sums.s1[bin * levels + own[place] as usize] += factor
            });
        }
    }

    /// The score, Gram matrix and S¹ bins of the whole design, from those of its two parts.
    pub fn join(
        &self,
        dense: (&[f64], &Matrix, &S1Bins),
        sparse: &SparseSums,
    ) -> (Vec<f64>, Matrix, S1Bins) {
        let (levels, width) = (sparse.score.len(), self.dense_columns.len());
        let mut own = vec![0; self.width()];
        self.dense_columns
            .iter()
            .chain(&self.indicators)
            .enumerate()
            .for_each(|(place, &j)| own[j] = place);
        let score =
            own.iter().map(|&j| *dense.0.get(j).unwrap_or_else(|| &sparse.score[j - width]));
        let products =
            Matrix::from_fn(own.len(), |i, j| match (own[i].min(own[j]), own[i].max(own[j])) {
                (i, j) if j < width => dense.1[(i, j)],
                (i, j) if i < width => sparse.with_dense[(j - width) * width + i],
                (i, j) => sparse.with_each_other[(i - width, j - width)],
            });
        let s1 = dense.2.widened(own.len(), |bin, narrow, wide| {
            self.dense_columns.iter().zip(narrow).for_each(|(&j, &sum)| wide[j] = sum);
            self.indicators
                .iter()
                .zip(&sparse.s1[bin * levels..])
                .for_each(|(&j, &sum)| wide[j] = sum);
        });
        (score.collect(), products, s1)
    }
}

fn pick(values: &[f64], places: &[usize]) -> Vec<f64> {
    places.iter().map(|&place| values[place]).collect()
}

/// Some consecutive rows, with their terms and dense columns.
pub struct Block<'a> {
    pub range: Range<usize>,
    pub terms: Terms<'a>,
    pub x: &'a [f64],
}

/// Each has a spare last level, for rows without an indicator.
pub struct SparseSums {
    score: Vec<f64>,
    with_dense: Vec<f64>,
    with_each_other: Matrix,
    /// Σ r by bin, then level.
    s1: Vec<f64>,
}

impl SparseSums {
    pub fn merge(mut self, other: Self) -> Self {
        add_scaled(&mut self.score, 1.0, &other.score);
        add_scaled(&mut self.with_dense, 1.0, &other.with_dense);
        self.with_each_other.add(1.0, &other.with_each_other);
        add_scaled(&mut self.s1, 1.0, &other.s1);
        self
    }
}
