//! Risk-set moments. At a given β, rows that stay at risk throughout a range of times act on it
//! only through their total risk, their mean and their covariance.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::data::{BLOCK, Centre, Column, Design};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel;
use crate::numeric::simd::{self, Gram, add_weighted_rows, block_rows, vectorised};

/// Linear predictors that are nearer than this lose no digits when one is taken from another.
const NEAR: f64 = 30.0;

/// A row of mass 1 with the same risk e^(x·β + offset) as the rows together, at their mean.
#[derive(Clone, Serialize, Deserialize)]
pub struct Moments {
    pub row: Centre,
    /// What rounding took from the mean, which matters where a covariate is far from 0.
    pub remainder: Vec<f64>,
    pub covariance: Matrix,
}

impl Moments {
    /// The moments of some rows, which are taken in parts small enough to stay in cache.
    pub fn of(design: &Design, mass: &Column, rows: Range<usize>, beta: &[f64]) -> Self {
        let parts = parallel::blocks(rows, 8 * BLOCK);
        let parts = parallel::map(parts, |rows| Self::of_part(design, mass, rows, beta));
        Self::merge(&parts, beta).expect("there are rows")
    }

    /// Everything is measured from the riskiest row, so that nothing overflows or cancels.
    fn of_part(design: &Design, mass: &Column, rows: Range<usize>, beta: &[f64]) -> Self {
        let (width, mut mass) = (design.width(), mass.reader());
        let predictors = |centre: &Centre| {
            let (mut eta, mut blocks) = (vec![0.0; rows.len()], design.blocks(centre));
            for (block, eta) in parallel::blocks(rows.clone(), BLOCK).zip(eta.chunks_mut(BLOCK)) {
                blocks.linear_predictor(block, beta, eta);
            }
            eta
        };
        let mut shares = predictors(&design.row(rows.start));
        let (riskiest, most) = (0..)
            .zip(&shares)
            .fold((0, 0.0), |best, (row, &eta)| if eta > best.1 { (row, eta) } else { best });
        let anchor = design.row(rows.start + riskiest);
        match most < NEAR {
            true => shares.iter_mut().for_each(|eta| *eta -= most),
            false => shares = predictors(&anchor),
        }
        let pairs = shares.iter_mut().zip(mass.read(rows.clone()));
        vectorised!(for (eta, mass) in pairs {
            *eta = mass * simd::exp(eta.clamp(-700.0, 700.0)) * f64::from(*eta > -700.0);
        });
        let total = simd::sum(&shares);
        shares.iter_mut().for_each(|risk| *risk /= total);
        let each_block = |centre: &Centre, add: &mut dyn FnMut(&[f64], &[f64])| {
            let (mut blocks, size) = (design.blocks(centre), block_rows(width));
            for (block, shares) in parallel::blocks(rows.clone(), size).zip(shares.chunks(size)) {
                add(blocks.rows(block), shares);
            }
        };

        let mut mean = vec![0.0; width];
        each_block(&anchor, &mut |x, shares| add_weighted_rows(&mut mean, x, shares));
        let columns =
            anchor.columns.iter().zip(&mean).map(|(anchor, mean)| anchor + mean).collect();
        let mut row = Centre { columns, offset: anchor.offset };
        row.offset += total.ln() - row.log_risk_over(&anchor, beta);
        let mut products = Gram::new(width);
        each_block(&row, &mut |x, shares| products.add_rows(x, shares));
        let rounded = anchor.columns.iter().zip(&row.columns).map(|(anchor, x)| x - anchor);
        let remainder = mean.iter().zip(rounded).map(|(mean, rounded)| mean - rounded).collect();
        Self { row, remainder, covariance: products.finish() }
    }

    /// The moments of some sets of rows together, if there are any.
    pub fn merge<'a>(sets: impl IntoIterator<Item = &'a Self>, beta: &[f64]) -> Option<Self> {
        let sets: Vec<&Self> = sets.into_iter().collect();
        if sets.len() < 2 {
            return sets.first().map(|&moments| moments.clone());
        }
        let column = |value: &dyn Fn(&Centre) -> f64| {
            Column::new("", sets.iter().map(|moments| value(&moments.row)).collect())
        };
        let columns = (0..beta.len()).map(|j| column(&|row| row.columns[j])).collect();
        let design = Design::of_columns(columns, Some(column(&|row| row.offset)), sets.len());
        let mut merged =
            Self::of_part(&design, &Column::constant(1.0, sets.len()), 0..sets.len(), beta);
        for moments in sets {
            let share = moments.row.log_risk_over(&merged.row, beta).exp();
            merged.covariance.add(share, &moments.covariance);
            add_scaled(&mut merged.remainder, share, &moments.remainder);
        }
        Some(merged)
    }
}

/// Rows that are at risk throughout the parts `first..end`.
#[derive(Serialize, Deserialize)]
pub struct Crossing {
    pub first: usize,
    pub end: usize,
    pub moments: Moments,
}

/// For each of `parts`, the moments of all rows that cross it. Sets are only ever merged.
pub fn carried(mut crossings: Vec<Crossing>, parts: usize, beta: &[f64]) -> Vec<Option<Moments>> {
    crossings.sort_by_key(|crossing| (crossing.end, crossing.first));
    let mut by_first: BTreeMap<usize, Moments> = BTreeMap::new();
    let mut sets = vec![None; parts];
    for part in (0..parts).rev() {
        while let Some(Crossing { first, moments, .. }) =
            crossings.pop_if(|crossing| crossing.end > part)
        {
            let merged = Moments::merge(by_first.get(&first).into_iter().chain([&moments]), beta);
            by_first.extend(merged.map(|merged| (first, merged)));
        }
        sets[part] = Moments::merge(by_first.range(..=part).map(|(_, moments)| moments), beta);
    }
    sets
}
