//! The partial likelihood (Cox, 1972), for every model that is built on it.
//!
//! A row with mass w and linear predictor η has the risk score r = w·e^η. With S⁰ = Σ r and
//! S¹ = Σ r·x over the risk set of each event, and x̄ = S¹/S⁰,
//!
//! - the log-likelihood is Σ w (η − ln S⁰) over the events,
//! - the score is Σ w (x − x̄), and
//! - the information is Σ w Var(x), with the variance taken over the risk set, weighted by r.
//!
//! `plain.rs` computes just that, and is the oracle of the two forms that are used. The [`fast`]
//! one keeps running sums, and measures how many digits they lose. The [`stable`] one takes over
//! when that is too many. [`Likelihood`] is the way in for coefficients, and [`Loss`] for η itself.

mod cohort;
pub mod fast;
mod loss;
#[cfg(test)]
mod plain;
mod risk_sets;
mod scores;
mod stable;
#[cfg(test)]
mod tests;
mod ties;

use std::borrow::Cow;
use std::cell::OnceCell;

pub use self::cohort::{Cohort, EventTimes};
use self::fast::{Hazard, InPlace, Layout, Sorted};
pub use self::loss::{Loss, Martingales};
pub use self::risk_sets::{RiskSets, add_deviation};
pub use self::scores::Scores;
use self::stable::{Points, Stable};
pub use self::ties::Ties;
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;

/// The likelihood of a cohort as a function of β.
pub struct Likelihood<'a> {
    pub cohort: &'a Cohort,
    pub times: &'a EventTimes,
    layout: Box<dyn Layout + 'a>,
    hazard: Hazard,
    points: OnceCell<Points>,
}

impl<'a> Likelihood<'a> {
    pub fn new(cohort: &'a Cohort, times: &'a EventTimes) -> Self {
        let layout: Box<dyn Layout> = match InPlace::suits(&cohort.spans) {
            true => {
                Box::new(InPlace::new(cohort, cohort.design.centre(|row| row, cohort.design.len)))
            }
            false => Box::new(Sorted::new(cohort)),
        };
        Self { cohort, times, layout, hazard: Hazard::new(cohort), points: OnceCell::new() }
    }

    /// The likelihood at `beta`, with derivatives that are accurate for the `free` columns.
    pub fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Evaluation {
        self.fast(self.times, beta, free)
            .unwrap_or_else(|| self.stable(self.times, beta).evaluate())
    }

    /// The information with each event time's part multiplied by a number that is not negative.
    pub fn information_with(&mut self, beta: &[f64], free: &[bool], multipliers: &[f64]) -> Matrix {
        let times = &self.times.scaled(multipliers);
        let found = self.fast(times, beta, free);
        found.unwrap_or_else(|| self.stable(times, beta).evaluate()).information
    }

    /// Every risk set at `beta`, with its mean of x if that is asked for.
    pub fn risk_sets(&mut self, beta: &[f64], free: &[bool], with_means: bool) -> RiskSets {
        let Some(found) = self.fast(self.times, beta, free) else {
            return self.stable(self.times, beta).risk_sets(self.times, with_means);
        };
        let mut sets = RiskSets::new(self.times, beta, found, self.layout.centres(), with_means);
        self.layout.describe(self.times, &self.hazard, &mut sets);
        sets
    }

    fn fast(&mut self, times: &EventTimes, beta: &[f64], free: &[bool]) -> Option<Evaluation> {
        self.hazard.bins.clear();
        self.layout.risk_scores(beta, &mut self.hazard.bins);
        let swept = self.hazard.sweep(times)?;
        self.layout.differentiate(times, &self.hazard).evaluation(swept, free)
    }

    fn stable<'b>(&'b self, times: &'b EventTimes, beta: &'b [f64]) -> Stable<'b> {
        let points =
            self.points.get_or_init(|| Points::new(self.cohort, times, &self.cohort.design));
        Stable::new(self.cohort, times, Cow::Borrowed(points), beta)
    }
}
