//! A model whose hazard is a stratum's baseline times e^η.

use serde::{Deserialize, Serialize};

use super::interval::{Band, band, check_covariance, delta_variance};
use super::{Baseline, Case, Kind, Lookup, Question, Scorer};
use crate::error::{Result, refuse};
use crate::time::Beyond;
use crate::time::Tolerance;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProportionalModel {
    pub coefficients: Vec<f64>,
    /// Row after row. Absent without intervals, or where a term was unbounded.
    #[serde(deserialize_with = "Option::deserialize")]
    pub covariance: Option<Vec<f64>>,
    /// For a compact model, the rising times at which it answers.
    #[serde(deserialize_with = "Option::deserialize")]
    pub only_at: Option<Vec<f64>>,
    /// One for each stratum.
    pub baselines: Vec<Baseline>,
}

impl ProportionalModel {
    /// Refuses a time that a compact model was not made for.
    pub fn check_grid(
        &self,
        times: impl IntoIterator<Item = f64>,
        tolerance: Tolerance,
    ) -> Result<()> {
        let Some(grid) = &self.only_at else { return Ok(()) };
        let is_off =
            |&at: &f64| tolerance.count_before(grid, at) == tolerance.count_through(grid, at);
        if let Some(at) = times.into_iter().find(is_off) {
            let more = if grid.len() > 12 { " and more" } else { "" };
            let shown = &grid[..grid.len().min(12)];
            refuse!("this compact model answers only at the times {shown:?}{more}, not at {at}");
        }
        Ok(())
    }

    /// Times and survival along one subject's rows, each on (`given`, `at`]: at every step, and at
    /// the end of the last row.
    pub fn along<'a>(&self, path: impl Iterator<Item = Case<'a>>) -> Result<(Vec<f64>, Vec<f64>)> {
        if self.only_at.is_some() {
            refuse!("along needs the whole curve, and a compact model has only some times");
        }
        let (mut times, mut survival, mut hazard) = (Vec::new(), Vec::new(), 0.0);
        let mut previous: Option<Case<'_>> = None;
        for case in path {
            if let Some(Case { at: end, tolerance, .. }) = previous.replace(case)
                && !case.given.is_some_and(|entry| tolerance.same(entry, end))
            {
                refuse!(
                    "the path has a row that ends at {end}, and the next does not start there. \
                     Give one subject's rows, without gaps or overlaps"
                );
            }
            let baseline = &self.baselines[case.stratum];
            for step in baseline.window(&Case { beyond: Beyond::Last, ..case }).unwrap_or_default()
            {
                hazard += (case.eta[0] + baseline.log_hazard[step]).exp();
                times.push(baseline.time[step]);
                survival.push((-hazard).exp());
            }
            if baseline.window(&case).is_none() || case.eta[0].is_nan() {
                hazard = f64::NAN;
            }
        }
        if let Some(end) =
            previous.filter(|end| times.last().is_none_or(|&t| end.tolerance.before(t, end.at)))
        {
            times.push(end.at);
            survival.push((-hazard).exp());
        }
        Ok((times, survival))
    }

    /// See [`Scorer::reduced`].
    pub fn reduce(
        &self,
        times: Option<&[f64]>,
        intervals: bool,
        tolerance: Tolerance,
    ) -> Result<Self> {
        self.check_grid(times.unwrap_or_default().iter().copied(), tolerance)?;
        Ok(Self {
            coefficients: self.coefficients.clone(),
            covariance: self.covariance.clone().filter(|_| intervals),
            only_at: times.map(<[f64]>::to_vec).or_else(|| self.only_at.clone()),
            baselines: self
                .baselines
                .iter()
                .map(|b| b.reduced(times, intervals, tolerance))
                .collect(),
        })
    }
}

impl Scorer for ProportionalModel {
    fn coefficients(&self) -> Vec<&[f64]> {
        vec![&self.coefficients]
    }

    fn n_strata(&self) -> usize {
        self.baselines.len()
    }

    fn baselines(&self) -> Vec<&Baseline> {
        self.baselines.iter().collect()
    }

