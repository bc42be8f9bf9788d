//! Maximises Σ w ln P over masses that sum to 1, where each P is the sum of a run of them.
//!
//! With D the derivative by one mass and the weights summing to 1, the maximum is where D = 1 for
//! every positive mass and D ≤ 1 for the others. A round takes three steps: self-consistency (EM),
//! which sets the masses' sizes; the iterative convex minorant (Groeneboom and Wellner, 1992),
//! which changes which are positive; and Newton's, which converges fast once that is settled.

use super::laplacian::{Edge, Laplacian};
use crate::error::Result;
use crate::numeric::running_sum::RunningSum;
use crate::numeric::sort::sort_keys;

/// Rows that cover the masses `start..end`.
#[derive(Clone, Copy)]
pub struct Run {
    pub start: u32,
    pub end: u32,
    pub weight: f64,
}

/// By how much D may miss its condition at the maximum.
const OPTIMAL: f64 = 1e-10;
/// A mass is a remnant of rounding if it is less than this share of each P that holds it.
const REMNANT: f64 = 1e-9;

pub struct Mixture {
    runs: Vec<Run>,
    total: f64,
    masses: Vec<f64>,
    /// Each run's P.
    probabilities: Vec<f64>,
    /// Each mass's D − 1.
    excess: Vec<f64>,
}

impl Mixture {
    pub fn new(rows: Vec<Run>, len: usize) -> Self {
        let total: f64 = rows.iter().map(|run| run.weight).sum();
        let key = |i: usize| u64::from(rows[i].start) << 32 | u64::from(rows[i].end);
        let sorted = sort_keys(rows.len(), key);
        let runs = sorted.chunk_by(|a, b| a.key == b.key).map(|same| {
            let weight: f64 = same.iter().map(|item| rows[item.row as usize].weight).sum();
            Run { weight: weight / total, ..rows[same[0].row as usize] }
        });
        let (masses, probabilities, excess) = Default::default();
        let mut mixture = Self { runs: runs.collect(), total, masses, probabilities, excess };
        mixture.set(vec![1.0; len]);
        mixture
    }

    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    pub fn log_likelihood(&self) -> f64 {
        let terms = self.runs.iter().zip(&self.probabilities).map(|(run, p)| run.weight * p.ln());
        self.total * terms.sum::<f64>()
    }

    /// The rounds taken, and whether the conditions for a maximum hold.
    pub fn maximise(
        &mut self,
        max_iter: usize,
        watch: &mut dyn FnMut() -> Result<()>,
    ) -> Result<(usize, bool)> {
        let mut rounds = 0;
        while self.violation() > OPTIMAL && rounds < max_iter {
            watch()?;
            rounds += 1;
            self.set(
                self.masses
                    .iter()
                    .zip(&self.excess)
                    .map(|(p, e)| p * (1.0 + e).max(1e-6))
                    .collect(),
            );
            self.step(&(0..self.masses.len()).collect::<Vec<_>>(), Laplacian::solve_diagonal);
            // Newton's step is repeated while it keeps emptying intervals.
            for _ in 0..4 {
                let support = self.support();
                self.step(&support, Laplacian::solve);
                if self.support().len() == support.len() {
                    break;
                }
            }
        }
        let converged = self.violation() <= OPTIMAL;
        if converged {
            self.step(&self.support(), Laplacian::solve);
            self.drop_remnants();
        }
        Ok((rounds, self.violation() <= 10.0 * OPTIMAL && converged))
    }

    fn support(&self) -> Vec<usize> {
        (0..self.masses.len()).filter(|&j| self.masses[j] > 0.0).collect()
    }

    /// How far the masses are from the conditions for a maximum. It also bounds what the
    /// log-likelihood of a unit of weight could still gain.
    fn violation(&self) -> f64 {
        let miss = |(&mass, &excess): (&f64, &f64)| match excess {
            _ if excess.is_nan() => f64::INFINITY,
            _ if mass > 0.0 => excess.abs(),
            _ => excess,
        };
        self.masses.iter().zip(&self.excess).map(miss).fold(0.0, f64::max)
    }

