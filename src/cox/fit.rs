//! Maximises the partial likelihood, and tests β = 0.

use serde::{Deserialize, Serialize};

use super::likelihood::Likelihood;
use super::ties::Ties;
use crate::data::{Covariate, Design, Sample};
use crate::error::{Error, Result};
use crate::metrics::{Concordance, concordance_of};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::inference::Estimates;
use crate::numeric::newton::{self, Problem, Status};
use crate::numeric::special::ChiSquareTest;
use crate::risk::Spans;

/// What to fit, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CoxOptions {
    /// The covariates, in the order of their coefficients.
    pub covariates: Vec<Covariate>,
    /// How tied events are handled.
    pub ties: Ties,
    /// The most Newton steps to take.
    pub max_iter: usize,
}

impl Default for CoxOptions {
    fn default() -> Self {
        Self { covariates: Vec::new(), ties: Ties::Efron, max_iter: 100 }
    }
}

/// A fitted Cox model. Statistics that do not exist are NaN.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CoxFit {
    /// What was fitted.
    pub options: CoxOptions,
    /// The log hazard ratios.
    pub estimates: Estimates,
    /// The log partial likelihood at the estimates.
    pub log_likelihood: f64,
    /// The same at β = 0.
    pub null_log_likelihood: f64,
    /// The likelihood-ratio test of β = 0.
    pub likelihood_ratio: ChiSquareTest,
    /// Wald's test of β = 0.
    pub wald: ChiSquareTest,
    /// The score test of β = 0.
    pub score: ChiSquareTest,
    /// Akaike's criterion.
    pub aic: f64,
    /// Schwarz's criterion, which counts events.
    pub bic: f64,
    /// The Newton steps taken.
    pub iterations: usize,
    /// Whether the likelihood stopped rising within them.
    pub converged: bool,
}

/// Fits a Cox model within the sample's strata. `watch` is called before each pass over the rows,
/// and stops the fit by returning an error.
pub fn cox(
    sample: &Sample,
    options: CoxOptions,
    mut watch: impl FnMut() -> Result<()>,
) -> Result<CoxFit> {
    let n_events = sample.n_events();
    if n_events == 0.0 {
        return Err(Error::NoAnswer(format!(
            "there are no events: column '{}' is 0 or false in every row, and a Cox model needs some",
            sample.event.name()
        )));
    }
    let design = Design::new(sample, &options.covariates)?;
    let spans = Spans::new(sample)?;
    let mut likelihood = Likelihood::new(sample, &design, &spans, options.ties);
    let problem = Problem {
        start: vec![0.0; design.width()],
        ranges: design.ranges.clone(),
        scale: likelihood.steps.total_mass,
        max_iter: options.max_iter,
    };
    let maximum = newton::maximise(&problem, |beta, free| {
        watch()?;
        Ok(likelihood.evaluate(beta, free))
    })?;

    let (null, last) = (maximum.initial, maximum.last);
    let estimates =
        Estimates { beta: maximum.estimate, status: maximum.status, covariance: maximum.inverse };
    let df = estimates.df();
    let wald = match estimates.status.contains(&Status::Unbounded) {
        true => f64::NAN,
        false => last.information.quadratic_form(&estimates.beta),
    };
    let score =
        Cholesky::new(&null.information, &estimates.free(), 0.0).inverse_form(&null.gradient);
    Ok(CoxFit {
        options,
        log_likelihood: last.value,
        null_log_likelihood: null.value,
        likelihood_ratio: ChiSquareTest::new(2.0 * (last.value - null.value), df),
        wald: ChiSquareTest::new(wald, df),
        score: ChiSquareTest::new(score, df),
        aic: estimates.criterion(last.value, 2.0),
        bic: estimates.criterion(last.value, n_events.ln()),
        estimates,
        iterations: maximum.iterations,
        converged: maximum.converged,
    })
}

impl CoxFit {
    /// The concordance of the linear predictor in the sample that was fitted.
    pub fn concordance(&self, sample: &Sample) -> Result<Concordance> {
        let design = Design::new(sample, &self.options.covariates)?;
        let centre = design.centre(|row| row, design.len);
        concordance_of(sample, &design.linear_predictor(&centre, &self.estimates.beta))
    }
}
