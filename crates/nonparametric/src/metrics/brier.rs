//! The Brier score under censoring (Graf et al., 1999): the mean of S² / G(T−) over the events by
//! time t, and of (1 − S)² / G(t) over the rows followed past it, where S is the prediction.
//!
//! For one of several causes the prediction is its incidence F, and an event by t adds (1 − F)² if
//! it is of that cause and F² if it is not; a row followed past t adds F² (Schoop et al., 2011).

use std::ops::Range;

use super::horizon::{Horizon, Horizons, check_survival, own_events};
use super::uncertainty::{Influence, Score};
use crate::data::{BLOCK, Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};

/// Scores the sample's columns of numbers, which hold the predicted survival at each of `times`,
/// or the predicted incidence of the `cause` with this code.
pub fn brier_score(
    sample: &Sample,
    times: &[f64],
    cause: Option<usize>,
    with_errors: bool,
) -> Result<Vec<Score>> {
    if sample.numbers.len() != times.len() {
        refuse!("brier_score needs one column of predictions for each time");
    }
    let horizons = Horizons::new(sample, times, "brier_score")?;
    sample.numbers.iter().try_for_each(|survival| check_survival(sample, survival, cause))?;
    let influence = with_errors.then(|| Influence::new(sample, &horizons.censoring)).transpose()?;
    let (mass, is_own) = (sample.or_ones(&sample.mass), own_events(sample, cause)?);
    let total = mass.profile().sum;
    let losses = Losses { time: &sample.time, mass, is_own, as_case: &horizons.as_case };
    Ok(horizons.map(with_errors, |index, horizon| {
        if horizon.uncensored == 0.0 {
            return Score { estimate: f64::NAN, std_error: f64::NAN };
        }
        let predicted = &sample.numbers[index];
        let parts = parallel::map(parallel::parts(sample.len(), GRAIN), |part| {
            let mut sum = 0.0;
            losses.each(horizon, predicted, part, |loss| sum += loss);
            sum
        });
        let estimate = parts.iter().sum::<f64>() / total;
        let std_error = influence.as_ref().map_or(f64::NAN, |influence| {
            let mut terms = Vec::with_capacity(sample.len());
            losses.each(horizon, predicted, 0..sample.len(), |loss| terms.push(loss / total));
            influence.std_error(horizon, terms, -estimate / total)
        });
        Score { estimate, std_error }
    }))
}

struct Losses<'a> {
    time: &'a Column,
    mass: Column,
    is_own: Option<Column>,
    as_case: &'a [f64],
}

impl Losses<'_> {
    /// Shows `visit` the weighted squared error of each row in `part`.
    #[inline(always)]
    fn each(
        &self,
        horizon: &Horizon,
        predicted: &Column,
        part: Range<usize>,
        mut visit: impl FnMut(f64),
    ) {
        let as_control = 1.0 / horizon.uncensored;
        let [mut time, mut mass, mut predicted] =
            [self.time, &self.mass, predicted].map(Column::reader);
        let mut is_own = self.is_own.as_ref().map(Column::reader);
        for rows in parallel::blocks(part, BLOCK) {
            let (time, mass) = (time.read(rows.clone()), mass.read(rows.clone()));
            let is_own = is_own.as_mut().map(|is_own| is_own.read(rows.clone()));
            let (as_case, predicted) = (&self.as_case[rows.clone()], predicted.read(rows));
            let weighed = predicted.iter().enumerate().map(|(i, &predicted)| {
                let alive = f64::from(time[i] >= horizon.next_time);
                (alive * mass[i] * as_control + (1.0 - alive) * as_case[i], alive, predicted)
            });
            match is_own {
                None => weighed.for_each(|(weight, alive, survival)| {
                    visit(weight * (alive - survival).powi(2));
                }),
                Some(is_own) => {
                    weighed.zip(is_own).for_each(|((weight, alive, incidence), own)| {
                        visit(weight * ((1.0 - alive) * own - incidence).powi(2));
                    })
                }
            }
        }
    }
}

/// The mean of `values` from the earliest of `times` to the latest, by the trapezoidal rule.
pub fn mean_over_time(times: &[f64], values: &[f64]) -> f64 {
    let mut points: Vec<(f64, f64)> = times.iter().copied().zip(values.iter().copied()).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut area, mut width) = (0.0, 0.0);
    for pair in points.windows(2) {
        area += (pair[1].0 - pair[0].0) * (pair[0].1 + pair[1].1) / 2.0;
        width += pair[1].0 - pair[0].0;
    }
    area / width
}