    fn set(&mut self, mut masses: Vec<f64>) {
        let total = masses.iter().copied().fold(RunningSum::default(), RunningSum::plus).value();
        masses.iter_mut().for_each(|mass| *mass /= total);
        self.probabilities = self.over_runs(&masses);
        self.masses = masses;
        self.excess = self.over_masses(-1.0, |run, probability| run.weight / probability);
    }

    /// For each run, the sum of the `values` that it covers.
    fn over_runs(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![RunningSum::default(); values.len() + 1];
        (0..values.len()).for_each(|j| sums[j + 1] = sums[j].plus(values[j]));
        self.runs.iter().map(|run| sums[run.end as usize].since(sums[run.start as usize])).collect()
    }

    /// For each mass, `base` plus the sum of `value(run, P)` over the runs that cover it.
    fn over_masses(&self, base: f64, value: impl Fn(&Run, f64) -> f64) -> Vec<f64> {
        let mut changes = vec![RunningSum::default(); self.masses.len() + 1];
        for (run, &probability) in self.runs.iter().zip(&self.probabilities) {
            let (value, start, end) =
                (value(run, probability), run.start as usize, run.end as usize);
            changes[start] = changes[start].plus(value);
            changes[end] = changes[end].plus(-value);
        }
        let mut sum = RunningSum::default().plus(base);
        let running = changes[..self.masses.len()].iter().map(|change| {
            sum.absorb(*change);
            sum.value()
        });
        running.collect()
    }

    /// Moves the cumulative sums between the masses in `support`, by `solve`'s answer to the
    /// information and the gradient. The step is projected, and halved until the likelihood rises.
    fn step(&mut self, support: &[usize], solve: fn(&Laplacian, &[f64]) -> Vec<f64>) {
        let mut node = vec![0u32; self.masses.len() + 1];
        support.iter().for_each(|&j| node[j + 1] = 1);
        (1..node.len()).for_each(|j| node[j] += node[j - 1]);
        let edges = self.runs.iter().zip(&self.probabilities).map(|(run, p)| Edge {
            from: node[run.start as usize],
            to: node[run.end as usize],
            weight: run.weight / p / p,
        });
        let information = Laplacian::new(support.len() + 1, edges);
        let mut gradient = vec![0.0; support.len() + 1];
        for (k, pair) in support.windows(2).enumerate() {
            gradient[k + 1] = self.excess[pair[0]] - self.excess[pair[1]];
        }
        let shifts = solve(&information, &gradient);

        for share in (0..40).map(|halvings| 0.5f64.powi(halvings)) {
            let moved = support.iter().zip(shifts.windows(2));
            let gaps = moved.map(|(&j, ends)| self.masses[j] + share * (ends[1] - ends[0]));
            let mut masses = vec![0.0; self.masses.len()];
            support.iter().zip(information.project(gaps)).for_each(|(&j, mass)| masses[j] = mass);
            if self.improves(&masses) {
                return self.set(masses);
            }
        }
    }

    /// Armijo's test. The gain comes from the changes, since near the maximum it is far below the
    /// rounding of the likelihood itself.
    fn improves(&self, masses: &[f64]) -> bool {
        let changes: Vec<f64> =
            masses.iter().zip(&self.masses).map(|(new, old)| new - old).collect();
        let promised: f64 = changes.iter().zip(&self.excess).map(|(c, e)| c * e).sum();
        let mut gain = promised;
        for ((run, change), p) in
            self.runs.iter().zip(self.over_runs(&changes)).zip(&self.probabilities)
        {
            let ratio = change / p;
            // A P that falls this far is as good as 0, whatever little weight it has.
            if ratio < -0.999 {
                return false;
            }
            gain += run.weight * (ratio.ln_1p() - ratio);
        }
        gain >= 0.1 * promised && promised >= 0.0
    }

    /// A mass that is 0 at the maximum although its D is 1 is only ever approached.
    fn drop_remnants(&mut self) {
        let (before, shares) = (self.masses.clone(), self.over_masses(0.0, |_, p| p.recip()));
        let kept = |(&mass, share): (&f64, f64)| if mass * share < REMNANT { 0.0 } else { mass };
        self.set(before.iter().zip(shares).map(kept).collect());
        if self.violation() > 10.0 * OPTIMAL {
            self.set(before);
        }
    }
}
