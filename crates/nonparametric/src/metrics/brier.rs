//! The Brier score under censoring (Graf et al., 1999): the mean of S² / G(T−) over the events by
//! time t, and of (1 − S)² / G(t) over the rows followed past it, where S is the prediction.
//!
//! For one of several causes the prediction is its incidence F, and an event by t adds (1 − F)² if
//! it is of that cause and F² if it is not; a row followed past t adds F² (Schoop et al., 2011).

use super::horizon::{Horizon, Horizons, check_survival};
use crate::competing::causes;
use crate::data::{BLOCK, Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};

/// The mean squared error of predicted survival. What does not exist is NaN.
#[derive(Clone, Debug)]
pub struct BrierScore {
    /// The score at each time.
    pub scores: Vec<f64>,
    /// Its mean from the earliest time to the latest, by the trapezoidal rule.
    pub integrated: f64,
}

/// Scores the sample's columns of numbers, which hold the predicted survival at each of `times`,
/// or the predicted incidence of the `cause` with this code.
pub fn brier_score(sample: &Sample, times: &[f64], cause: Option<usize>) -> Result<BrierScore> {
    if sample.numbers.len() != times.len() {
        refuse!("brier_score needs one column of predictions for each time");
    }
    let horizons = Horizons::new(sample, times, "brier_score")?;
    sample.numbers.iter().try_for_each(|survival| check_survival(sample, survival, cause))?;
    // An event of the cause should have been given an incidence of 1, and any other an incidence of
    // 0.
    let is_own =
        cause.map(|cause| causes(sample).map(|causes| causes.indicator(cause))).transpose()?;
    let mass = sample.or_ones(&sample.mass);
    let score = |(horizon, survival): (&Horizon, &Column)| {
        if horizon.uncensored == 0.0 {
            return f64::NAN;
        }
        let as_control = 1.0 / horizon.uncensored;
        let parts = parallel::map(parallel::parts(sample.len(), GRAIN), |part| {
            let [mut time, mut mass, mut survival] =
                [&sample.time, &mass, survival].map(Column::reader);
            let mut is_own = is_own.as_ref().map(Column::reader);
            let mut sum = 0.0;
            for rows in parallel::blocks(part, BLOCK) {
                let (time, mass) = (time.read(rows.clone()), mass.read(rows.clone()));
                let is_own = is_own.as_mut().map(|is_own| is_own.read(rows.clone()));
                let (as_case, survival) = (&horizons.as_case[rows.clone()], survival.read(rows));
                let weighed = survival.iter().enumerate().map(|(i, &predicted)| {
                    let alive = f64::from(time[i] >= horizon.next_time);
                    (alive * mass[i] * as_control + (1.0 - alive) * as_case[i], alive, predicted)
                });
                sum = match is_own {
                    None => weighed.fold(sum, |sum, (weight, alive, survival)| {
                        sum + weight * (alive - survival).powi(2)
                    }),
                    Some(is_own) => {
                        weighed.zip(is_own).fold(sum, |sum, ((weight, alive, risk), own)| {
                            sum + weight * ((1.0 - alive) * own - risk).powi(2)
                        })
                    }
                };
            }
            sum
        });
        parts.iter().sum::<f64>() / mass.profile().sum
    };
    let scores: Vec<f64> = horizons.at.iter().zip(&sample.numbers).map(score).collect();
    Ok(BrierScore { integrated: mean_over_time(times, &scores), scores })
}

fn mean_over_time(times: &[f64], values: &[f64]) -> f64 {
    let mut points: Vec<(f64, f64)> = times.iter().copied().zip(values.iter().copied()).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut area, mut width) = (0.0, 0.0);
    for pair in points.windows(2) {
        area += (pair[1].0 - pair[0].0) * (pair[0].1 + pair[1].1) / 2.0;
        width += pair[1].0 - pair[0].0;
    }
    area / width
}
