//! Newton's method for a log-likelihood, with a limited and halved step.
//!
//! It also finds the parameters that have no estimate: redundant ones, from the information at
//! the start, and those along which the likelihood rises for ever. A [`Terrain`] adapts it to a
//! likelihood that is not concave in its parameters, or not bounded above.

mod guess;

use serde::{Deserialize, Serialize};

pub use self::guess::{Slope, approach, refine};
use super::cholesky::{Cholesky, REDUNDANT};
use super::matrix::{Matrix, add_scaled, dot};
use crate::error::{Result, refuse};

/// A log-likelihood with its first two derivatives.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub information: Matrix,
    /// By what factor cancellation has magnified the rounding error of `information`.
    pub cancellation: f64,
}

impl Evaluation {
    pub fn zeros(size: usize) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; size],
            information: Matrix::zeros(size),
            cancellation: 1.0,
        }
    }

    /// Adds the likelihood of other rows, at the same parameters.
    pub fn add(&mut self, other: &Self) {
        self.value += other.value;
        add_scaled(&mut self.gradient, 1.0, &other.gradient);
        self.information.add(1.0, &other.information);
        self.cancellation = self.cancellation.max(other.cancellation);
    }

    pub fn is_finite(&self) -> bool {
        let numbers = self.gradient.iter().chain(self.information.values());
        numbers.chain([&self.value]).all(|number| number.is_finite())
    }

    /// The share of a diagonal below which a pivot is rounding error.
    fn noise(&self) -> f64 {
        REDUNDANT.max(64.0 * f64::EPSILON * self.cancellation)
    }

    fn factorise(&self, free: &[bool]) -> Cholesky {
        Cholesky::new(&self.information, free, self.noise())
    }

    /// Where the likelihood curves upwards, the factorisation with each negative pivot's sign
    /// changed. Its step leads uphill, and does not depend on the parameters' units.
    fn reflected(&self, free: &[bool], plain: &Cholesky) -> Option<Cholesky> {
        let mut changed: Option<(Matrix, Cholesky)> = None;
        for j in (0..free.len()).filter(|&j| free[j]) {
            let factor = changed.as_ref().map_or(plain, |(_, factor)| factor);
            let row = self.information.row(j);
            let pivot = row[j] - factor.inverse_form(&row[..j]);
            if pivot < -self.noise() * row[j].abs() {
                let mut matrix = changed.map_or_else(|| self.information.clone(), |(m, _)| m);
                matrix[(j, j)] -= 2.0 * pivot;
                let factor = Cholesky::new(&matrix, free, self.noise());
                changed = Some((matrix, factor));
            }
        }
        changed.map(|(_, factor)| factor)
    }
}

/// What the solver must know of a likelihood beyond its derivatives. The defaults describe one
/// that is concave in its parameters and bounded above.
pub trait Terrain {
    /// Which parameters are estimated, if the information at the start cannot tell.
    fn free(&self) -> Option<Vec<bool>> {
        None
    }

    /// Whether the information can have no negative eigenvalue.
    fn is_concave(&self) -> bool {
        true
    }

    /// The parameters after `share` of a step. Derivatives are taken along these paths.
    fn moved(&self, at: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
        at.iter().zip(step).map(|(at, step)| at + share * step).collect()
    }

    /// Changes a step that would leave the parameters' domain. `factor` is the information's.
    fn confine(&self, _step: &mut [f64], _factor: &Cholesky) {}

    /// Whether the climb has gone so far that no parameter has an estimate.
    fn has_escaped(&self, _at: &[f64]) -> bool {
        false
    }
}

struct Concave;

impl Terrain for Concave {}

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

#[derive(Clone)]
pub struct Problem {
    pub start: Vec<f64>,
    /// Parameters that are probably near the maximum. The search leaps there from the start, if
    /// that raises the likelihood.
    pub guess: Option<Vec<f64>>,
    /// The most that a unit of each parameter can move one row's linear predictor from another's.
    pub ranges: Vec<f64>,
    /// The amount of data, to which the log-likelihood's curvature is proportional.
    pub scale: f64,
    pub max_iter: usize,
}

impl Problem {
    /// A search for log hazard ratios, which starts from none.
    pub fn from_zero(ranges: Vec<f64>, event_mass: f64, max_iter: usize) -> Self {
        Self { start: vec![0.0; ranges.len()], guess: None, ranges, scale: event_mass, max_iter }
    }

