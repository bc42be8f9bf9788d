//! Cheap ways towards the maximum of a concave likelihood. They only make a [`Problem::guess`],
//! which Newton's method then checks.

use super::{Concave, Evaluation, FIRST_RADIUS, Problem, SETTLED, Search};
use crate::error::Result;
use crate::numeric::matrix::{add_scaled, dot};

/// Parameters near the maximum of a concave likelihood, with the last evaluation on the way. The
/// search stops when a step promises less than `gain`, and makes no checks.
pub fn approach(
    problem: &Problem,
    gain: f64,
    mut evaluate: impl FnMut(&[f64], &[bool]) -> Result<Evaluation>,
) -> Result<(Vec<f64>, Evaluation)> {
    let (mut at, everything) = (problem.start.clone(), vec![true; problem.start.len()]);
    let mut current = evaluate(&at, &everything)?;
    let free = &current.factorise(&everything).kept().to_vec();
    let mut search = Search { terrain: &Concave, problem, free, evaluate, radius: FIRST_RADIUS };
    for _ in 0..problem.max_iter {
        let step = current.factorise(free).solve(&current.gradient);
        if dot(&step, &current.gradient) <= gain {
            add_scaled(&mut at, 1.0, &step);
            break;
        }
        let Some(next) = search.advance(&at, &current, &step)? else { break };
        (at, current) = next;
    }
    Ok((at, current))
}

/// A log-likelihood with its first derivatives.
pub struct Slope {
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// Takes up to `steps` steps that need no information matrix, while they converge fast. That of
/// `near` is corrected by the changes in the gradient: BFGS, in the two loops of Nocedal (1980).
/// The slope at `start` may be `known`, and `slope` may decline to give one.
pub fn refine(
    problem: &Problem,
    near: &Evaluation,
    (start, mut known): (Vec<f64>, Option<Slope>),
    steps: usize,
    mut slope: impl FnMut(&[f64]) -> Result<Option<Slope>>,
) -> Result<Vec<f64>> {
    let factor = near.factorise(&vec![true; start.len()]);
    let (mut at, mut next) = (start.clone(), start);
    let mut last: Option<(Slope, Vec<f64>)> = None;
    // Each step, with the fall in the gradient along it.
    let mut secants: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    for _ in 0..steps {
        let Some(here) = known.take().map_or_else(|| slope(&next), |here| Ok(Some(here)))? else {
            return Ok(at);
        };
        let mut last_gain = f64::INFINITY;
        if let Some((Slope { value, gradient: mut fall }, step)) = last {
            last_gain = dot(&step, &fall);
            add_scaled(&mut fall, -1.0, &here.gradient);
            if !(problem.is_no_fall(value, here.value) && dot(&step, &fall) > 0.0) {
                return Ok(at);
            }
            secants.push((step, fall));
        }
        at.clone_from(&next);
        let (mut rest, mut shares) = (here.gradient.clone(), Vec::new());
        for (step, fall) in secants.iter().rev() {
            shares.push(dot(step, &rest) / dot(step, fall));
            add_scaled(&mut rest, -shares[shares.len() - 1], fall);
        }
        let mut step = factor.solve(&rest);
        for ((earlier, fall), share) in secants.iter().zip(shares.iter().rev()) {
            let excess = dot(fall, &step) / dot(earlier, fall);
            add_scaled(&mut step, share - excess, earlier);
        }
        let gain = dot(&step, &here.gradient);
        if gain.is_nan() || gain > last_gain / 4.0 {
            return Ok(at);
        }
        add_scaled(&mut next, 1.0, &step);
        // The next step would shrink about as much as this one has.
        let shrinkage = if last_gain.is_finite() { (gain / last_gain).sqrt() } else { 1.0 };
        if 4.0 * shrinkage * problem.reach(&step) <= SETTLED {
            break;
        }
        last = Some((here, step));
    }
    Ok(next)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::matrix::Matrix;

    /// Σ (c·x − eˣ), whose maximum is at ln c.
    fn poisson(at: &[f64], counts: &[f64]) -> Evaluation {
        let terms = || at.iter().zip(counts);
        Evaluation {
            value: terms().map(|(x, count)| count * x - x.exp()).sum(),
            gradient: terms().map(|(x, count)| count - x.exp()).collect(),
            information: Matrix::from_fn(at.len(), |i, j| f64::from(i == j) * at[i].exp()),
            cancellation: 1.0,
        }
    }

    fn refined(counts: &[f64]) -> Vec<f64> {
        let problem = Problem::from_zero(vec![1.0; counts.len()], 1.0, 100);
        let slope = |at: &[f64]| {
            let Evaluation { value, gradient, .. } = poisson(at, counts);
            Ok(Some(Slope { value, gradient }))
        };
        let near = poisson(&problem.start, counts);
        refine(&problem, &near, (problem.start.clone(), None), 30, slope).unwrap()
    }

    #[test]
    fn slopes_alone_reach_a_near_maximum_and_stop_short_of_a_bad_step() {
        let counts = [1.1, 0.8, 1.2];
        assert!(refined(&counts).iter().zip(counts).all(|(x, c)| (x - c.ln()).abs() < SETTLED));
        assert_eq!(refined(&[1.1, 50.0]), [0.0, 0.0]);
        assert!(refined(&[1.0, 0.0])[1] > -5.0);
    }
}
