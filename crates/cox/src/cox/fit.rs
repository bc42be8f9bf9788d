//! Maximises the partial likelihood, and tests β = 0.

use std::cell::LazyCell;

use serde::{Deserialize, Serialize};

use crate::data::{Covariate, Design, Sample, Units, check_units};
use crate::driver::{self, InMemory, Rows, ScoreCovariance};
use crate::engine::{Cohort, EventTimes, Likelihood, Scores, Ties};
use crate::error::{Error, Result};
use crate::metrics::{Concordance, concordance_of};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::inference::Estimates;
use crate::numeric::matrix::{Matrix, dot};
use crate::numeric::newton::{Problem, Status};
use crate::numeric::special::ChiSquareTest;

/// What to fit, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CoxOptions {
    /// The covariates, in the order of their coefficients.
    pub covariates: Vec<Covariate>,
    /// How tied events are handled.
    pub ties: Ties,
    /// Whether the variance is the sandwich over the sample's clusters, subjects or rows.
    pub robust: bool,
    /// The most Newton steps to take.
    pub max_iter: usize,
}

impl Default for CoxOptions {
    fn default() -> Self {
        Self { covariates: Vec::new(), ties: Ties::Efron, robust: false, max_iter: 100 }
    }
}

/// A fitted Cox model. Statistics that do not exist are NaN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CoxFit {
    /// What was fitted.
    pub options: CoxOptions,
    /// The log hazard ratios.
    pub estimates: Estimates,
    /// Their covariance if the model holds and rows are independent.
    pub inverse_information: Matrix,
    /// The log partial likelihood at the estimates.
    pub log_likelihood: f64,
    /// The same at β = 0.
    pub null_log_likelihood: f64,
    /// The likelihood-ratio test of β = 0, unless the variance is a sandwich.
    pub likelihood_ratio: Option<ChiSquareTest>,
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
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<CoxFit> {
    let n_events = sample.n_events();
    if n_events == 0.0 {
        return Err(Error::NoAnswer(format!(
            "there are no events: column '{}' is 0 or false in every row, and a Cox model needs some",
            sample.event.name()
        )));
    }
    let cohort = Cohort::new(sample, &options.covariates)?;
    let times = EventTimes::new(sample, &cohort.spans, options.ties);
    let units = LazyCell::new(|| Units::new(sample));
    let covariance = &|scores: &Scores<'_>| ScoreCovariance {
        matrix: units.covariance(cohort.design.width(), || scores.filler()),
        units: units.number(sample),
    };
    let mut rows =
        InMemory { likelihood: Likelihood::new(&cohort, &times), watch, covariance, sets: None };
    CoxFit::new(&rows.problem(options.max_iter), &mut rows, options, n_events)
}

impl CoxFit {
    /// Fits rows that may be anywhere.
    pub fn new(
        problem: &Problem,
        rows: &mut dyn Rows,
        options: CoxOptions,
        n_events: f64,
    ) -> Result<Self> {
        let all = vec![true; problem.start.len()];
        let at_zero =
            options.robust.then(|| rows.score_covariance(&problem.start, &all)).transpose()?;
        at_zero.iter().try_for_each(|covariance| check_units(covariance.units))?;
        let (maximum, sandwich) = driver::maximise(rows, problem, options.robust)?;
        let (null, last, inverse) = (maximum.initial, maximum.last, maximum.inverse);
        let covariance = sandwich
            .as_ref()
            .map_or_else(|| inverse.clone(), |meat| inverse.sandwich(&meat.matrix));
        let estimates = Estimates { beta: maximum.estimate, status: maximum.status, covariance };
        let (df, free) = (estimates.df(), estimates.free());
        let form = |matrix: &Matrix, vector: &[f64], tolerance: f64| {
            let factor = Cholesky::new(matrix, &free, tolerance);
            if factor.rank() == df { factor.inverse_form(vector) } else { f64::NAN }
        };
        let (wald, score, maximised) = match sandwich.as_ref().zip(at_zero) {
            None => (
                last.information.quadratic_form(&estimates.beta),
                form(&null.information, &null.gradient, 0.0),
                last.value,
            ),

            // The units' scores sum to zero, so so few of them cannot span every direction.
            Some((meat, _)) if meat.units <= df as f64 => (f64::NAN, f64::NAN, f64::NAN),
            Some((meat, at_zero)) => {
                // This is βᵀ(V B V)⁻¹β, without the product that would square V's condition number.
                let implied: Vec<f64> = (0..free.len())
                    .map(|j| dot(last.information.row(j), &estimates.beta))
                    .collect();
                let wald = form(&meat.matrix, &implied, REDUNDANT);
                (wald, form(&at_zero.matrix, &null.gradient, REDUNDANT), f64::NAN)
            }
        };
        let wald = if estimates.status.contains(&Status::Unbounded) { f64::NAN } else { wald };
        Ok(Self {
            options,
            log_likelihood: last.value,
            null_log_likelihood: null.value,
            likelihood_ratio: sandwich
                .is_none()
                .then(|| ChiSquareTest::new(2.0 * (last.value - null.value), df)),
            wald: ChiSquareTest::new(wald, df),
            score: ChiSquareTest::new(score, df),
            aic: estimates.criterion(maximised, 2.0),
            bic: estimates.criterion(maximised, n_events.ln()),
            estimates,
            inverse_information: inverse,
            iterations: maximum.iterations,
            converged: maximum.converged,
        })
    }

    /// The concordance of the linear predictor in the sample that was fitted.
    pub fn concordance(&self, sample: &Sample) -> Result<Concordance> {
        let design = Design::new(sample, &self.options.covariates)?;
        let centre = design.centre(|row| row, design.len);
        concordance_of(sample, &design.linear_predictor(&centre, &self.estimates.beta))
    }
}
