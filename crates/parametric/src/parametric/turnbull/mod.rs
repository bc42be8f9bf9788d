//! Turnbull's (1976) nonparametric maximum-likelihood estimate from interval-censored times.
//!
//! All mass lies on the innermost intervals: those that run from a lower bound to an upper bound
//! with no bound between. Each row covers a run of them, so it is two indices and a weight.

mod laplacian;
mod mixture;

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::numeric::sort::{order_by_group, sort_keys, sort_values};
use crate::time::Tolerance;
use mixture::{Mixture, Run};

/// The intervals that have mass, group after group.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Turnbull {
    /// Where each group starts, and last the total.
    pub starts: Vec<usize>,
    /// The open lower end, or the time itself where it equals `right`.
    pub left: Vec<f64>,
    /// The closed upper end, which may be infinite.
    pub right: Vec<f64>,
    /// The probability of the interval.
    pub mass: Vec<f64>,
    /// The probability of outliving it.
    pub survival: Vec<f64>,
    /// The sum over the groups.
    pub log_likelihood: f64,
    /// The most rounds that a group took.
    pub iterations: usize,
    /// Whether the conditions for a maximum hold in every group.
    pub converged: bool,
    tolerance: Tolerance,
}

/// At one time, the order of the bounds that lie just before it, on it and just after it.
const CLOSED_LOWER: u64 = 0;
const UPPER: u64 = 1;
const OPEN_LOWER: u64 = 2;

/// Estimates the distribution in each of the sample's strata, in at most `max_iter` rounds.
/// `watch` is called before each, and stops the work by returning an error.
pub fn turnbull(
    sample: &Sample,
    max_iter: usize,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<Turnbull> {
    if sample.entry.is_some() {
        refuse!("turnbull does not support entry=. Use aft, which does");
    }
    let (times, places) = bounds(sample);
    let (mass, group_of) = (sample.or_ones(&sample.mass), sample.strata.indices());
    let mass = mass.values();
    let (order, starts) =
        order_by_group(sample.len(), sample.strata.len(), |row| group_of[row] as usize);

    let tolerance = sample.rules.tolerance;
    let mut estimate =
        Turnbull { starts: vec![0], converged: true, tolerance, ..Turnbull::default() };
    for group in starts.windows(2) {
        let rows = &order[group[0]..group[1]];
        let sorted = sort_keys(2 * rows.len(), |i| places[rows[i / 2] as usize][i % 2]);
        let (mut innermost, mut opened) = (Vec::new(), None);
        let run = |&row: &u32| Run { start: 0, end: 0, weight: mass[row as usize] };
        let mut runs: Vec<Run> = rows.iter().map(run).collect();
        for bound in &sorted {
            let (run, time) = (&mut runs[bound.row as usize / 2], times[(bound.key / 3) as usize]);
            if bound.key % 3 == UPPER {
                innermost.extend(opened.take().map(|left| (left, time)));
                run.end = innermost.len() as u32;
            } else {
                (opened, run.start) = (Some(time), innermost.len() as u32);
            }
        }
        let mut mixture = Mixture::new(runs, innermost.len());
        let (iterations, converged) = mixture.maximise(max_iter, watch)?;
        estimate.iterations = estimate.iterations.max(iterations);
        estimate.converged &= converged;
        estimate.log_likelihood += mixture.log_likelihood();
        estimate.push_group(&innermost, mixture.masses());
    }
    Ok(estimate)
}

/// The distinct times, and each row's two bounds as 3 × the time's index + its order at that time.
fn bounds(sample: &Sample) -> (Vec<f64>, Vec<[u64; 2]>) {
    let unseen = |time, event| if event == 1.0 { time } else { f64::INFINITY };
    let upper = sample.upper.clone().unwrap_or_else(|| sample.time.zip(&sample.event, unseen));
    let values = [sample.time.values(), upper.values()].concat();
    let (mut times, mut index) = (Vec::new(), vec![0u32; values.len()]);
    let mut merged = sample.rules.tolerance.merger();
    for bound in sort_values(&values) {
        let time = merged(values[bound.row as usize]);
        if times.last() != Some(&time) {
            times.push(time);
        }
        index[bound.row as usize] = times.len() as u32 - 1;
    }
    let (lower, upper) = index.split_at(sample.len());
    let place = |(&lower, &upper): (&u32, &u32)| {
        // An event that is only known to precede some time may have come at 0 itself.
        let left_censored = times[lower as usize] == 0.0 && times[upper as usize].is_finite();
        let side = if lower >= upper || left_censored { CLOSED_LOWER } else { OPEN_LOWER };
        [3 * u64::from(lower) + side, 3 * u64::from(upper) + UPPER]
    };
    let places = lower.iter().zip(upper).map(place).collect();
    (times, places)
}

impl Turnbull {
    fn push_group(&mut self, innermost: &[(f64, f64)], masses: &[f64]) {
        let start = self.mass.len();
        for (&(left, right), &mass) in innermost.iter().zip(masses).filter(|(_, mass)| **mass > 0.0)
        {
            self.left.push(left);
            self.right.push(right);
            self.mass.push(mass);
        }
        // Summed from the far end, so that small survivals keep their digits and the last is 0.
        self.survival.resize(self.mass.len(), 0.0);
        for row in (start + 1..self.mass.len()).rev() {
            self.survival[row - 1] = (self.survival[row] + self.mass[row]).min(1.0);
        }
        self.starts.push(self.mass.len());
    }

    /// P(T > `time`) in a group. It is NaN strictly inside an interval that has mass, since the
    /// data do not say where in it the mass lies.
    pub fn survival_at(&self, group: usize, time: f64) -> f64 {
        let (start, end) = (self.starts[group], self.starts[group + 1]);
        let next = start + self.tolerance.count_through(&self.right[start..end], time);
        match next {
            _ if next < end && self.tolerance.before(self.left[next], time) => f64::NAN,
            _ if next == start => 1.0,
            _ => self.survival[next - 1],
        }
    }
}
