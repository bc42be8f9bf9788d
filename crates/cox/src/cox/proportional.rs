//! The test of proportional hazards (Grambsch and Therneau, 1994): the score test for adding
//! x·g(t) to a fitted model, with the exact information.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::fit::CoxFit;
use super::transform::Transform;
use crate::data::{Column, Sample, Units};
use crate::engine::fast::RowSums;
use crate::engine::{Cohort, EventTimes, Likelihood, Scores};
use crate::error::Result;
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::{Matrix, dot};
use crate::numeric::newton::Status;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{SLACK, add_weighted_rows, block_rows};
use crate::numeric::special::ChiSquareTest;

/// Where g lies among the events. The test is the same for any linear function of g. Event times
/// take only weights that are not negative, and squares lose least when taken about the mean.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scale {
    least: f64,
    greatest: f64,
    mean: f64,
    mass: f64,
}

impl Scale {
    /// From g at some event times, and the events' mass there.
    pub fn of(g: &[f64], mass: &[f64]) -> Self {
        let least = g.iter().copied().fold(f64::INFINITY, f64::min);
        let (greatest, total) = (g.iter().copied().fold(least, f64::max), mass.iter().sum());
        let above: f64 = g.iter().zip(mass).map(|(g, mass)| (g - least) * (mass / total)).sum();
        Self { least, greatest, mean: least + above, mass: total }
    }

    pub fn merge(self, other: Self) -> Self {
        let mass = self.mass + other.mass;
        let mean = self.mean + (other.mean - self.mean) * (other.mass / mass);
        let (least, greatest) = (self.least.min(other.least), self.greatest.max(other.greatest));
        Self { least, greatest, mean, mass }
    }

    fn unit(&self, g: f64) -> f64 {
        (g - self.least) / (self.greatest - self.least).max(f64::MIN_POSITIVE)
    }

    pub fn multipliers(&self, g: &[f64]) -> Multipliers {
        let (g, mean) = (Vec::from_iter(g.iter().map(|&g| self.unit(g))), self.unit(self.mean));
        Multipliers { squares: g.iter().map(|g| (g - mean).powi(2)).collect(), g, mean }
    }
}

/// By event time: g on a scale from 0 to 1, and its squared distance from its mean.
pub struct Multipliers {
    pub g: Vec<f64>,
    pub squares: Vec<f64>,
    mean: f64,
}

/// What the test needs of the rows. That of ranges of time adds up.
pub struct TrendSums {
    /// The information: as it is, and with each of the [`Multipliers`].
    pub information: [Matrix; 3],
    /// Σ w·r rᵀ and Σ w·g·r over the events' Schoenfeld residuals r, which sum to zero.
    products: Matrix,
    score: Vec<f64>,
    /// Σ w·(g − its mean)².
    spread: f64,
}

impl TrendSums {
    /// The sums over the events of the rows of `scores`.
    pub fn new(information: [Matrix; 3], scores: &Scores<'_>, by: &Multipliers) -> Self {
        let (score, products) = event_sums(scores, |t| by.g[t] - by.mean);
        let spread =
            dot(&by.squares, &scores.cohort.spans.event_totals(scores.cohort.mass.as_ref()));
        Self { information, products, score, spread }
    }

    pub fn values(&self) -> Vec<f64> {
        let [a, b, c] = self.information.each_ref().map(Matrix::values);
        [a, b, c, self.products.values(), &self.score, &[self.spread]].concat()
    }

    pub fn from_values(width: usize, values: &[f64]) -> Self {
        let matrix = |index: usize| Matrix::from_values(width, &values[index * width * width..]);
        let (score, spread) =
            (values[4 * width * width..][..width].to_vec(), values[values.len() - 1]);
        Self { information: [0, 1, 2].map(matrix), products: matrix(3), score, spread }
    }
}

/// The score for x·g(t), and its variance given that β was estimated.
#[derive(Clone, Serialize, Deserialize)]
pub struct Trend {
    /// The correlation of each term's scaled Schoenfeld residuals with g.
    pub rho: Vec<f64>,
    score: Vec<f64>,
    variance: Matrix,
    /// Takes the score for β to its part in that for x·g(t).
    projection: Matrix,
    testable: Vec<bool>,
    /// How many independent units a sandwich variance rests on; infinite without one.
    units: f64,
}