    /// The furthest that one parameter's step moves a linear predictor.
    fn reach(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.ranges).map(|(s, range)| s.abs() * range).fold(0.0, f64::max)
    }

    /// Whether a log-likelihood is no lower than one `before`, rounding aside.
    fn is_no_fall(&self, before: f64, after: f64) -> bool {
        after >= before - 1e-12 * (before.abs() + self.scale)
    }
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
/// It is clearly rising while a step promises more than this.
const RISING: f64 = 1e3 * FLAT;
/// Gains below this for each unit of data are rounding errors, and cannot be compared.
const ROUNDING: f64 = 1e-24;
/// A step that moves no linear predictor by more than this leaves the information as it is.
const SETTLED: f64 = 1e-9;
/// How many steps ahead to look for proof that the likelihood stays flat.
const LEAP: f64 = 32.0;

/// Maximises a concave `evaluate(parameters, free)`. Derivatives matter only where `free` is true.
pub fn maximise(
    problem: &Problem,
    evaluate: impl FnMut(&[f64], &[bool]) -> Result<Evaluation>,
) -> Result<Maximum> {
    maximise_over(&Concave, problem, evaluate)
}

/// As [`maximise`], for any likelihood. The maximum of one that is not concave is a local one.
pub fn maximise_over(
    terrain: &dyn Terrain,
    problem: &Problem,
    mut evaluate: impl FnMut(&[f64], &[bool]) -> Result<Evaluation>,
) -> Result<Maximum> {
    let mut at = problem.start.clone();
    let everything = vec![true; at.len()];
    let initial = evaluate(&at, &everything)?;
    if !initial.is_finite() {
        refuse!("the likelihood overflows; rescale covariates, offsets or weights that are huge");
    }
    let free = terrain.free().unwrap_or_else(|| initial.factorise(&everything).kept().to_vec());
    let mut search = Search { terrain, problem, free: &free, evaluate, radius: FIRST_RADIUS };
    let mut current = initial.clone();
    // The information when the likelihood was last clearly rising.
    let mut rising = None;
    // A guess may lean on a redundant parameter, which has to stay where it is.
    let is_usable = |guess: &&Vec<f64>| (0..at.len()).all(|j| free[j] || guess[j] == at[j]);
    if let Some(guess) = problem.guess.as_ref().filter(is_usable) {
        let there = (search.evaluate)(guess, &free)?;
        if search.accepts(&current, &there) {
            (at, current, rising) = (guess.clone(), there, Some(initial.factorise(&free)));
        }
    }
    let mut unbounded = vec![false; at.len()];
    let mut last_gain = f64::INFINITY;
    let (mut iterations, mut converged) = (0, !free.contains(&true));

    while !converged && iterations < problem.max_iter {
        iterations += 1;
        let factor = current.factorise(&free);
        let reflected = if terrain.is_concave() { None } else { current.reflected(&free, &factor) };
        let curves_down = reflected.is_none();
        let factor = reflected.unwrap_or(factor);
        let mut step = factor.solve(&current.gradient);
        terrain.confine(&mut step, &factor);
        let gain = dot(&step, &current.gradient);
        if curves_down && gain <= FLAT * problem.scale {
            if let Some(flat) = search.flattened(&initial, &current, &factor) {
                // Others may be drifting too, with enough information left to step along.
                let drifting = search.drifting(&at, &step);
                unbounded = flat
                    .into_iter()
                    .zip(drifting)
                    .map(|(flat, drifting)| flat || drifting)
                    .collect();
                converged = true;
            } else if factor.kept() != free || search.drifting(&at, &step).any(|drifting| drifting)
            {
                let ahead = terrain.moved(&at, LEAP, &step);
                let far = (search.evaluate)(&ahead, &free)?;
                let level = gain.max(ROUNDING * problem.scale);
                if far.is_finite() && far.factorise(&free).inverse_form(&far.gradient) <= level {
                    unbounded = fading(&current, &far, &free);
                    converged = unbounded.contains(&true);
                } else if search.accepts(&current, &far) && dot(&far.gradient, &step) > 0.0 {
                    // An outlier made the likelihood look flat, and the leap has passed it.
                    (at, current, last_gain) = (ahead, far, f64::INFINITY);
                    continue;
                }
            } else if problem.reach(&step) <= SETTLED || gain >= last_gain / 2.0 {
                // In the second case only rounding is left, and more steps would not reduce it.
                at = terrain.moved(&at, 1.0, &step);
                converged = true;
            }
        }
        last_gain = gain;
        if gain > RISING * problem.scale {
            rising = Some(factor);
        }
        if !converged {
            let Some(next) = search.advance(&at, &current, &step)? else { break };
            (at, current) = next;
            if terrain.has_escaped(&at) {
                (unbounded, converged) = (everything.clone(), true);
            }
        }
    }

    let inverse = current.factorise(&free).inverse();
    if let Some(rising) = rising.filter(|_| unbounded.contains(&true)) {
        // Where many directions separate the data, the steps follow only one of them. The variance
        // of any parameter that has an estimate settles as the likelihood flattens.
        let (first, rising) = (initial.factorise(&free).inverse(), rising.inverse());
        for (j, unbounded) in unbounded.iter_mut().enumerate() {
            *unbounded |= inverse[(j, j)] > (1e4 * first[(j, j)]).max(4.0 * rising[(j, j)]);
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
        inverse,
        initial,
        last: current,
        iterations,
        converged,
    })
}

