//! The test of proportional hazards (Grambsch and Therneau, 1994): the score test for adding
//! x·g(t) to a fitted model, with the exact information.

use serde::Deserialize;

use super::fit::CoxFit;
use crate::curves::{CurveOptions, kaplan_meier};
use crate::data::{Column, Labels, Sample, Units};
use crate::engine::fast::RowSums;
use crate::engine::{Cohort, EventTimes, Likelihood, Scores};
use crate::error::{Result, refuse};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::{Matrix, dot};
use crate::numeric::newton::Status;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{SLACK, add_weighted_rows, block_rows};
use crate::numeric::special::ChiSquareTest;

/// The function g of time.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transform {
    /// 1 − S(t−), by Kaplan-Meier over all strata and without weights.
    Km,
    Identity,
    Log,
    /// The mid-rank among all events and censorings.
    Rank,
}

impl Transform {
    /// g at some event times of the sample.
    pub fn apply(self, sample: &Sample, times: &[f64]) -> Result<Vec<f64>> {
        let pooled = || {
            let (strata, mass) = (Labels::single(sample.len()), sample.counts.clone());
            let sample = Sample { strata, mass, weights: None, cluster: None, ..sample.clone() };
            kaplan_meier(&sample, CurveOptions::default())
        };
        let look_up = |known: &[f64], values: &[f64]| {
            let mut found = vec![0.0; times.len()];
            parallel::fill(&mut found, GRAIN, |range, found| {
                for (found, &time) in found.iter_mut().zip(&times[range]) {
                    *found = values[sample.rules.tolerance.count_through(known, time).max(1) - 1];
                }
            });
            found
        };
        Ok(match self {
            Self::Identity => times.to_vec(),
            Self::Log if times.contains(&0.0) => {
                refuse!("transform=\"log\" cannot take an event at time 0")
            }
            Self::Log => times.iter().map(|time| time.ln()).collect(),
            Self::Km => {
                let curve = pooled()?;
                let failed: Vec<f64> =
                    [1.0].iter().chain(&curve.estimate).map(|s| 1.0 - s).collect();
                look_up(&curve.table.time, &failed)
            }
            Self::Rank => {
                let (table, mut before) = (pooled()?.table, 0.0);
                let rank = |(events, censored): (&f64, &f64)| {
                    before += events + censored;
                    before - (events + censored - 1.0) / 2.0
                };
                let ranks: Vec<f64> = table.n_event.iter().zip(&table.n_censor).map(rank).collect();
                look_up(&table.time, &ranks)
            }
        })
    }
}

/// The score for x·g(t), and its variance given that β was estimated.
pub struct Trend {
    /// The correlation of each term's scaled Schoenfeld residuals with g.
    pub rho: Vec<f64>,
    score: Vec<f64>,
    variance: Matrix,
    testable: Vec<bool>,
    /// How many independent units a sandwich variance rests on; infinite without one.
    units: f64,
}

impl Trend {
    /// The test that some coefficients are constant in time.
    pub fn test(&self, terms: std::ops::Range<usize>) -> ChiSquareTest {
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
        let Cohort { design, spans, .. } = cohort;
        let (beta, free, width) = (&self.estimates.beta, self.estimates.free(), design.width());
        let inverse = &self.inverse_information;
        let times = &EventTimes::new(sample, spans, self.options.ties);
        let mut likelihood = Likelihood::new(cohort, times);
        let sets = likelihood.risk_sets(beta, &free, true);

        // The test is the same for any linear function of g. Event times take only weights
        // that are not negative, and squares lose least when they are taken about the mean.
        let mut g = transform.apply(sample, &spans.times)?;
        let least = g.iter().copied().fold(f64::INFINITY, f64::min);
        let range = g.iter().fold(f64::MIN_POSITIVE, |range, g| range.max(g - least));
        g.iter_mut().for_each(|g| *g = (*g - least) / range);
        let mean = dot(&g, times.mass()) / times.total_mass;
        let squares: Vec<f64> = g.iter().map(|g| (g - mean).powi(2)).collect();
        let spread = dot(&squares, times.mass());
        let mut cross = likelihood.information_with(beta, &free, &g);
        let information = &sets.evaluation.information;
        cross.add(-mean, information);
        let own = likelihood.information_with(beta, &free, &squares);
        drop(likelihood);

        let scores = Scores::new(cohort, times, &sets, None);
        let (score, products) = event_sums(&scores, |t| g[t] - mean);
        let mut variance = own.clone();
        // Solving keeps the digits that a product with the inverse loses when terms are collinear.
        let factor = Cholesky::new(information, &free, REDUNDANT);
        let mut projection = Matrix::zeros(width);
        (0..width).for_each(|j| projection.row_mut(j).copy_from_slice(&factor.solve(cross.row(j))));
        variance.add(-1.0, &Matrix::from_fn(width, |i, j| dot(projection.row(i), cross.row(j))));
        let is_testable = |j: usize| {
            self.estimates.status[j] == Status::Ok && variance[(j, j)] > 1e-9 * own[(j, j)]
        };
        let testable: Vec<bool> = (0..width).map(is_testable).collect();
        let units = robust.then(|| Units::new(sample));
        if let Some(units) = &units {
            let timed = Scores::new(cohort, times, &sets, Some(&g));
            (0..width).for_each(|j| projection[(j, j)] += mean);
            variance = units.covariance(width, || {
                let (mut plain, mut timed, mut block) =
                    (scores.filler(), timed.filler(), Vec::new());
                let projection = &projection;
                move |rows: std::ops::Range<usize>, out: &mut [f64]| {
                    block.resize(out.len(), 0.0);
                    plain(rows.clone(), &mut block);
                    timed(rows, out);
                    for (out, plain) in out.chunks_mut(width.max(1)).zip(block.chunks(width.max(1)))
                    {
                        out.iter_mut()
                            .enumerate()
                            .for_each(|(j, out)| *out -= dot(projection.row(j), plain));
                    }
                }
            });
        }
        let scaled_squares = inverse.sandwich(&products);
        let rho = |j: usize| match testable[j] {
            true => dot(inverse.row(j), &score) / (scaled_squares[(j, j)] * spread).sqrt(),
            false => f64::NAN,
        };
        let units = units.map_or(f64::INFINITY, |units| units.number(sample));
        Ok(Trend { rho: (0..width).map(rho).collect(), score, variance, testable, units })
    }
}

/// Σ w·g·r and Σ w·r rᵀ over the events' Schoenfeld residuals r, which sum to zero.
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
