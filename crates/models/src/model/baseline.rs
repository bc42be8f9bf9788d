//! One stratum's hazard at covariates zero, as a step function.
//!
//! Steps are kept as logarithms, which cannot overflow however far zero is from the data, and one
//! by one, so that the hazard after a landmark does not drown in the hazard before it.

use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::Case;
use super::area::Areas;
use crate::numeric::log_sums::{Pyramid, Weighted};
use crate::time::Tolerance;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Baseline {
    /// The rising times of the steps.
    pub time: Vec<f64>,
    /// The logarithm of each step's height.
    pub log_hazard: Vec<f64>,
    /// The last time that anyone was observed.
    pub follow_up: f64,
    #[serde(deserialize_with = "Option::deserialize")]
    pub uncertainty: Option<Uncertainty>,
    #[serde(skip)]
    index: Index,
}

/// Var(H)/H² through each step is `relative_variance` + (x − `mean`)ᵀ Var(β) (x − `mean`).
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Uncertainty {
    pub relative_variance: Vec<f64>,
    /// The covariates of one step after another.
    pub mean: Vec<f64>,
}

/// Look-up tables, built on first use.
#[derive(Clone, Default)]
struct Index {
    log_cumulative: OnceLock<Vec<f64>>,
    pyramid: OnceLock<Pyramid>,
    areas: OnceLock<Areas>,
}

impl Baseline {
    pub fn new(
        time: Vec<f64>,
        log_hazard: Vec<f64>,
        follow_up: f64,
        uncertainty: Option<Uncertainty>,
    ) -> Self {
        Self { time, log_hazard, follow_up, uncertainty, index: Index::default() }
    }

    /// What is inconsistent, for a model of `width` coefficients.
    pub fn check(&self, width: usize) -> Result<(), String> {
        let len = self.time.len();
        let ordered = self.time.windows(2).all(|pair| pair[0] < pair[1]);
        let ends = [self.time.first(), self.time.last()].map(|time| *time.unwrap_or(&0.0));
        let mut faults = vec![
            (self.log_hazard.len() != len, "log_hazard and time differ in length"),
            (!ordered || ends[0] < 0.0, "the times do not rise from 0"),
            (
                !(ends[1]..f64::INFINITY).contains(&self.follow_up),
                "follow_up is before the last time",
            ),
            (!self.log_hazard.iter().all(|log| log.abs() < 1e300), "log_hazard is out of range"),
        ];
        if let Some(Uncertainty { relative_variance: variance, mean }) = &self.uncertainty {
            faults.extend([
                (
                    variance.len() != len || mean.len() != len * width,
                    "the uncertainty has the wrong length",
                ),
                (
                    !variance.iter().all(|v| (0.0..f64::INFINITY).contains(v)),
                    "a variance is out of range",
                ),
                (!mean.iter().all(|mean| mean.is_finite()), "a mean is not finite"),
            ]);
        }
        faults.iter().find(|(fault, _)| *fault).map_or(Ok(()), |(_, text)| Err(text.to_string()))
    }

    fn steps(&self) -> Weighted {
        Weighted { width: 0, log_weights: self.log_hazard.clone(), vectors: Vec::new() }
    }

    /// ln H through each step.
    pub fn log_cumulative(&self) -> &[f64] {
        self.index.log_cumulative.get_or_init(|| {
            let mut running = self.steps();
            running.accumulate(0..self.time.len());
            running.log_weights
        })
    }

    /// The logarithm of the hazard in some steps.
    pub fn log_sum(&self, steps: Range<usize>) -> f64 {
        if steps.is_empty() {
            return f64::NEG_INFINITY;
        }
        let through = self.log_cumulative()[steps.end - 1];
        let Some(before) = steps.start.checked_sub(1) else { return through };
        match through - self.log_cumulative()[before] {
            gap if gap > 1e-4 * through.abs().max(1.0) => through + (-(-gap).exp_m1()).ln(),
            _ => self.index.pyramid.get_or_init(|| Pyramid::new(self.steps())).sum(steps, &mut []),
        }
    }

    /// See [`Case::window`].
    pub fn window(&self, case: &Case<'_>) -> Option<Range<usize>> {
        case.window(&self.time, self.follow_up)
    }

    /// The first time after `given` by which the hazard times e^`eta` reaches `hazard`.
    pub fn time_to(&self, case: &Case<'_>, eta: f64, hazard: f64) -> f64 {
        let (first, wanted) = (case.first_step(&self.time), hazard.ln() - eta);
        let (mut low, mut high) = (first, self.time.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.log_sum(first..middle + 1) < wanted { low = middle + 1 } else { high = middle }
        }
        self.time.get(low).copied().unwrap_or(f64::NAN)
    }

    /// E[min(T, at) | T > given] for the hazard times e^`eta`.
    pub fn restricted_mean(&self, case: &Case<'_>, eta: f64) -> f64 {
        match self.window(case) {
            None => f64::NAN,
            Some(steps) if steps.is_empty() => case.at,
            Some(steps) => {
                let areas =
                    self.index.areas.get_or_init(|| Areas::new(&self.time, &self.log_hazard));
                let last = steps.end - 1;
                let between = areas.between(&self.time, &self.log_hazard, steps.start..last, eta);
                let survival = (-(eta + self.log_sum(steps.clone())).exp()).exp();
                self.time[steps.start] + between + survival * (case.at - self.time[last])
            }
        }
    }

    /// A baseline that agrees with this one at the rising `times`, or with `None` everywhere.
    pub fn reduced(&self, times: Option<&[f64]>, intervals: bool, tolerance: Tolerance) -> Self {
        let uncertainty = self.uncertainty.as_ref().filter(|_| intervals);
        let Some(times) = times else {
            return Self::new(
                self.time.clone(),
                self.log_hazard.clone(),
                self.follow_up,
                uncertainty.cloned(),
            );
        };
        let (mut time, mut log_hazard, mut lasts, mut start) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        for &at in times {
            let end = tolerance.count_through(&self.time, at);
            if end > start {
                time.push(at.min(self.follow_up));
                log_hazard.push(self.log_sum(std::mem::replace(&mut start, end)..end));
                lasts.push(end - 1);
            }
        }
        let uncertainty = uncertainty.map(|whole| {
            let width = whole.mean.len() / self.time.len().max(1);
            Uncertainty {
                relative_variance: lasts
                    .iter()
                    .map(|&step| whole.relative_variance[step])
                    .collect(),
                mean: lasts
                    .iter()
                    .flat_map(|&step| &whole.mean[step * width..][..width])
                    .copied()
                    .collect(),
            }
        });
        Self::new(time, log_hazard, self.follow_up, uncertainty)
    }
}

/// The rising times at which any of `baselines` has a step.
pub fn step_times(baselines: &[&Baseline]) -> Vec<f64> {
    let mut times: Vec<f64> = baselines.iter().flat_map(|b| &b.time).copied().collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    times
}
