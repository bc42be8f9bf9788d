//! One cause's incidence is 1 − exp(−H), with H a proportional subdistribution hazard.

use serde::{Deserialize, Serialize};

use super::{Baseline, Case, Kind, Lookup, ProportionalModel, Question, Scorer};
use crate::error::{Result, refuse};
use crate::time::Tolerance;

#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct FineGrayModel(pub ProportionalModel);

impl Scorer for FineGrayModel {
    fn coefficients(&self) -> Vec<&[f64]> {
        self.0.coefficients()
    }

    fn n_strata(&self) -> usize {
        self.0.n_strata()
    }

    fn baselines(&self) -> Vec<&Baseline> {
        self.0.baselines()
    }

    fn check(&self) -> std::result::Result<(), String> {
        self.0.check()
    }

    fn supports(&self, question: Question) -> Result<()> {
        if question != Question::Incidence(0) {
            refuse!(
                "a Fine-Gray model describes one cause's incidence and has no {}. Use incidence, \
                 or fit cause_specific_cox",
                question.name()
            );
        }
        Ok(())
    }

    fn answer(&self, _: Question, case: &Case<'_>) -> Result<f64> {
        Ok(-(-(self.log_baseline(case)? + case.eta[0]).exp()).exp_m1())
    }

    fn log_baseline(&self, case: &Case<'_>) -> Result<f64> {
        refuse_given(case.given.is_some())?;
        self.0.log_baseline(case)
    }

    fn lookup(&self, conditional: bool, tolerance: Tolerance) -> Result<Lookup> {
        refuse_given(conditional)?;
        self.0.lookup(conditional, tolerance)
    }

    fn reduced(&self, times: Option<&[f64]>, _: bool, tolerance: Tolerance) -> Result<Kind> {
        Ok(Kind::FineGray(Self(self.0.reduce(times, false, tolerance)?)))
    }

    fn facts(&self) -> serde_json::Value {
        self.0.facts()
    }
}

fn refuse_given(conditional: bool) -> Result<()> {
    if conditional {
        refuse!(
            "a Fine-Gray model does not support given=: the chance of surviving that long \
             depends on the other causes, which it does not model. Fit cause_specific_cox"
        );
    }
    Ok(())
}
