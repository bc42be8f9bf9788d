//! The likelihood as a function of η, for models that make η in their own way. Its derivative by a
//! row's η is that row's martingale residual.

use std::borrow::Cow;

use super::fast::{Hazard, Rows, WIDEST_PREDICTOR};
use super::stable::{Points, Stable};
use super::{Cohort, EventTimes};
use crate::data::{Column, Design};

/// The likelihood of a cohort, whose covariates and offset are not used.
pub struct Loss<'a> {
    cohort: &'a Cohort,
    times: &'a EventTimes,
    mass: Option<Cow<'a, [f64]>>,
    hazard: Hazard,
}

/// The log-likelihood at some η, and two numbers for each row. Both include the row's mass.
pub struct Martingales {
    pub log_likelihood: f64,
    /// The events that the row is expected to have.
    pub expected: Vec<f64>,
    /// Its events less those.
    pub residuals: Vec<f64>,
}

impl<'a> Loss<'a> {
    pub fn new(cohort: &'a Cohort, times: &'a EventTimes) -> Self {
        let mass = cohort.mass.as_ref().map(Column::values);
        Self { cohort, times, mass, hazard: Hazard::new(cohort) }
    }

    /// `eta` has a finite number for each row.
    pub fn at(&mut self, eta: &[f64]) -> Martingales {
        let len = eta.len();
        let design = Design::of_columns(Vec::new(), Some(Column::new("", eta.to_vec())), len);
        let mut risk = design.linear_predictor(&design.centre(|row| row, len), &[]);
        let rows = Rows::of(self.cohort, self.mass.as_deref(), 0..len);
        self.hazard.bins.clear();
        let mut wide = Vec::new();
        self.hazard.bins.numerators = rows.exponentiate(&mut risk, WIDEST_PREDICTOR, &mut wide);
        self.hazard.bins.add(rows, &risk);
        let (mut expected, mut residuals) = (vec![0.0; len], vec![0.0; len]);
        if let Some(swept) = self.hazard.sweep(self.times).filter(|_| wide.is_empty()) {
            self.hazard.expect(rows, &risk, &mut expected, &mut residuals);
            return Martingales { log_likelihood: swept.log_likelihood, expected, residuals };
        }
        let stable = Stable::new(
            self.cohort,
            self.times,
            Cow::Owned(Points::new(self.cohort, self.times, &design)),
            &[],
        );
        for (row, exit) in rows.exit.iter().enumerate() {
            let mass = rows.mass.map_or(1.0, |mass| mass[row]);
            expected[row] = mass * stable.residual(row, 1.0, &mut []).exp();
            residuals[row] = mass * f64::from(exit.is_event()) - expected[row];
        }
        Martingales { log_likelihood: stable.evaluate().value, expected, residuals }
    }
}
