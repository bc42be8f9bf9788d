//! Placeholder.

use serde::{Deserialize, Serialize};

use super::{Case, Kind, Question, Scorer};
use crate::error::Result;
use crate::risk::Tolerance;

#[derive(Clone, Serialize, Deserialize)]
pub enum AftModel {}

impl Scorer for AftModel {
    fn coefficients(&self) -> Vec<&[f64]> {
        match *self {}
    }
    fn n_strata(&self) -> usize {
        match *self {}
    }
    fn check(&self) -> std::result::Result<(), String> {
        match *self {}
    }
    fn supports(&self, _: Question) -> Result<()> {
        match *self {}
    }
    fn answer(&self, _: Question, _: &Case<'_>) -> Result<f64> {
        match *self {}
    }
    fn reduced(&self, _: Option<&[f64]>, _: bool, _: Tolerance) -> Result<Kind> {
        match *self {}
    }
    fn facts(&self) -> serde_json::Value {
        match *self {}
    }
}