struct Search<'a, F> {
    terrain: &'a dyn Terrain,
    problem: &'a Problem,
    free: &'a [bool],
    evaluate: F,
    radius: f64,
}

impl<F: FnMut(&[f64], &[bool]) -> Result<Evaluation>> Search<'_, F> {
    /// Whether each parameter still takes a real step, though the likelihood is flat.
    fn drifting(&self, at: &[f64], step: &[f64]) -> impl Iterator<Item = bool> {
        let parameters = at.iter().zip(step).zip(&self.problem.ranges);
        parameters.map(|((at, step), range)| step.abs() > (1e-4 * at.abs()).max(1e-3 / range))
    }

    /// The parameters of the directions in which the information, once ample, has sunk into
    /// rounding error, if there are any. No step can follow those further.
    fn flattened(
        &self,
        initial: &Evaluation,
        current: &Evaluation,
        factor: &Cholesky,
    ) -> Option<Vec<bool>> {
        let ranges = &self.problem.ranges;
        let mut flat = vec![false; ranges.len()];
        for j in (0..ranges.len()).filter(|&j| self.free[j] && !factor.kept()[j]) {
            let mut direction = factor.solve(current.information.row(j));
            direction[j] = -1.0;
            if initial.information.quadratic_form(&direction)
                > 1e4 * REDUNDANT * initial.information[(j, j)]
            {
                for (flat, (along, range)) in flat.iter_mut().zip(direction.iter().zip(ranges)) {
                    *flat |= along.abs() * range > 1e-4 * ranges[j];
                }
            }
        }
        flat.contains(&true).then_some(flat)
    }

    /// Whether `trial` is no worse than `current`, rounding aside.
    fn accepts(&self, current: &Evaluation, trial: &Evaluation) -> bool {
        trial.is_finite() && self.problem.is_no_fall(current.value, trial.value)
    }

    /// Takes as much of `step` as does not lower the likelihood, if any does not.
    fn advance(
        &mut self,
        at: &[f64],
        current: &Evaluation,
        step: &[f64],
    ) -> Result<Option<(Vec<f64>, Evaluation)>> {
        let reach = self.problem.reach(step);
        let mut share = (self.radius / reach).min(1.0);
        for halvings in 0..60 {
            let next = self.terrain.moved(at, share, step);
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

/// The parameters whose information vanishes on the way from `near` to `far`. Adding the two
/// informations halves the variance of the others, and leaves theirs as it is.
fn fading(near: &Evaluation, far: &Evaluation, free: &[bool]) -> Vec<bool> {
    let mut both = near.clone();
    both.information.add(1.0, &far.information);
    let (alone, together) = (near.factorise(free).inverse(), both.factorise(free).inverse());
    (0..free.len()).map(|j| free[j] && together[(j, j)] >= 0.75 * alone[(j, j)]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Hilly;

    impl Terrain for Hilly {
        fn free(&self) -> Option<Vec<bool>> {
            Some(vec![true])
        }

        fn is_concave(&self) -> bool {
            false
        }
    }

    /// Climbs −(x² − 1)², which has a minimum at 0 and maxima at ±1.
    fn climb_from(start: f64) -> Maximum {
        let problem = Problem { start: vec![start], ..Problem::from_zero(vec![1.0], 1.0, 100) };
        let evaluate = |at: &[f64], _: &[bool]| {
            let x = at[0];
            Ok(Evaluation {
                value: -(x * x - 1.0).powi(2),
                gradient: vec![4.0 * x * (1.0 - x * x)],
                information: Matrix::from_fn(1, |_, _| 12.0 * x * x - 4.0),
                cancellation: 1.0,
            })
        };
        maximise_over(&Hilly, &problem, evaluate).unwrap()
    }

    #[test]
    fn a_climb_leaves_a_convex_region_and_takes_no_minimum_for_a_maximum() {
        let maximum = climb_from(1e-8);
        assert!(maximum.converged && (maximum.estimate[0] - 1.0).abs() < 1e-14);
        assert!(!climb_from(0.0).converged);
    }
}
