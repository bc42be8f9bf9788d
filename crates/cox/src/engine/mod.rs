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
//! one keeps running sums, and measures how many digits they lose. It sets a few outlying rows
//! apart, and the [`stable`] one takes over if it still loses too many. [`Likelihood`] is the way in
//! for coefficients, and [`Loss`] for η itself.

mod cohort;
pub mod fast;
mod loss;
mod pilot;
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
use self::fast::{Hazard, InPlace, Layout, Outliers, Sorted, Swept, WIDEST_PREDICTOR};
pub use self::loss::{Loss, Martingales};
pub use self::pilot::pilot;
pub use self::risk_sets::{RiskSets, add_deviation};
pub use self::scores::Scores;
use self::stable::{Points, Stable};
pub use self::ties::Ties;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::{Evaluation, Slope};

/// A row whose η is below this can be taken off a running sum again, and leave enough digits.
const HIGHEST_SUBTRACTED: f64 = 12.0;

/// The likelihood of a cohort as a function of β.
pub struct Likelihood<'a> {
    pub cohort: &'a Cohort,
    pub times: &'a EventTimes,
    layout: Box<dyn Layout + 'a>,
    hazard: Hazard,
    /// The η above which a row is an outlier.
    highest: f64,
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
        let (hazard, highest) = (Hazard::new(cohort), WIDEST_PREDICTOR);
        Self { cohort, times, layout, hazard, highest, points: OnceCell::new() }
    }

    /// The likelihood at `beta`, with derivatives that are accurate for the `free` columns.
    pub fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Evaluation {
        self.fast(self.times, beta, free)
            .unwrap_or_else(|| self.stable(self.times, beta).evaluate())
    }

    /// The likelihood and its score alone, unless they need the stable form.
    pub fn slope(&mut self, beta: &[f64]) -> Option<Slope> {
        let value = self.first_layer(self.times, beta)?.log_likelihood;
        let mut gradient = self.layout.score(&self.hazard);
        for (expected, x) in self.hazard.expected_of_outliers(self.times) {
            add_scaled(&mut gradient, -expected, x);
        }
        Some(Slope { value, gradient })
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
        let swept = self.first_layer(times, beta)?;
        let mut sums = self.layout.differentiate(times, &self.hazard);
        for (expected, x) in self.hazard.expected_of_outliers(times) {
            add_scaled(&mut sums.score, -expected, x);
            sums.rows.add_outer(expected, x);
        }
        sums.evaluation(swept, free)
    }

    fn first_layer(&mut self, times: &EventTimes, beta: &[f64]) -> Option<Swept> {
        self.sweep(times, beta).or_else(|| {
            self.cohort.spans.first.as_ref()?;
            // Whichever limit served last is tried first.
            let is_low = self.highest == HIGHEST_SUBTRACTED;
            self.highest = if is_low { WIDEST_PREDICTOR } else { HIGHEST_SUBTRACTED };
            self.sweep(times, beta)
        })
    }

    fn sweep(&mut self, times: &EventTimes, beta: &[f64]) -> Option<Swept> {
        self.hazard.bins.clear();
        let wide = self.layout.risk_scores_within(beta, self.highest, &mut self.hazard.bins);
        self.hazard.outliers = Outliers::new(self.cohort, &*self.layout, &wide)?;
        self.hazard.sweep(times)
    }

    fn stable<'b>(&'b self, times: &'b EventTimes, beta: &'b [f64]) -> Stable<'b> {
        let points =
            self.points.get_or_init(|| Points::new(self.cohort, times, &self.cohort.design));
        Stable::new(self.cohort, times, Cow::Borrowed(points), beta)
    }
}
