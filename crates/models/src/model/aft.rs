//! An accelerated failure time model: ln T = intercept + η + σ Z.

use serde::{Deserialize, Serialize};

use super::interval::{Band, band, check_covariance, delta_variance};
use super::{Baseline, Case, Kind, Question, Scorer};
use crate::distribution::{Distribution, Lifetime};
use crate::error::{Result, refuse};
use crate::time::Tolerance;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AftModel {
    pub distribution: Distribution,
    pub intercept: f64,
    pub coefficients: Vec<f64>,
    pub sigma: f64,
    /// Absent from a compact model without intervals.
    #[serde(deserialize_with = "Option::deserialize")]
    pub uncertainty: Option<AftUncertainty>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AftUncertainty {
    /// Covariates near the data's. At zero the variance of a prediction could cancel away.
    pub centre: Vec<f64>,
    /// Of the location at `centre`, the coefficients and ln σ, row after row. Absent where a term
    /// was unbounded.
    #[serde(deserialize_with = "Option::deserialize")]
    pub covariance: Option<Vec<f64>>,
}

impl AftModel {
    fn lifetime(&self, case: &Case<'_>) -> Lifetime {
        let location = self.intercept + case.eta[0];
        Lifetime { distribution: self.distribution, location, sigma: self.sigma }
    }
}

impl Scorer for AftModel {
    fn coefficients(&self) -> Vec<&[f64]> {
        vec![&self.coefficients]
    }

    fn n_strata(&self) -> usize {
        1
    }

    fn baselines(&self) -> Vec<&Baseline> {
        Vec::new()
    }

    fn check(&self) -> std::result::Result<(), String> {
        if !self.intercept.is_finite() {
            return Err("the intercept is not finite".into());
        }
        if !(1e-30..=1e30).contains(&self.sigma) {
            return Err("sigma is not between 1e-30 and 1e30".into());
        }
        if self.distribution == Distribution::Exponential && self.sigma != 1.0 {
            return Err("sigma is not 1, as an exponential model's is".into());
        }
        let Some(AftUncertainty { centre, covariance }) = &self.uncertainty else { return Ok(()) };
        if centre.len() != self.coefficients.len() || !centre.iter().all(|x| x.is_finite()) {
            return Err("centre is not a finite number for each coefficient".into());
        }
        covariance.iter().try_for_each(|v| check_covariance(v, centre.len() + 2))
    }

    fn supports(&self, question: Question) -> Result<()> {
        let name = question.name();
        match question {
            Question::SurvivalInterval if self.uncertainty.is_none() => {
                refuse!("this compact model has no {name}. Make it with intervals=True")
            }
            Question::Incidence(_) => {
                refuse!("{name} needs a model from fine_gray or cause_specific_cox")
            }
            _ => Ok(()),
        }
    }

    fn answer(&self, question: Question, case: &Case<'_>) -> Result<f64> {
        let (lifetime, at, given) = (self.lifetime(case), case.at, case.given.unwrap_or(0.0));
        Ok(match question {
            Question::Quantile(q) => lifetime.quantile(q, given),
            Question::Rmst => lifetime.restricted_mean(at, given),
            Question::Mean => given + lifetime.remaining_mean(given),
            Question::RemainingMean => lifetime.remaining_mean(given),
            Question::Hazard if at < given => 0.0,
            Question::Hazard => lifetime.hazard(at),
            Question::Density => lifetime.density(at, given),
            Question::CumulativeHazard => lifetime.cumulative_hazard(at, given),
            _ => lifetime.survival(at, given),
        })
    }

    fn interval(&self, case: &Case<'_>, x: &[f64], critical: f64) -> Result<Band> {
        let lifetime = self.lifetime(case);
        let (z, survival) = (lifetime.standardised(case.at), lifetime.survival(case.at, 0.0));
        let std_error = match &self.uncertainty {
            _ if case.at == 0.0 => 0.0,
            Some(AftUncertainty { centre, covariance: Some(covariance) }) => {
                let away = x.iter().zip(centre).map(|(x, centre)| x - centre);
                let by_location = [1.0].into_iter().chain(away).map(|x| x / self.sigma);
                let slopes: Vec<f64> = by_location.chain([z]).collect();
                let variance = delta_variance(&slopes, covariance);
                let density = survival * lifetime.log_hazard_of(z).exp();
                if survival == 0.0 { 0.0 } else { density * variance.sqrt() }
            }
            _ => f64::NAN,
        };
        Ok(band(survival, std_error, critical))
    }

    /// The log hazard ratio here is −η/σ, which the caller must put for η.
    fn log_baseline(&self, case: &Case<'_>) -> Result<f64> {
        match self.lifetime(case).weibull_log_hazard(case.at, case.given.unwrap_or(0.0)) {
            Some(log) => Ok(log),
            None => refuse!("this model's hazards are not proportional"),
        }
    }

    /// The model is small as it is, and goes on answering at every time.
    fn reduced(&self, _: Option<&[f64]>, intervals: bool, _: Tolerance) -> Result<Kind> {
        let uncertainty = self.uncertainty.clone().filter(|_| intervals);
        Ok(Kind::Aft(Self { uncertainty, coefficients: self.coefficients.clone(), ..*self }))
    }

    fn facts(&self) -> serde_json::Value {
        let Self { distribution, intercept, sigma, .. } = self;
        serde_json::json!({ "distribution": distribution, "intercept": intercept, "sigma": sigma })
    }
}
