//! The standard error of a statistic that weights rows by 1 / G, from its influence function (Gerds
//! and Schumacher, 2006; Blanche et al., 2013).
//!
//! A row's influence is the derivative of the statistic by the row's mass. The mass acts directly,
//! and through G on the weight of every row that outlasts a censoring.

use std::borrow::Cow;

use super::censoring::Censoring;
use super::horizon::Horizon;
use crate::data::{Sample, Units};
use crate::error::Result;
use crate::numeric::band::Interval;
use crate::numeric::special::critical_value;
use crate::risk::Spans;

/// A metric at one time. What does not exist, or was not asked for, is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// Its value.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
}

impl Score {
    /// The normal interval of coverage `level`, cut off at 0 and 1.
    pub fn limits(&self, level: f64) -> Result<(f64, f64)> {
        let margin = critical_value(level)? * self.std_error;
        if margin.is_nan() {
            return Ok((f64::NAN, f64::NAN));
        }
        let (lower, upper) = Interval::Plain.of_positive(self.estimate, margin);
        Ok((lower, upper.min(1.0)))
    }
}

/// What the errors at all horizons share.
pub struct Influence<'a> {
    censoring: &'a Censoring,
    /// Each row's place in the censoring curve's table.
    places: Vec<u32>,
    event: Cow<'a, [f64]>,
    mass: Option<Cow<'a, [f64]>>,
    units: Units,
    /// The influences of a single unit cancel whatever the data, so it gives no error.
    is_lone: bool,
}

impl<'a> Influence<'a> {
    pub fn new(sample: &'a Sample, censoring: &'a Censoring) -> Result<Self> {
        let units = Units::new(sample);
        Ok(Self {
            censoring,
            places: Spans::with_exit_times(sample)?.1,
            event: sample.event.values(),
            mass: sample.mass.as_ref().map(|mass| mass.values()),
            is_lone: units.number(sample) < 2.0,
            units,
        })
    }

    /// Each of `terms` is the statistic's derivative by the logarithm of a row's weight. `shared`
    /// is any further influence that all rows have alike.
    pub fn std_error(&self, horizon: &Horizon, mut terms: Vec<f64>, shared: f64) -> f64 {
        if self.is_lone {
            return f64::NAN;
        }
        // A row's weight has a factor for each of the table's times before this place.
        let place = |row: usize| horizon.n_times.min(self.places[row] as usize);
        let mut by_place = vec![0.0; horizon.n_times + 1];
        terms.iter().enumerate().for_each(|(row, term)| by_place[place(row)] += term);
        let through_g = self.through_censoring(&by_place);
        for (row, term) in terms.iter_mut().enumerate() {
            let direct = self.mass.as_ref().map_or(*term, |mass| *term / mass[row]);
            *term = direct + through_g[place(row)][self.event[row] as usize] + shared;
        }
        self.units.variance(&terms).sqrt()
    }

    /// The influence through G of a row that is censored at each place, and of one with an event.
    ///
    /// Each time multiplies G by s / (s + c), where the mass c is censored and s is spared. So a
    /// unit of c adds 1 / (s + c) to the log weight of all later rows, and a unit of s takes
    /// c / (s (s + c)) from it.
    fn through_censoring(&self, by_place: &[f64]) -> Vec<[f64; 2]> {
        let (mut influence, mut later) = (vec![[0.0; 2]; by_place.len()], 0.0);
        for (place, terms) in by_place.iter().enumerate().rev() {
            influence[place][0] = later;
            later += terms;
        }
        let mut as_spared = 0.0;
        for (place, influence) in influence.iter_mut().enumerate() {
            let later = std::mem::replace(influence, [as_spared; 2])[0];
            if later != 0.0 {
                let spared = self.censoring.spared(0, place);
                let censored = self.censoring.table.n_censor[place];
                let as_censored = later / (spared + censored);
                influence[0] += as_censored;
                as_spared -= as_censored * censored / spared;
            }
        }
        influence
    }
}
