//! Finds the maximum, without covariates and then with them, from sums over the rows alone.

use super::fit::AftOptions;
use super::likelihood::Moments;
use crate::distribution::Distribution;
use crate::error::{Error, Result};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::{self, Evaluation, Maximum, Problem, Status, Terrain};

/// What is known before the first step.
pub struct Start {
    pub moments: Moments,
    /// Each covariate's largest value less its smallest.
    pub ranges: Vec<f64>,
    /// Which of the intercept and the covariates are not redundant; see [`independent`].
    pub independent: Vec<bool>,
    /// Parameters that are probably near the maximum, such as those of some of the rows.
    pub guess: Option<Vec<f64>>,
}

/// Which columns are no combination of earlier ones, from `Likelihood::products`.
pub fn independent(products: &Matrix) -> Vec<bool> {
    Cholesky::new(products, &vec![true; products.size()], REDUNDANT).kept().to_vec()
}

pub struct Summit {
    /// Without covariates.
    pub null: Maximum,
    /// With them, if there are any.
    pub full: Option<Maximum>,
}

impl Summit {
    pub fn maximum(&self) -> &Maximum {
        self.full.as_ref().unwrap_or(&self.null)
    }
}

pub fn is_regular(maximum: &Maximum) -> bool {
    maximum.converged && !maximum.status.contains(&Status::Unbounded)
}

/// Maximises `evaluate`, which is `Likelihood::evaluate` summed over all rows.
pub fn climb(
    options: &AftOptions,
    start: &Start,
    mut evaluate: impl FnMut(&[f64]) -> Result<Evaluation>,
) -> Result<Summit> {
    let Start { moments, ranges, independent, guess } = start;
    if moments.event_mass == 0.0 {
        let complaint = "there are no events: every row is right-censored, and aft needs some";
        return Err(Error::NoAnswer(complaint.into()));
    }
    let scaled = options.distribution != Distribution::Exponential;
    let terrain = |free: &[bool]| LocationScale { moments, free: [free, &[scaled]].concat() };
    let problem = |start: Vec<f64>, ranges: &[f64], max_iter: usize| Problem {
        start,
        guess: None,
        // A stretch moves each z by as much as z is, which is a few units.
        ranges: [&[1.0], ranges, &[4.0]].concat(),
        scale: moments.event_mass,
        max_iter,
    };

    let plain = plain_start(options.distribution, moments);
    let enough = options.max_iter.max(AftOptions::default().max_iter);
    let max_iter = if ranges.is_empty() { options.max_iter } else { enough };
    let null_problem = problem(plain.to_vec(), &[], max_iter);
    let null = newton::maximise_over(&terrain(&[true]), &null_problem, |at, _| evaluate(at))?;
    if ranges.is_empty() {
        return Ok(Summit { null, full: None });
    }

    let base = if is_regular(&null) { &null.estimate[..] } else { &plain };
    let mut first = [&base[..1], &vec![0.0; ranges.len()], &base[1..]].concat();
    let mut known = None;
    if let Some(guess) = guess {
        // An outlier among the other rows can make a guess far worse than no covariates at all.
        let there = evaluate(guess)?;
        if there.is_finite() && there.value >= null.last.value - 0.01 * moments.event_mass {
            (first, known) = (guess.clone(), Some(there));
        }
    }
    let problem = problem(first, ranges, options.max_iter);
    let full = newton::maximise_over(&terrain(independent), &problem, |at, _| {
        known.take().map_or_else(|| evaluate(at), Ok)
    })?;
    Ok(Summit { null, full: Some(full) })
}

/// An intercept and ln σ at which no row is far out in a tail.
fn plain_start(distribution: Distribution, moments: &Moments) -> [f64; 2] {
    let mean = moments.sum / moments.mass;
    let variance = moments.sum_of_squares / moments.mass - mean * mean;
    let spread = variance.max(0.0).sqrt().max((moments.max - moments.min) / 40.0);
    let sigma = match distribution {
        _ if spread < SMALLEST_SIGMA => 1.0,
        Distribution::Exponential => 1.0,
        Distribution::LogLogistic => 0.7 * spread,
        Distribution::Weibull | Distribution::LogNormal => spread,
    };
    let censoring = (moments.mass / moments.event_mass).ln();
    let intercept = match distribution {
        // From beyond the maximum, a step takes only 1 from the largest z of an extreme value.
        Distribution::Weibull | Distribution::Exponential => {
            (mean + sigma * (censoring + 0.4)).max(moments.max - 8.0 * sigma)
        }
        Distribution::LogLogistic => mean + sigma * censoring,
        Distribution::LogNormal => mean + sigma * censoring.sqrt() / 2.0,
    };
    [intercept, sigma.ln()]
}

/// Below this, times differ from the fitted ones by little more than rounding.
const SMALLEST_SIGMA: f64 = 1e-12;
/// Beyond this many times the range of the log times, σ leaves them all but the same z.
const LARGEST_SIGMA: f64 = 1e4;
/// The most that a step takes from 1/σ, which must stay positive.
const MOST_SHRINKAGE: f64 = 0.75;

/// Whether σ has gone to 0, where the density of an exact time has no bound.
pub fn has_collapsed(moments: &Moments, at: &[f64]) -> bool {
    at[at.len() - 1].exp() < SMALLEST_SIGMA * (moments.max - moments.min).max(1.0)
}

/// Steps are straight lines in (1/σ, coefficients/σ).
struct LocationScale<'a> {
    moments: &'a Moments,
    free: Vec<bool>,
}

impl Terrain for LocationScale<'_> {
    fn free(&self) -> Option<Vec<bool>> {
        Some(self.free.clone())
    }

    fn is_concave(&self) -> bool {
        !self.moments.delayed
    }

    fn moved(&self, at: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
        let last = at.len() - 1;
        let log_sigma = at[last] - (-share * step[last]).ln_1p();
        let mut next = at.to_vec();
        add_scaled(&mut next, share * log_sigma.exp(), step);
        next[last] = log_sigma;
        next
    }

    /// The best step of the quadratic model among those that shrink 1/σ no further. Merely
    /// shortening the step could jam the coefficients against that bound.
    fn confine(&self, step: &mut [f64], factor: &Cholesky) {
        let last = step.len() - 1;
        if step[last] > MOST_SHRINKAGE {
            let unit: Vec<f64> = (0..=last).map(|j| f64::from(j == last)).collect();
            let column = factor.solve(&unit);
            add_scaled(step, (MOST_SHRINKAGE - step[last]) / column[last], &column);
        }
    }

    fn has_escaped(&self, at: &[f64]) -> bool {
        let (last, range) = (at.len() - 1, self.moments.max - self.moments.min);
        let diffuse = range >= SMALLEST_SIGMA && at[last].exp() > LARGEST_SIGMA * range;
        self.free[last] && (diffuse || has_collapsed(self.moments, at))
    }
}
