//! A Cox model of every cause. Survival is exp(−Σ Hₖ), and what it loses at a step is shared among
//! the causes in proportion to their hazards there, so that all the chances sum to 1.

use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{Baseline, Case, Kind, ProportionalModel, Question, Scorer, step_times};
use crate::error::{Result, refuse};
use crate::numeric::matrix::dot;
use crate::time::Beyond;
use crate::time::Tolerance;

/// The hazards of all causes, in the causes' order.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CauseSpecificModel {
    pub causes: Vec<ProportionalModel>,
    #[serde(skip)]
    strata: OnceLock<Vec<Steps>>,
}

/// One stratum's steps, of all causes together.
#[derive(Clone)]
struct Steps {
    time: Vec<f64>,
    /// Step after step, each cause's log hazard; −∞ where it has none.
    logs: Vec<f64>,
    /// The hazards themselves, as shares of their cause's largest.
    hazards: Vec<f64>,
    /// The logarithm of each cause's largest.
    peaks: Vec<f64>,
    follow_up: f64,
}

/// A hazard above e to this power ends survival as surely as any larger one.
const LARGEST_LOG: f64 = 300.0;

impl Steps {
    fn new(baselines: &[&Baseline]) -> Self {
        let (time, k) = (step_times(baselines), baselines.len());
        let (mut logs, mut peaks) = (vec![f64::NEG_INFINITY; time.len() * k], vec![-1e300; k]);
        for (cause, baseline) in baselines.iter().enumerate() {
            for (&at, &log) in baseline.time.iter().zip(&baseline.log_hazard) {
                logs[time.partition_point(|&time| time < at) * k + cause] = log;
                peaks[cause] = log.max(peaks[cause]);
            }
        }
        let hazards = logs.iter().zip(peaks.iter().cycle()).map(|(log, peak)| (log - peak).exp());
        let follow_up = baselines.iter().map(|b| b.follow_up).fold(f64::INFINITY, f64::min);
        Self { time, hazards: hazards.collect(), logs, peaks, follow_up }
    }

    /// Shows `visit` each step with the survival after it, until it returns false. Returns the
    /// incidence of `cause` in those steps.
    #[inline(always)]
    fn walk(
        &self,
        steps: Range<usize>,
        eta: &[f64],
        cause: usize,
        mut visit: impl FnMut(usize, f64) -> bool,
    ) -> f64 {
        let k = eta.len();
        let ordinary = eta.iter().zip(&self.peaks).all(|(eta, peak)| eta + peak < LARGEST_LOG);
        let risks: Vec<f64> =
            eta.iter().zip(&self.peaks).map(|(e, peak)| (e + peak).exp()).collect();
        let (mut survival, mut incidence) = (1.0, 0.0);
        for step in steps {
            let (own, total) = if ordinary {
                let hazards = &self.hazards[step * k..][..k];
                (risks[cause] * hazards[cause], dot(&risks, hazards))
            } else {
                let log = |cause: usize| eta[cause] + self.logs[step * k + cause];
                let largest = (0..k).map(log).fold(LARGEST_LOG, f64::max);
                let hazard = |cause| (log(cause) - largest + LARGEST_LOG).exp();
                (hazard(cause), (0..k).map(hazard).sum())
            };
            let (spared, taken) = decay(total);
            incidence += survival * (own * taken);
            survival *= spared;
            if !visit(step, survival) || survival < f64::MIN_POSITIVE {
                break;
            }
        }
        incidence.min(1.0)
    }
}

/// e⁻ʰ, and (1 − e⁻ʰ)/h.
#[inline(always)]
fn decay(h: f64) -> (f64, f64) {
    if h > 1.0 / 256.0 {
        return ((-h).exp(), -(-h).exp_m1() / h);
    }
    // Most steps are small, and there the next term is below rounding.
    let square = h * h;
    let tail = (1.0 / 6.0 - h * (1.0 / 24.0)) + square * (1.0 / 120.0 - h * (1.0 / 720.0));
    let taken = (1.0 - h * 0.5) + square * tail;
    (1.0 - h * taken, taken)
}

impl CauseSpecificModel {
    pub fn new(causes: Vec<ProportionalModel>) -> Self {
        Self { causes, strata: OnceLock::new() }
    }

    fn steps(&self, stratum: usize) -> &Steps {
        let of_stratum = |stratum: usize| {
            Steps::new(&self.causes.iter().map(|m| &m.baselines[stratum]).collect::<Vec<_>>())
        };
        &self.strata.get_or_init(|| (0..self.n_strata()).map(of_stratum).collect())[stratum]
    }

