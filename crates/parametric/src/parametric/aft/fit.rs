//! The fit of a sample in memory, and what any maximum says about the parameters.

use serde::{Deserialize, Serialize};

use super::climb::{Start, Summit, climb, has_collapsed, independent, is_regular};
use super::likelihood::{Likelihood, Moments};
use super::response::Origin;
use crate::data::{Covariate, Design, Sample, Units, check_units};
use crate::distribution::Distribution;
use crate::error::{Result, refuse};
use crate::model::{AftModel, AftUncertainty, check_covariance};
use crate::numeric::inference::Estimates;
use crate::numeric::matrix::{Matrix, dot};
use crate::numeric::newton::{Maximum, Status};
use crate::numeric::special::{ChiSquareTest, Wald, critical_value};

/// What to fit, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct AftOptions {
    /// The covariates, in the order of their coefficients.
    pub covariates: Vec<Covariate>,
    /// The family of the times' distribution.
    pub distribution: Distribution,
    /// Whether the variance is the sandwich over the sample's clusters, subjects or rows.
    pub robust: bool,
    /// The most Newton steps to take.
    pub max_iter: usize,
}

impl Default for AftOptions {
    fn default() -> Self {
        let distribution = Distribution::default();
        Self { covariates: Vec::new(), distribution, robust: false, max_iter: 100 }
    }
}

/// A fitted accelerated failure time model. Statistics that do not exist are NaN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AftFit {
    /// What was fitted.
    pub options: AftOptions,
    /// The intercept, the log time ratios and, unless the distribution is exponential, ln σ.
    pub estimates: Estimates,
    /// The scale of the log times.
    pub sigma: f64,
    /// The log-likelihood at the estimates, with densities on the axis of time.
    pub log_likelihood: f64,
    /// Its maximum without covariates.
    pub null_log_likelihood: f64,
    /// The likelihood-ratio test that the covariates have no effect.
    pub likelihood_ratio: ChiSquareTest,
    /// Wald's test of the same.
    pub wald: ChiSquareTest,
    /// Akaike's criterion.
    pub aic: f64,
    /// Schwarz's criterion, which counts subjects.
    pub bic: f64,
    /// The Newton steps taken over all rows.
    pub iterations: usize,
    /// Whether the likelihood stopped rising within them.
    pub converged: bool,
    /// Whether the fit without covariates did.
    pub null_converged: bool,
    pub centre: Vec<f64>,
    /// Of the location at `centre`, the slopes and ln σ.
    pub centred_covariance: Matrix,
}