    fn check(&self) -> std::result::Result<(), String> {
        let width = self.coefficients.len();
        let Some(first) = self.baselines.first() else { return Err("there is no baseline".into()) };
        for (stratum, baseline) in self.baselines.iter().enumerate() {
            baseline.check(width).map_err(|fault| format!("in baseline {stratum}, {fault}"))?;
            if baseline.uncertainty.is_some() != first.uncertainty.is_some() {
                return Err("only some baselines have an uncertainty".into());
            }
        }
        if let Some(covariance) = &self.covariance {
            check_covariance(covariance, width)?;
        }
        match &self.only_at {
            Some(grid) if !(grid.first() >= Some(&0.0) && grid.windows(2).all(|t| t[0] < t[1])) => {
                Err("only_at does not rise from 0".into())
            }
            _ => Ok(()),
        }
    }

    fn supports(&self, question: Question) -> Result<()> {
        let name = question.name();
        match question {
            Question::Quantile(_) | Question::Rmst if self.only_at.is_some() => {
                refuse!("{name} needs the whole curve, and a compact model has only some times")
            }
            Question::SurvivalInterval if self.baselines[0].uncertainty.is_none() => {
                refuse!("this compact model has no {name}. Make it with intervals=True")
            }
            Question::Mean | Question::RemainingMean => {
                refuse!(
                    "a Cox model ends with its follow-up and has no {name}. Use rmst, the mean up \
                     to a time, or fit aft"
                )
            }
            Question::Hazard | Question::Density => {
                refuse!(
                    "a Cox model is a step function and has no {name}. Use cumulative_hazard, or fit aft"
                )
            }
            Question::Incidence(_) => {
                refuse!("{name} needs a model from fine_gray or cause_specific_cox")
            }
            _ => Ok(()),
        }
    }

    fn answer(&self, question: Question, case: &Case<'_>) -> Result<f64> {
        let (baseline, eta) = (&self.baselines[case.stratum], case.eta[0]);
        Ok(match question {
            Question::Quantile(q) => baseline.time_to(case, eta, -(-q).ln_1p()),
            Question::Rmst => baseline.restricted_mean(case, eta),
            Question::CumulativeHazard => (self.log_baseline(case)? + eta).exp(),
            _ => (-(self.log_baseline(case)? + eta).exp()).exp(),
        })
    }

    fn interval(&self, case: &Case<'_>, x: &[f64], critical: f64) -> Result<Band> {
        let (baseline, width) = (&self.baselines[case.stratum], self.coefficients.len());
        let hazard = self.answer(Question::CumulativeHazard, case)?;
        let survival = (-hazard).exp();
        let last = baseline.window(case).and_then(|steps| steps.last());
        let std_error = match (last, &baseline.uncertainty, &self.covariance) {
            (None, ..) => hazard,
            (Some(step), Some(uncertainty), Some(covariance)) => {
                let mean = &uncertainty.mean[step * width..][..width];
                let away: Vec<f64> = x.iter().zip(mean).map(|(x, mean)| x - mean).collect();
                let from_beta = delta_variance(&away, covariance);
                let relative = (uncertainty.relative_variance[step] + from_beta).sqrt();
                if survival == 0.0 { 0.0 } else { survival * hazard * relative }
            }
            _ => f64::NAN,
        };
        Ok(band(survival, std_error, critical))
    }

    fn log_baseline(&self, case: &Case<'_>) -> Result<f64> {
        self.check_grid([case.at].into_iter().chain(case.given), case.tolerance)?;
        let baseline = &self.baselines[case.stratum];
        Ok(baseline.window(case).map_or(f64::NAN, |steps| baseline.log_sum(steps)))
    }

    fn lookup(&self, conditional: bool, tolerance: Tolerance) -> Result<Lookup> {
        Lookup::new(self, conditional, tolerance)
    }

    fn reduced(
        &self,
        times: Option<&[f64]>,
        intervals: bool,
        tolerance: Tolerance,
    ) -> Result<Kind> {
        self.reduce(times, intervals, tolerance).map(Kind::Cox)
    }

    fn facts(&self) -> serde_json::Value {
        serde_json::json!({ "only_at": self.only_at })
    }
}
