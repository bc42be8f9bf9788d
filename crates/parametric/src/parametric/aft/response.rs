//! The logarithms of a sample's times, taken once, and the origin from which all is measured.

use serde::{Deserialize, Serialize};

use crate::data::{BLOCK, Centre, Column, Design, Sample};
use crate::error::{Result, refuse};
use crate::numeric::matrix::dot;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{self, vectorised};

/// Typical values, which keep the sums small whatever the units. Any will do, but batches of rows
/// whose sums are to be added must share them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    pub centre: Centre,
    /// A positive time.
    pub time: f64,
}

impl Origin {
    pub fn of(sample: &Sample, design: &Design) -> Self {
        let mut centre = design.centre(|row| row, design.len);
        // An indicator is left as it is, so that a level without events cannot take the
        // intercept's estimate with it.
        for (centre, &range) in centre.columns.iter_mut().zip(&design.ranges) {
            if *centre == 1.0 && range == 1.0 {
                *centre = 0.0;
            }
        }
        let mean = sample.time.profile().sum / sample.len() as f64;
        Self { centre, time: if mean.is_normal() { mean } else { 1.0 } }
    }

    /// The likelihood's parameters for a fit's, whose intercept is at covariates zero and which
    /// may lack ln σ.
    pub fn parameters(&self, reported: &[f64]) -> Vec<f64> {
        let Centre { columns, offset } = &self.centre;
        let mut at = reported.to_vec();
        at[0] += offset + dot(columns, &reported[1..]) - self.time.ln();
        at.resize(columns.len() + 2, 0.0);
        at
    }

    /// ln(time / the origin's) for each time, and −∞ for one that is not positive.
    fn logs(&self, times: &Column) -> Vec<f64> {
        let (mut logs, unit) = (vec![0.0; times.len()], self.time);
        parallel::fill(&mut logs, GRAIN, |part, logs| {
            let mut reader = times.reader();
            for (rows, logs) in parallel::blocks(part, BLOCK).zip(logs.chunks_mut(BLOCK)) {
                let times = reader.read(rows);
                vectorised!(log_ratios(times, unit, logs));
                // There the ratio was too small or too large for a float.
                for (log, time) in logs.iter_mut().zip(times).filter(|(log, _)| log.is_nan()) {
                    *log = time.ln() - unit.ln();
                }
            }
        });
        logs
    }
}

#[inline(always)]
fn log_ratios(times: &[f64], unit: f64, logs: &mut [f64]) {
    for (log, &time) in logs.iter_mut().zip(times) {
        *log = if time <= 0.0 { f64::NEG_INFINITY } else { simd::ln(time / unit) };
    }
}

/// Log times, from the origin's.
pub struct Response {
    /// Of the event, the censoring, or an interval's lower bound; of the upper one if the row is
    /// left-censored. A row censored at 0 has −∞.
    pub time: Vec<f64>,
    /// For interval outcomes, an event's upper bound less its lower: 0 for an exact time, and
    /// infinite for a left-censored one.
    pub width: Option<Vec<f64>>,
    /// −∞ where a row is at risk from 0.
    pub entry: Option<Vec<f64>>,
}

impl Response {
    /// Each row's last time that is known. An event may not be at 0.
    pub fn last_times(sample: &Sample) -> Result<Column> {
        let last = match &sample.upper {
            Some(upper) => upper.zip(&sample.time, |u, l| if u.is_finite() { u } else { l }),
            None => sample.time.clone(),
        };
        if sample.time.profile().min == 0.0 {
            let at_zero = last.zip(&sample.event, |time, event| event * f64::from(time == 0.0));
            if let Some(row) = at_zero.find(|at_zero| at_zero == 1.0) {
                refuse!(
                    "column '{}' has an event at time 0 in row {}, and aft models the logarithm \
                     of time. If such an event came within the first unit of time, say so with \
                     Surv.interval, as (0, 1]; cox and kaplan_meier accept it as it is",
                    last.name(),
                    sample.input_row(row),
                );
            }
        }
        Ok(last)
    }

    pub fn new(sample: &Sample, origin: &Origin) -> Result<Self> {
        let last = Self::last_times(sample)?;
        // The width comes from the bounds' difference, which keeps a narrow interval's digits.
        let width = |last: f64, lower: f64| match lower {
            _ if last <= lower => 0.0,
            0.0 => f64::INFINITY,
            _ if last / lower > 2.0 => last.ln() - lower.ln(),
            _ => ((last - lower) / lower).ln_1p(),
        };
        let first = match sample.upper {
            Some(_) => sample.time.zip(&last, |lower, last| if lower > 0.0 { lower } else { last }),
            None => last.clone(),
        };
        let delayed = sample.entry.as_ref().filter(|entry| entry.profile().max > 0.0);
        Ok(Self {
            time: origin.logs(&first),
            width: sample
                .upper
                .as_ref()
                .map(|_| last.zip(&sample.time, width).values().into_owned()),
            entry: delayed.map(|entry| origin.logs(entry)),
        })
    }
}
