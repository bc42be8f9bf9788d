//! The functions of time along which the test of proportional hazards looks for a trend.

use serde::Deserialize;

use crate::curves::{CurveOptions, kaplan_meier};
use crate::data::{Labels, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};

/// The function g of time.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transform {
    /// 1 − S(t−), by Kaplan-Meier over all strata and without weights.
    Km,
    Identity,
    Log,
    /// The mid-rank among all events and censorings.
    Rank,
}

impl Transform {
    /// g at some event times of the sample.
    pub fn apply(self, sample: &Sample, times: &[f64]) -> Result<Vec<f64>> {
        Ok(self.onward(sample, times, 0.0)?.0)
    }

    /// The same where the sample is one range of time, and what that range adds to `before`. That
    /// is ln S or the number of exits, over the earlier ranges.
    pub fn onward(self, sample: &Sample, times: &[f64], before: f64) -> Result<(Vec<f64>, f64)> {
        let pooled = || {
            let (strata, mass) = (Labels::single(sample.len()), sample.counts.clone());
            let sample = Sample { strata, mass, weights: None, cluster: None, ..sample.clone() };
            kaplan_meier(&sample, CurveOptions::default())
        };
        let look_up = |known: &[f64], values: &[f64]| {
            let mut found = vec![0.0; times.len()];
            parallel::fill(&mut found, GRAIN, |range, found| {
                for (found, &time) in found.iter_mut().zip(&times[range]) {
                    *found = values[sample.rules.tolerance.count_through(known, time).max(1) - 1];
                }
            });
            found
        };
        Ok(match self {
            Self::Identity => (times.to_vec(), 0.0),
            Self::Log if times.contains(&0.0) => {
                refuse!("transform=\"log\" cannot take an event at time 0")
            }
            Self::Log => (times.iter().map(|time| time.ln()).collect(), 0.0),
            Self::Km => {
                let (curve, start) = (pooled()?, before.exp());
                let failed: Vec<f64> =
                    [1.0].iter().chain(&curve.estimate).map(|s| 1.0 - start * s).collect();
                (look_up(&curve.table.time, &failed), curve.estimate.last().map_or(0.0, |s| s.ln()))
            }
            Self::Rank => {
                let (table, mut exits) = (pooled()?.table, 0.0);
                let rank = |(events, censored): (&f64, &f64)| {
                    exits += events + censored;
                    before + exits - (events + censored - 1.0) / 2.0
                };
                let ranks: Vec<f64> = table.n_event.iter().zip(&table.n_censor).map(rank).collect();
                (look_up(&table.time, &ranks), exits)
            }
        })
    }
}
