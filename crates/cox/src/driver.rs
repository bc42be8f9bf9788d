//! The search for the maximum of a partial likelihood, wherever its rows are.

use crate::engine::{Likelihood, RiskSets, Scores, pilot};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::{self, Evaluation, Maximum, Problem, Slope, Status};

/// Whoever allows fewer steps than this may want the very steps from 0, and gets no guess.
const GUESSING_STEPS: usize = 20;
/// From so many coefficients and rows, an information matrix costs several scores.
const WIDE: (usize, usize) = (32, 1 << 12);

/// Rows in memory, in files or on workers. Derivatives matter only where `free` is true.
pub trait Rows {
    fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Result<Evaluation>;

    fn score_covariance(&mut self, beta: &[f64], free: &[bool]) -> Result<ScoreCovariance>;

    /// Coefficients near the maximum, if there is a cheap way to them from the `initial` evaluation.
    fn guess(&mut self, problem: &Problem, _initial: &Evaluation) -> Result<Option<Vec<f64>>> {
        Ok(problem.guess.clone())
    }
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
    let initial = rows.evaluate(&problem.start, &vec![true; problem.start.len()])?;
    let problem = Problem { guess: rows.guess(problem, &initial)?, ..problem.clone() };
    let mut known = Some(initial);
    let maximum = newton::maximise(&problem, |beta, free| {
        known.take().map_or_else(|| rows.evaluate(beta, free), Ok)
    })?;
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

    fn guess(&mut self, problem: &Problem, initial: &Evaluation) -> Result<Option<Vec<f64>>> {
        let Likelihood { cohort, times, .. } = self.likelihood;
        if problem.max_iter < GUESSING_STEPS || !initial.is_finite() {
            return Ok(None);
        }
        let is_wide = cohort.design.width() >= WIDE.0 && cohort.design.len >= WIDE.1;
        let pilot = pilot(cohort, times, self.watch)?;
        let (near, start) = match &pilot {
            Some((guess, near)) => (near, (guess.clone(), None)),
            None if is_wide => {
                let slope = Slope { value: initial.value, gradient: initial.gradient.clone() };
                (initial, (problem.start.clone(), Some(slope)))
            }
            None => return Ok(None),
        };
        // With few coefficients, only the first step from a pilot saves more than it costs.
        let steps = if is_wide { 16 } else { 1 };
        let slope = |beta: &[f64]| (self.watch)().map(|()| self.likelihood.slope(beta));
        let guess = newton::refine(problem, near, start, steps, slope)?;
        Ok((guess != problem.start).then_some(guess))
    }
}
