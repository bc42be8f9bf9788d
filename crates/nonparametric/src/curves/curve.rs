//! A right-continuous step function for each group, with errors and limits.

use serde::{Deserialize, Serialize};

use crate::data::{BLOCK, Sample};
use crate::error::Result;
use crate::influence::Jackknife;
use crate::numeric::band::Interval;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;
use crate::numeric::special::critical_value;
use crate::risk::RiskTable;
use crate::time::{Beyond, check_time};

/// How a curve is estimated.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct CurveOptions {
    /// The coverage of the intervals.
    pub level: f64,
    /// The scale of the intervals.
    pub interval: Interval,
    /// Conditions on surviving beyond this time.
    pub start: Option<f64>,
}

impl Default for CurveOptions {
    fn default() -> Self {
        Self { level: 0.95, interval: Interval::Log, start: None }
    }
}

/// What a curve measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scale {
    Survival,
    CumulativeHazard,
}

/// A curve's value at one time. What does not exist is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// The time asked for.
    pub time: f64,
    /// The mass at risk then.
    pub n_risk: f64,
    /// The curve's value.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
    /// The lower limit.
    pub lower: f64,
    /// The upper limit.
    pub upper: f64,
}

/// A value for each row of a risk table. What does not exist is NaN.
#[derive(Clone, Serialize, Deserialize)]
pub struct Curve {
    /// The times and counts.
    pub table: RiskTable,
    /// Survival, or the cumulative hazard.
    pub estimate: Vec<f64>,
    /// Its standard error.
    pub std_error: Vec<f64>,
    /// The lower limit.
    pub lower: Vec<f64>,
    /// The upper limit.
    pub upper: Vec<f64>,
    pub scale: Scale,
    pub options: CurveOptions,
    /// So many of the first rows are known to have no NaN, which spares a search for it.
    #[serde(skip)]
    pub n_finite: usize,
    /// Present where the variances are robust.
    pub(super) jackknife: Option<Jackknife>,
    /// When each group's follow-up begins.
    pub(super) origins: Vec<f64>,
}

impl Curve {
    /// Completes estimates and their variances with errors and limits.
    pub(super) fn new(
        sample: &Sample,
        table: RiskTable,
        jackknife: Option<Jackknife>,
        scale: Scale,
        estimate: Vec<f64>,
        variance: Vec<f64>,
        options: CurveOptions,
    ) -> Result<Self> {
        let critical = critical_value(options.level)?;
        let len = estimate.len();
        let (mut std_error, mut lower, mut upper) = (variance, vec![0.0; len], vec![0.0; len]);
        let size = parallel::part_len(len, GRAIN);
        let limits = lower.chunks_mut(size).zip(upper.chunks_mut(size));
        let parts = estimate.chunks(size).zip(std_error.chunks_mut(size)).zip(limits);
        let are_finite = parallel::map(parts, |((estimate, std_error), (lower, upper))| {
            let rows = estimate.iter().zip(std_error).zip(lower.iter_mut().zip(upper));
            macro_rules! fill {
                ($interval:expr, $limits:ident) => {
                    vectorised!({
                        let (critical, mut is_finite) = (critical, true);
                        for ((&estimate, std_error), (lower, upper)) in rows {
                            *std_error = std_error.sqrt();
                            (*lower, *upper) = $interval.$limits(estimate, critical * *std_error);
                            is_finite &= (estimate + *std_error + *lower + *upper).is_finite();
                        }
                        is_finite
                    })
                };
            }
            // Naming the default lets its loop be vectorised.
            match (scale, options.interval) {
                (Scale::Survival, Interval::Log) => fill!(Interval::Log, of_probability),
                (Scale::Survival, interval) => fill!(interval, of_probability),
                (Scale::CumulativeHazard, interval) => fill!(interval, of_positive),
            }
        });
        let n_finite = len.min(size * are_finite.iter().take_while(|&&finite| finite).count());
        let origins = origins(sample, options.start.unwrap_or(0.0));
        Ok(Self {
            table,
            estimate,
            std_error,
            lower,
            upper,
            scale,
            options,
            n_finite,
            jackknife,
            origins,
        })
    }

    /// A group's value at any time.
    pub fn at(&self, group: usize, time: f64, beyond: Beyond) -> Result<Point> {
        check_time("a time to read a curve at", time)?;
        let rows = self.table.rows(group);
        let count = self.table.tolerance.count_through(&self.table.time[rows.clone()], time);
        let origin = f64::from(self.scale == Scale::Survival);
        let [estimate, std_error, lower, upper] = match rows.start + count {
            _ if beyond == Beyond::Null && !self.covers(group, time) => [f64::NAN; 4],
            _ if rows.is_empty() => [f64::NAN; 4],
            _ if count == 0 => [origin, 0.0, origin, origin],
            next => {
                [&self.estimate, &self.std_error, &self.lower, &self.upper].map(|c| c[next - 1])
            }
        };
        let n_risk = self.table.n_risk_at(group, time);
        Ok(Point { time, n_risk, estimate, std_error, lower, upper })
    }

    /// Whether a group's curve is known up to `time`: it is followed so long, or has reached zero.
    pub fn covers(&self, group: usize, time: f64) -> bool {
        self.table.rows(group).last().is_some_and(|last| {
            !self.table.tolerance.before(self.table.time[last], time)
                || (self.scale == Scale::Survival && self.estimate[last] == 0.0)
        })
    }
}

/// The first entry in each group, or `start` if that is later.
fn origins(sample: &Sample, start: f64) -> Vec<f64> {
    let Some(entry) = &sample.entry else { return vec![start; sample.strata.len()] };
    let mut origins = vec![f64::INFINITY; sample.strata.len()];
    let (mut entry, mut groups) = (entry.reader(), sample.strata.codes.reader());
    for rows in parallel::blocks(0..sample.len(), BLOCK) {
        for (&entry, &group) in entry.read(rows.clone()).iter().zip(groups.read(rows)) {
            if entry < origins[group as usize] {
                origins[group as usize] = entry;
            }
        }
    }
    origins.into_iter().map(|origin| origin.max(start)).collect()
}
