//! Fitted models as plain data, and what they predict for a row.
//!
//! A model here knows a row only by its stratum and its linear predictors, x·β + offset. How
//! columns become x is the caller's business, and is saved beside the model.

mod aft;
mod area;
mod baseline;
mod cases;
mod cause_specific;
mod file;
mod fine_gray;
mod interval;
mod join;
mod lookup;
mod proportional;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use aft::{AftModel, AftUncertainty};
pub use baseline::{Baseline, Uncertainty, step_times};
pub use cases::Cases;
pub use cause_specific::CauseSpecificModel;
pub use file::{MOST_BYTES, from_json, to_json};
pub use fine_gray::FineGrayModel;
pub use interval::{Band, band, check_covariance};
pub use lookup::Lookup;
pub use proportional::ProportionalModel;

use crate::error::{Result, refuse};
use crate::time::Tolerance;
use crate::time::{Beyond, check_time};

/// The numbers of a model. Its serialised form is the model file's `model` field.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    /// How close a time must be to one of the model's to count as the same.
    pub tolerance: Tolerance,
    pub kind: Kind,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Cox(ProportionalModel),
    Aft(AftModel),
    FineGray(FineGrayModel),
    CauseSpecificCox(CauseSpecificModel),
}

/// What to predict.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    Survival,
    CumulativeHazard,
    Hazard,
    Density,
    /// The time by which this share have had the event. The row's `at` is not used.
    Quantile(f64),
    /// The mean of the time to the event, cut off at the row's `at`.
    Rmst,
    /// The mean of the time to the event. The row's `at` is not used.
    Mean,
    /// That mean less `given`, with the digits that a subtraction would lose.
    RemainingMean,
    /// Of the cause with this index.
    Incidence(usize),
    /// See [`Scorer::interval`].
    SurvivalInterval,
}

impl Question {
    /// The name of the method that asks it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Survival => "survival",
            Self::CumulativeHazard => "cumulative_hazard",
            Self::Hazard => "hazard",
            Self::Density => "density",
            Self::Quantile(_) => "quantile",
            Self::Rmst => "rmst",
            Self::Mean | Self::RemainingMean => "mean",
            Self::Incidence(_) => "incidence",
            Self::SurvivalInterval => "survival_interval",
        }
    }
}

/// One row to predict for. A [`Scorer`] sees only finite predictors and valid times.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub stratum: usize,
    /// One for each of [`Scorer::coefficients`].
    pub eta: &'a [f64],
    pub at: f64,
    /// Conditions on survival beyond this time.
    pub given: Option<f64>,
    pub beyond: Beyond,
    pub tolerance: Tolerance,
}

/// One kind of model. A prediction that does not exist is NaN.
pub trait Scorer {
    /// The covariates' coefficients in each linear predictor.
    fn coefficients(&self) -> Vec<&[f64]>;

    fn n_strata(&self) -> usize;

    /// All the step functions that the model is made of.
    fn baselines(&self) -> Vec<&Baseline>;

    /// What is wrong with a model that was read from a file, if anything. After this has passed,
    /// no other method may panic.
    fn check(&self) -> std::result::Result<(), String>;

    /// Refuses a question that this model cannot answer for any row.
    fn supports(&self, question: Question) -> Result<()>;

    /// Answers a supported question.
    fn answer(&self, question: Question, case: &Case<'_>) -> Result<f64>;

    /// Answers [`Question::SurvivalInterval`] for a row with the covariates `x`.
    fn interval(&self, _case: &Case<'_>, _x: &[f64], _critical: f64) -> Result<Band> {
        refuse!("this model has no survival_interval")
    }

    /// The c for which the row's cumulative hazard is exp(c + η), where hazards are proportional.
    fn log_baseline(&self, _case: &Case<'_>) -> Result<f64> {
        refuse!("this model's hazards are not proportional")
    }

    /// The baselines as tables, for a model that has one for each stratum.
    fn lookup(&self, _conditional: bool, _tolerance: Tolerance) -> Result<Lookup> {
        refuse!("this model is not one step function")
    }

    /// A smaller model that answers at the rising `times` only, or with `None` at all that this
    /// does. It is asked for `intervals` only if it supports them.
    fn reduced(&self, times: Option<&[f64]>, intervals: bool, tolerance: Tolerance)
    -> Result<Kind>;

    /// What else a caller needs to know about this kind of model.
    fn facts(&self) -> serde_json::Value;
}

impl Model {
    #[inline]
    pub fn scorer(&self) -> &dyn Scorer {
        match &self.kind {
            Kind::Cox(model) => model,
            Kind::Aft(model) => model,
            Kind::FineGray(model) => model,
            Kind::CauseSpecificCox(model) => model,
        }
    }

    pub fn as_cox(&self) -> Result<&ProportionalModel> {
        let Kind::Cox(model) = &self.kind else { refuse!("not a Cox model") };
        Ok(model)
    }

    /// See [`Scorer::reduced`].
    pub fn reduced(&self, times: Option<&[f64]>, intervals: bool) -> Result<Self> {
        if intervals {
            self.scorer().supports(Question::SurvivalInterval)?;
        }
        Ok(Self { kind: self.scorer().reduced(times, intervals, self.tolerance)?, ..*self })
    }

    pub fn kind_name(&self) -> &'static str {
        match &self.kind {
            Kind::Cox(_) => "cox",
            Kind::Aft(_) => "aft",
            Kind::FineGray(_) => "fine_gray",
            Kind::CauseSpecificCox(_) => "cause_specific_cox",
        }
    }
}

impl Case<'_> {
    /// Whether the row has all its inputs. A bad time, as opposed to a missing one, is an error.
    #[inline]
    pub fn is_complete(&self) -> Result<bool> {
        for (name, time) in [("the time to predict at", Some(self.at)), ("given", self.given)] {
            match time {
                Some(time) if time.is_nan() => return Ok(false),
                Some(time) => check_time(name, time)?,
                None => {}
            }
        }
        Ok(self.eta.iter().all(|eta| eta.is_finite()))
    }

    /// The first of some steps, at rising `times`, that is after `given`.
    fn first_step(&self, times: &[f64]) -> usize {
        self.given.map_or(0, |given| self.tolerance.count_through(times, given))
    }

    /// Those in (given, at], unless that runs past `follow_up` and so is unknown.
    fn window(&self, times: &[f64], follow_up: f64) -> Option<Range<usize>> {
        if self.given.is_some_and(|given| !self.tolerance.before(given, self.at)) {
            return Some(0..0);
        }
        let known = self.beyond == Beyond::Last || !self.tolerance.before(follow_up, self.at);
        let end = self.tolerance.count_through(times, self.at);
        known.then(|| self.first_step(times).min(end)..end)
    }
}
