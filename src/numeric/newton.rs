//! Newton's method for a concave log-likelihood, with a limited and halved step.
//!
//! It also finds the parameters that have no estimate: redundant ones, from the information at
//! the start, and those along which the likelihood rises for ever.

use serde::{Deserialize, Serialize};

use super::cholesky::{Cholesky, REDUNDANT};
use super::matrix::{Matrix, dot};
use crate::error::{Result, refuse};

/// A log-likelihood with its first two derivatives.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub information: Matrix,
    /// By what factor cancellation has magnified the rounding error of `information`.
    pub loss: f64,
}

impl Evaluation {
    pub fn zeros(size: usize) -> Self {
        Self { value: 0.0, gradient: vec![0.0; size], information: Matrix::zeros(size), loss: 1.0 }
    }

    fn is_finite(&self) -> bool {
        let numbers = self.gradient.iter().chain(self.information.values());
        numbers.chain([&self.value]).all(|number| number.is_finite())
    }

    fn factorise(&self, free: &[bool]) -> Cholesky {
        Cholesky::new(&self.information, free, REDUNDANT.max(64.0 * f64::EPSILON * self.loss))
    }
}

/// Whether a parameter has an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It has.
    Ok,
    /// Earlier parameters make it redundant, so it stays at its starting value.
    Aliased,
    /// The likelihood keeps rising as it goes to infinity.
    Unbounded,
}

pub struct Problem {
    pub start: Vec<f64>,
    /// The most that a unit of each parameter can move one row's linear predictor from another's.
    pub ranges: Vec<f64>,
    /// The amount of data, to which the log-likelihood's curvature is proportional.
    pub scale: f64,
    pub max_iter: usize,
}

pub struct Maximum {
    pub estimate: Vec<f64>,
    pub status: Vec<Status>,
    /// The inverse information, with zeros for aliased parameters.
    pub inverse: Matrix,
    pub initial: Evaluation,
    pub last: Evaluation,
    pub iterations: usize,
    pub converged: bool,
}

/// The first limit on how far one parameter's step may move a linear predictor.
const FIRST_RADIUS: f64 = 20.0;
/// The likelihood is flat when a step promises less than this gain for each unit of data.
const FLAT: f64 = 1e-10;
/// A step that moves no linear predictor by more than this leaves the information as it is.
const SETTLED: f64 = 1e-9;
/// How many steps ahead to look for proof that the likelihood stays flat.
const LEAP: f64 = 32.0;

/// Maximises `evaluate(parameters, free)`. Derivatives matter only where `free` is true.
pub fn maximise(
    problem: &Problem,
    mut evaluate: impl FnMut(&[f64], &[bool]) -> Result<Evaluation>,
) -> Result<Maximum> {
    let mut at = problem.start.clone();
    let everything = vec![true; at.len()];
    let initial = evaluate(&at, &everything)?;
    if !initial.is_finite() {
        refuse!("the likelihood overflows; rescale covariates, offsets or weights that are huge");
    }
    let free = initial.factorise(&everything).kept().to_vec();
    let mut search = Search { problem, free: &free, evaluate, radius: FIRST_RADIUS };
    let mut current = initial.clone();
    let mut unbounded = vec![false; at.len()];
    let mut last_gain = f64::INFINITY;
    let (mut iterations, mut converged) = (0, !free.contains(&true));

    while !converged && iterations < problem.max_iter {
        iterations += 1;
        let factor = current.factorise(&free);
        let step = factor.solve(&current.gradient);
        let gain = dot(&step, &current.gradient);
        if gain <= FLAT * problem.scale {
            if factor.kept() != free || search.is_drifting(&at, &step) {
                let ahead = moved(&at, LEAP, &step);
                let far = (search.evaluate)(&ahead, &free)?;
                if far.is_finite() && far.factorise(&free).inverse_form(&far.gradient) <= gain {
                    unbounded = fading(&current, &far, &free);
                    converged = unbounded.contains(&true);
                } else if search.accepts(&current, &far) {
                    // An outlier made the likelihood look flat, and the leap has passed it.
                    (at, current, last_gain) = (ahead, far, f64::INFINITY);
                    continue;
                }
            } else if search.reach(&step) <= SETTLED || gain >= last_gain / 2.0 {
                // In the second case only rounding is left, and more steps would not reduce it.
                at = moved(&at, 1.0, &step);
                converged = true;
            }
        }
        last_gain = gain;
        if !converged {
            let Some(next) = search.advance(&at, &current, &step)? else { break };
            (at, current) = next;
        }
    }

    let status = |(&free, unbounded)| match (free, unbounded) {
        (false, _) => Status::Aliased,
        (true, true) => Status::Unbounded,
        (true, false) => Status::Ok,
    };
    Ok(Maximum {
        estimate: at,
        status: free.iter().zip(unbounded).map(status).collect(),
        inverse: current.factorise(&free).inverse(),
        initial,
        last: current,
        iterations,
        converged,
    })
}

struct Search<'a, F> {
    problem: &'a Problem,
    free: &'a [bool],
    evaluate: F,
    radius: f64,
}

impl<F: FnMut(&[f64], &[bool]) -> Result<Evaluation>> Search<'_, F> {
    /// The furthest that one parameter's step moves a linear predictor.
    fn reach(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.problem.ranges).map(|(s, range)| s.abs() * range).fold(0.0, f64::max)
    }

    /// Whether some parameter still takes a real step, though the likelihood is flat.
    fn is_drifting(&self, at: &[f64], step: &[f64]) -> bool {
        let mut parameters = at.iter().zip(step).zip(&self.problem.ranges);
        parameters.any(|((at, step), range)| step.abs() > (1e-4 * at.abs()).max(1e-3 / range))
    }

    /// Whether `trial` is no worse than `current`, rounding aside.
    fn accepts(&self, current: &Evaluation, trial: &Evaluation) -> bool {
        let rounding = 1e-12 * (current.value.abs() + self.problem.scale);
        trial.is_finite() && trial.value >= current.value - rounding
    }

    /// Takes as much of `step` as does not lower the likelihood, if any does not.
    fn advance(
        &mut self,
        at: &[f64],
        current: &Evaluation,
        step: &[f64],
    ) -> Result<Option<(Vec<f64>, Evaluation)>> {
        let reach = self.reach(step);
        let mut share = (self.radius / reach).min(1.0);
        for halvings in 0..60 {
            let next = moved(at, share, step);
            let trial = (self.evaluate)(&next, self.free)?;
            if self.accepts(current, &trial) {
                let growth = if halvings == 0 { 8.0 } else { 1.0 };
                self.radius = (growth * share * reach).max(FIRST_RADIUS);
                return Ok(Some((next, trial)));
            }
            share /= 2.0;
        }
        Ok(None)
    }
}

fn moved(at: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
    at.iter().zip(step).map(|(at, step)| at + share * step).collect()
}

/// The parameters whose information vanishes on the way from `near` to `far`. Adding the two
/// informations halves the variance of the others, and leaves theirs as it is.
fn fading(near: &Evaluation, far: &Evaluation, free: &[bool]) -> Vec<bool> {
    let mut both = near.clone();
    both.information.add(1.0, &far.information);
    let (alone, together) = (near.factorise(free).inverse(), both.factorise(free).inverse());
    (0..free.len()).map(|j| free[j] && together[(j, j)] >= 0.75 * alone[(j, j)]).collect()
}