/// Fits an accelerated failure time model. `watch` is called before each pass over the rows, and
/// stops the fit by returning an error.
pub fn aft(
    sample: &Sample,
    options: AftOptions,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<AftFit> {
    if sample.strata.len() > 1 {
        refuse!("aft does not support strata. Fit each on its own, or make them a covariate");
    }
    if options.robust {
        check_units(Units::new(sample).number(sample))?;
    }
    let design = Design::new(sample, &options.covariates)?;
    let origin = Origin::of(sample, &design);
    let mut likelihood = Likelihood::new(sample, &design, &origin, options.distribution)?;
    let guess = pilot(&mut likelihood, &design, &options, watch)?;
    let start = Start {
        moments: likelihood.moments(),
        ranges: design.ranges.clone(),
        // Columns that are independent in some of the rows are so in all.
        independent: match guess {
            Some(_) => vec![true; design.width() + 1],
            None => independent(&likelihood.products()),
        },
        guess,
    };
    let summit = climb(&options, &start, |at| watch().map(|()| likelihood.evaluate(at)))?;
    let meat = options.robust.then(|| likelihood.meat(&summit.maximum().estimate));
    Ok(AftFit::new(options, &origin, &start.moments, &summit, meat.as_ref(), sample.n()))
}

/// The estimates from an evenly spread part of many rows, if every parameter has one there.
fn pilot(
    likelihood: &mut Likelihood,
    design: &Design,
    options: &AftOptions,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<Option<Vec<f64>>> {
    const ROWS: usize = 1 << 14;
    let stride = (design.len / ROWS.max(100 * design.width())).min(32);
    if stride < 8 || design.width() == 0 {
        return Ok(None);
    }
    likelihood.stride = stride;
    let start = Start {
        moments: likelihood.moments(),
        ranges: design.ranges.clone(),
        independent: independent(&likelihood.products()),
        guess: None,
    };
    let mut guess = None;
    if start.moments.event_mass > 0.0 && !start.independent.contains(&false) {
        let options = AftOptions { max_iter: 15, ..options.clone() };
        let summit = climb(&options, &start, |at| watch().map(|()| likelihood.evaluate(at)))?;
        guess = summit.full.filter(is_regular).map(|maximum| maximum.estimate);
    }
    likelihood.stride = 1;
    Ok(guess)
}

impl AftFit {
    /// The fit of `n` subjects. A robust one needs the `meat` at the maximum.
    pub fn new(
        options: AftOptions,
        origin: &Origin,
        moments: &Moments,
        summit: &Summit,
        meat: Option<&Matrix>,
        n: f64,
    ) -> Self {
        let (null, maximum) = (&summit.null, summit.maximum());
        let centred_covariance = covariance(maximum, meat);
        let estimates = estimates(options.distribution, origin, maximum, &centred_covariance);
        let slopes = 1..=origin.centre.columns.len();
        let tested = |j: usize| slopes.contains(&j) && estimates.status[j] != Status::Aliased;
        let tested: Vec<bool> = (0..estimates.beta.len()).map(tested).collect();
        let df = tested.iter().filter(|&&tested| tested).count();
        let wald = estimates.wald(&tested);
        // Under a sandwich variance the likelihood is no model of the data, and an infinite one
        // compares with nothing.
        let comparable = |maximum: &Maximum| match has_collapsed(moments, &maximum.estimate) {
            false if !options.robust => maximum.last.value,
            _ => f64::NAN,
        };
        let null_value = if null.converged { comparable(null) } else { f64::NAN };
        Self {
            sigma: maximum.estimate[maximum.estimate.len() - 1].exp(),
            log_likelihood: maximum.last.value,
            null_log_likelihood: null.last.value,
            likelihood_ratio: ChiSquareTest::new(2.0 * (comparable(maximum) - null_value), df),
            wald: ChiSquareTest::new(wald, df),
            aic: estimates.criterion(comparable(maximum), 2.0),
            bic: estimates.criterion(comparable(maximum), n.ln()),
            iterations: maximum.iterations,
            converged: maximum.converged,
            null_converged: null.converged,
            centre: origin.centre.columns.clone(),
            centred_covariance,
            estimates,
            options,
        }
    }

    /// For each parameter, the log hazard ratio −β/σ with its delta-method error; NaN for the
    /// intercept and ln σ. Only Weibull and exponential models have proportional hazards.
    pub fn log_hazard_ratios(&self, level: f64) -> Result<Option<Vec<Wald>>> {
        let Estimates { beta, status, covariance } = &self.estimates;
        let scale = match self.options.distribution {
            Distribution::Weibull => Some(beta.len() - 1),
            Distribution::Exponential => None,
            Distribution::LogNormal | Distribution::LogLogistic => return Ok(None),
        };
        let critical = critical_value(level)?;
        let ratio = |j: usize| {
            let from_sigma =
                |s| beta[j] * (beta[j] * covariance[(s, s)] - 2.0 * covariance[(j, s)]);
            let variance = covariance[(j, j)] + scale.map_or(0.0, from_sigma);
            let (estimate, std_error) = match status[j] {
                _ if j == 0 || Some(j) == scale => (f64::NAN, f64::NAN),
                Status::Ok => (-beta[j], variance.sqrt()),
                Status::Unbounded => (-beta[j], f64::NAN),
                Status::Aliased => (f64::NAN, f64::NAN),
            };
            Wald::new(estimate / self.sigma, std_error / self.sigma, critical)
        };
        Ok(Some((0..beta.len()).map(ratio).collect()))
    }
}

/// The covariance of the parameters, from derivatives that are in units of σ.
fn covariance(maximum: &Maximum, meat: Option<&Matrix>) -> Matrix {
    let Maximum { estimate, status, inverse, .. } = maximum;
    let last = estimate.len() - 1;
    // A climb that stopped where the likelihood does not curve down gives no variance.
    let curved = (0..=last).all(|j| status[j] != Status::Ok || inverse[(j, j)] > 0.0);
    let local = meat.map_or_else(|| inverse.clone(), |meat| inverse.sandwich(meat));
    let sigma = estimate[last].exp();
    let unit = |j: usize| if j == last { 1.0 } else { sigma };
    let entry = |i, j| if curved { local[(i, j)] * (unit(i) * unit(j)) } else { f64::NAN };
    Matrix::from_fn(last + 1, entry)
}

/// The parameters as they are reported: with the intercept at covariates zero, in the times' unit.
fn estimates(
    distribution: Distribution,
    origin: &Origin,
    maximum: &Maximum,
    centred: &Matrix,
) -> Estimates {
    let (mut beta, mut status) = (maximum.estimate.clone(), maximum.status.clone());
    let (last, centre) = (beta.len() - 1, &origin.centre);
    beta[0] += origin.time.ln() - centre.offset - dot(&centre.columns, &beta[1..]);

    let mut slopes = centre.columns.iter().zip(&status[1..]);
    if slopes.any(|(&centre, &status)| centre != 0.0 && status == Status::Unbounded) {
        status[0] = Status::Unbounded;
    }
    if status[last] == Status::Unbounded {
        // Every error is a multiple of σ.
        status.iter_mut().filter(|s| **s == Status::Ok).for_each(|s| *s = Status::Unbounded);
    }

    let intercept: Vec<f64> = [1.0].into_iter().chain(centre.columns.iter().map(|c| -c)).collect();
    let with_intercept: Vec<f64> = (0..=last).map(|j| dot(&intercept, centred.row(j))).collect();
    let size = last + usize::from(distribution != Distribution::Exponential);
    let covariance = Matrix::from_fn(size, |i, j| match (i.min(j), i.max(j)) {
        (0, 0) => dot(&intercept, &with_intercept),
        (0, j) => with_intercept[j],
        _ => centred[(i, j)],
    });
    beta.truncate(size);
    status.truncate(size);
    Estimates { beta, status, covariance }
}

impl AftFit {
    /// What scoring needs of the fit.
    pub fn model(&self) -> AftModel {
        let (beta, covariance) = (&self.estimates.beta, self.centred_covariance.values());
        let known = !self.estimates.status.contains(&Status::Unbounded)
            && check_covariance(covariance, self.centre.len() + 2).is_ok();
        let covariance = known.then(|| covariance.to_vec());
        AftModel {
            distribution: self.options.distribution,
            intercept: beta[0],
            coefficients: beta[1..=self.centre.len()].to_vec(),
            sigma: self.sigma,
            uncertainty: Some(AftUncertainty { centre: self.centre.clone(), covariance }),
        }
    }
}
