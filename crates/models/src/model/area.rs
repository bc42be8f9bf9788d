//! The area under exp(−e^η H(t)) for any η, without visiting every step.
//!
//! Steps are halved recursively. Where a row's hazard over a range is small, the area there is a
//! short Taylor series in moments that do not depend on η. Where it is large the halves are taken
//! one by one, and survival soon falls so low that the rest adds nothing.

use std::ops::Range;

use crate::numeric::log_sums::LogSum;

/// The series is about half the range's hazard, so with at most [`SMALL`] the next term is 1/18!.
const TERMS: usize = 18;
const SMALL: f64 = 2.0;
const LEAF: usize = 16;
const NEGLIGIBLE: f64 = 50.0;

#[derive(Clone, Copy, Default)]
struct Node {
    log_hazard: f64,
    /// Σ Δt·(½ − u)ʲ / j!, where u is the share of the range's hazard that has passed.
    moments: [f64; TERMS],
}

/// A binary tree, as a heap, over all steps but the last.
#[derive(Clone)]
pub struct Areas(Vec<Node>);

impl Areas {
    pub fn new(time: &[f64], log_hazard: &[f64]) -> Self {
        let len = time.len().saturating_sub(1);
        let mut nodes = vec![Node::default(); 2 * len.div_ceil(LEAF).next_power_of_two()];
        let mut pending = vec![(1, 0..len)];
        while let Some((index, steps)) = pending.pop() {
            if steps.len() <= LEAF {
                continue;
            }
            let (node, mut sum, mut passed) = (&mut nodes[index], LogSum::EMPTY, 0.0);
            log_hazard[steps.clone()].iter().for_each(|&log| _ = sum.add(log));
            node.log_hazard = sum.log();
            // Shares are taken from their own sum, which a large logarithm would round.
            let shares = || steps.clone().map(|step| (log_hazard[step] - sum.log()).exp());
            let whole: f64 = shares().sum();
            for (step, share) in steps.clone().zip(shares()) {
                passed += share / whole;
                let mut term = time[step + 1] - time[step];
                for (j, moment) in node.moments.iter_mut().enumerate() {
                    *moment += term;
                    term *= (0.5 - passed) / (j + 1) as f64;
                }
            }
            pending.extend(halves(index, steps));
        }
        Self(nodes)
    }

    /// The area from the first of `steps` to the step after them, starting from survival 1.
    pub fn between(&self, time: &[f64], log_hazard: &[f64], steps: Range<usize>, eta: f64) -> f64 {
        let mut walk =
            Walk { nodes: &self.0, time, log_hazard, steps, eta, hazard: 0.0, area: 0.0 };
        walk.visit(1, 0..time.len() - 1);
        walk.area
    }
}

fn halves(index: usize, steps: Range<usize>) -> [(usize, Range<usize>); 2] {
    let middle = steps.start.midpoint(steps.end);
    [(2 * index, steps.start..middle), (2 * index + 1, middle..steps.end)]
}

struct Walk<'a> {
    nodes: &'a [Node],
    time: &'a [f64],
    log_hazard: &'a [f64],
    steps: Range<usize>,
    eta: f64,
    hazard: f64,
    area: f64,
}

impl Walk<'_> {
    fn visit(&mut self, index: usize, range: Range<usize>) {
        let wanted = range.start.max(self.steps.start)..range.end.min(self.steps.end);
        if wanted.is_empty() || self.hazard > NEGLIGIBLE {
            return;
        }
        if range.len() <= LEAF {
            for step in wanted {
                self.hazard += (self.eta + self.log_hazard[step]).exp();
                self.area += (self.time[step + 1] - self.time[step]) * (-self.hazard).exp();
            }
            return;
        }
        let node = &self.nodes[index];
        let rise = if wanted == range { (self.eta + node.log_hazard).exp() } else { f64::INFINITY };
        if rise <= SMALL {
            let series = node.moments.iter().rev().fold(0.0, |sum, moment| sum * rise + moment);
            self.area += (-self.hazard - rise / 2.0).exp() * series;
            self.hazard += rise;
        } else {
            halves(index, range).into_iter().for_each(|(index, half)| self.visit(index, half));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equals_the_step_by_step_area() {
        let mut random = fastrand::Rng::with_seed(5);
        for len in [1, 17, 18, 33, 34, 1000] {
            let time: Vec<f64> = (0..len).map(|step| step as f64 + random.f64() / 2.0).collect();
            let log_hazard: Vec<f64> = (0..len).map(|_| -9.0 * random.f64()).collect();
            let areas = Areas::new(&time, &log_hazard);
            for eta in [-800.0, -6.0, -3.0, 0.0, 3.0, 800.0] {
                let start = random.usize(..len);
                let steps = start..random.usize(start..len);
                let (mut hazard, mut area) = (0.0, 0.0);
                for step in steps.clone() {
                    hazard += f64::exp(eta + log_hazard[step]);
                    area += (time[step + 1] - time[step]) * f64::exp(-hazard);
                }
                assert!(
                    (areas.between(&time, &log_hazard, steps, eta) - area).abs() <= 1e-13 * area
                );
            }
        }
    }
}