    fn cumulative_hazard(&self, case: &Case<'_>) -> Result<f64> {
        let hazard =
            |(model, eta): (&ProportionalModel, &f64)| Ok((model.log_baseline(case)? + eta).exp());
        self.causes.iter().zip(case.eta).map(hazard).sum()
    }

    /// The first time after `given` by which the hazard of all causes reaches `hazard`.
    fn time_to(&self, case: &Case<'_>, hazard: f64) -> f64 {
        let steps = self.steps(case.stratum);
        let later = &steps.time[case.first_step(&steps.time)..];
        let short = |&at: &f64| {
            let case = Case { at, beyond: Beyond::Last, ..*case };
            self.cumulative_hazard(&case).is_ok_and(|reached| reached < hazard)
        };
        later.get(later.partition_point(short)).copied().unwrap_or(f64::NAN)
    }

    /// E[min(T, at) | T > given].
    fn restricted_mean(&self, case: &Case<'_>) -> f64 {
        let steps = self.steps(case.stratum);
        let Some(window) = case.window(&steps.time, steps.follow_up) else { return f64::NAN };
        let (mut area, mut since, mut height) = (0.0, 0.0, 1.0);
        steps.walk(window, case.eta, 0, |step, survival| {
            area += height * (steps.time[step] - since);
            (since, height) = (steps.time[step], survival);
            true
        });
        area + height * (case.at - since)
    }
}

impl Scorer for CauseSpecificModel {
    fn coefficients(&self) -> Vec<&[f64]> {
        self.causes.iter().map(|model| &model.coefficients[..]).collect()
    }

    fn n_strata(&self) -> usize {
        self.causes[0].n_strata()
    }

    fn baselines(&self) -> Vec<&Baseline> {
        self.causes.iter().flat_map(|model| &model.baselines).collect()
    }

    fn check(&self) -> std::result::Result<(), String> {
        let Some(first) = self.causes.first() else { return Err("there is no cause".into()) };
        for (cause, model) in self.causes.iter().enumerate() {
            model.check().map_err(|fault| format!("for cause {cause}, {fault}"))?;
            let ends = |model: &ProportionalModel| -> Vec<f64> {
                model.baselines.iter().map(|baseline| baseline.follow_up).collect()
            };
            if ends(model) != ends(first) || model.only_at != first.only_at {
                return Err("the causes differ in their strata, follow_up or only_at".into());
            }
        }
        Ok(())
    }

    fn supports(&self, question: Question) -> Result<()> {
        match question {
            Question::Incidence(cause) if cause < self.causes.len() => Ok(()),
            Question::Incidence(cause) => refuse!("the model has no cause with index {cause}"),
            Question::SurvivalInterval => {
                refuse!("a model of several causes has no survival_interval")
            }
            _ => self.causes[0].supports(question),
        }
    }

    fn answer(&self, question: Question, case: &Case<'_>) -> Result<f64> {
        Ok(match question {
            Question::Incidence(cause) => {
                self.causes[0]
                    .check_grid([case.at].into_iter().chain(case.given), case.tolerance)?;
                let steps = self.steps(case.stratum);
                let walk = |window| steps.walk(window, case.eta, cause, |_, _| true);
                case.window(&steps.time, steps.follow_up).map_or(f64::NAN, walk)
            }
            Question::Quantile(q) => self.time_to(case, -(-q).ln_1p()),
            Question::Rmst => self.restricted_mean(case),
            Question::CumulativeHazard => self.cumulative_hazard(case)?,
            _ => (-self.cumulative_hazard(case)?).exp(),
        })
    }

    /// Incidence depends on the order of the causes' steps, so only those after `times` can go.
    fn reduced(&self, times: Option<&[f64]>, _: bool, tolerance: Tolerance) -> Result<Kind> {
        self.causes[0].check_grid(times.unwrap_or_default().iter().copied(), tolerance)?;
        let cut = |baseline: &Baseline| {
            let through = |&last: &f64| tolerance.count_through(&baseline.time, last);
            let end = times.and_then(<[f64]>::last).map_or(baseline.time.len(), through);
            let (time, logs) = (baseline.time[..end].to_vec(), baseline.log_hazard[..end].to_vec());
            Baseline::new(time, logs, baseline.follow_up, None)
        };
        let reduce = |model: &ProportionalModel| ProportionalModel {
            coefficients: model.coefficients.clone(),
            covariance: None,
            only_at: times.map(<[f64]>::to_vec).or_else(|| model.only_at.clone()),
            baselines: model.baselines.iter().map(cut).collect(),
        };
        Ok(Kind::CauseSpecificCox(Self::new(self.causes.iter().map(reduce).collect())))
    }

    fn facts(&self) -> serde_json::Value {
        self.causes[0].facts()
    }
}
