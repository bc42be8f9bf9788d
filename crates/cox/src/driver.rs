//! The search for the maximum of a partial likelihood, wherever its rows are.

use crate::engine::{Likelihood, RiskSets, Scores};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::{self, Evaluation, Maximum, Problem, Status};

/// Rows in memory, in files or on workers. Derivatives matter only where `free` is true.
pub trait Rows {
    fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Result<Evaluation>;

    fn score_covariance(&mut self, beta: &[f64], free: &[bool]) -> Result<ScoreCovariance>;
}

/// The middle of a sandwich: the covariance of the score that the independent units show.
pub struct ScoreCovariance {
    pub matrix: Matrix,
    /// How many units there are.
    pub units: f64,
}

/// The maximum, with the covariance of the score there if that is to be `robust`.
pub fn maximise(
    rows: &mut dyn Rows,
    problem: &Problem,
    robust: bool,
) -> Result<(Maximum, Option<ScoreCovariance>)> {
    let maximum = newton::maximise(problem, |beta, free| rows.evaluate(beta, free))?;
    let free: Vec<bool> = maximum.status.iter().map(|&status| status != Status::Aliased).collect();
    let covariance = robust.then(|| rows.score_covariance(&maximum.estimate, &free)).transpose()?;
    Ok((maximum, covariance))
}

pub struct InMemory<'a> {
    pub likelihood: Likelihood<'a>,
    /// Called before each pass over the rows. It stops the fit by returning an error.
    pub watch: &'a mut dyn FnMut() -> Result<()>,
    /// How the model gets from score residuals to their covariance.
    pub covariance: &'a dyn Fn(&Scores<'_>) -> ScoreCovariance,
    /// The risk sets of the last pass, if it was for a covariance.
    pub sets: Option<RiskSets>,
}

impl InMemory<'_> {
    pub fn problem(&self, max_iter: usize) -> Problem {
        let Likelihood { cohort, times, .. } = self.likelihood;
        Problem::from_zero(cohort.design.ranges.clone(), times.total_mass, max_iter)
    }
}

impl Rows for InMemory<'_> {
    fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Result<Evaluation> {
        if let Some(sets) = self.sets.take().filter(|sets| sets.beta == beta) {
            return Ok(sets.evaluation);
        }
        (self.watch)()?;
        Ok(self.likelihood.evaluate(beta, free))
    }

    fn score_covariance(&mut self, beta: &[f64], free: &[bool]) -> Result<ScoreCovariance> {
        (self.watch)()?;
        let sets = self.sets.insert(self.likelihood.risk_sets(beta, free, true));
        let Likelihood { cohort, times, .. } = self.likelihood;
        Ok((self.covariance)(&Scores::new(cohort, times, sets, None)))
    }
}