impl Trend {
    pub fn new(fit: &CoxFit, sums: TrendSums, scale: &Scale) -> Self {
        let TrendSums { information: [information, mut cross, own], products, score, spread } =
            sums;
        let (inverse, width, mean) =
            (&fit.inverse_information, score.len(), scale.unit(scale.mean));
        cross.add(-mean, &information);
        // Solving keeps the digits that a product with the inverse loses when terms are collinear.
        let factor = Cholesky::new(&information, &fit.estimates.free(), REDUNDANT);
        let (mut variance, mut projection) = (own.clone(), Matrix::zeros(width));
        (0..width).for_each(|j| projection.row_mut(j).copy_from_slice(&factor.solve(cross.row(j))));
        variance.add(-1.0, &Matrix::from_fn(width, |i, j| dot(projection.row(i), cross.row(j))));
        (0..width).for_each(|j| projection[(j, j)] += mean);
        let is_testable = |j: usize| {
            fit.estimates.status[j] == Status::Ok && variance[(j, j)] > 1e-9 * own[(j, j)]
        };
        let testable: Vec<bool> = (0..width).map(is_testable).collect();
        let scaled_squares = inverse.sandwich(&products);
        let rho = |j: usize| match testable[j] {
            true => dot(inverse.row(j), &score) / (scaled_squares[(j, j)] * spread).sqrt(),
            false => f64::NAN,
        };
        let (rho, units) = ((0..width).map(rho).collect(), f64::INFINITY);
        Self { rho, score, variance, projection, testable, units }
    }

    /// Turns rows' score residuals that are weighted by g into their parts in the test's score,
    /// given their `plain` ones.
    pub fn project(&self, weighted: &mut [f64], plain: &[f64]) {
        let width = self.score.len().max(1);
        for (out, plain) in weighted.chunks_mut(width).zip(plain.chunks(width)) {
            (0..).zip(out).for_each(|(j, out)| *out -= dot(self.projection.row(j), plain));
        }
    }

    /// The test whose variance is the covariance of those parts over so many units.
    pub fn with_sandwich(self, variance: Matrix, units: f64) -> Self {
        Self { variance, units, ..self }
    }

    /// The test that some coefficients are constant in time.
    pub fn test(&self, terms: Range<usize>) -> ChiSquareTest {
        let block =
            Matrix::from_fn(terms.len(), |i, j| self.variance[(terms.start + i, terms.start + j)]);
        let testable = &self.testable[terms.clone()];
        // With no more units than terms, the statistic would be the number of units.
        let df = testable.iter().filter(|&&testable| testable).count();
        if self.units <= df as f64 {
            return ChiSquareTest::new(f64::NAN, df);
        }
        let factor = Cholesky::new(&block, testable, 1e2 * REDUNDANT);
        ChiSquareTest::new(factor.inverse_form(&self.score[terms]), factor.rank())
    }
}

impl CoxFit {
    /// With `robust`, the variance is the sandwich of the rows' parts in the score.
    pub fn trend(&self, sample: &Sample, transform: Transform, robust: bool) -> Result<Trend> {
        let cohort = &Cohort::new(sample, &self.options.covariates)?;
        let (beta, free) = (&self.estimates.beta, self.estimates.free());
        let times = &EventTimes::new(sample, &cohort.spans, self.options.ties);
        let mut likelihood = Likelihood::new(cohort, times);
        let sets = likelihood.risk_sets(beta, &free, true);
        let g = transform.apply(sample, &cohort.spans.times)?;
        let scale = Scale::of(&g, times.mass());
        let by = scale.multipliers(&g);
        let [cross, own] =
            [&by.g, &by.squares].map(|by| likelihood.information_with(beta, &free, by));
        drop((likelihood, g));

        let scores = Scores::new(cohort, times, &sets, None);
        let sums = TrendSums::new([sets.evaluation.information.clone(), cross, own], &scores, &by);
        let trend = Trend::new(self, sums, &scale);
        if !robust {
            return Ok(trend);
        }
        let (units, weighted) =
            (Units::new(sample), Scores::new(cohort, times, &sets, Some(&by.g)));
        let variance = units.covariance(beta.len(), || {
            let (mut plain, mut weighted) = (scores.filler(), weighted.filler());
            let (trend, mut block) = (&trend, Vec::new());
            move |rows: Range<usize>, out: &mut [f64]| {
                block.resize(out.len(), 0.0);
                plain(rows.clone(), &mut block);
                weighted(rows, out);
                trend.project(out, &block);
            }
        });
        Ok(trend.with_sandwich(variance, units.number(sample)))
    }
}

fn event_sums(scores: &Scores<'_>, g: impl Fn(usize) -> f64 + Sync) -> (Vec<f64>, Matrix) {
    let (Cohort { design, spans, mass, .. }, width) = (scores.cohort, scores.sets.beta.len());
    RowSums::total(parallel::map(parallel::parts(design.len, GRAIN), |part| {
        let (mut sums, mut residuals) = (RowSums::new(width), Vec::new());
        let (mut reader, mut mass) = (scores.reader(), mass.as_ref().map(Column::reader));
        for rows in parallel::blocks(part, block_rows(width)) {
            let (start, mass) = (rows.start, mass.as_mut().map(|mass| mass.read(rows.clone())));
            residuals.clear();
            let events = scores.schoenfeld(&reader.read(rows), &mut residuals);
            residuals.extend([0.0; SLACK]);
            let mut weights =
                Vec::from_iter(events.iter().map(|i| mass.map_or(1.0, |m| m[i - start])));
            sums.products.add_rows(&residuals, &weights);
            weights.iter_mut().zip(events).for_each(|(w, row)| *w *= g(spans.exit[row].end() - 1));
            add_weighted_rows(&mut sums.score, &residuals, &weights);
        }
        sums
    }))
}
