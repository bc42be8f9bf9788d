//! The hazard, by smoothing the increments d/n of the Nelson-Aalen estimate (Ramlau-Hansen, 1983).
//!
//! The kernel is Epanechnikov's. Where an end of follow-up cuts it off, it is multiplied by the
//! straight line that restores its integral to 1 and its mean to 0 (Gasser and Müller, 1979).

use super::curve::{Curve, Point, Scale};
use super::nelson_aalen::hazard_increment;
use crate::error::{Result, refuse};
use crate::numeric::matrix::dot;
use crate::numeric::special::critical_value;
use crate::time::check_time;

/// (1 − x²)(intercept + slope x).
struct Kernel {
    intercept: f64,
    slope: f64,
}

impl Kernel {
    /// The kernel for x from `low` to `high`, which lie within [−1, 1].
    fn on(low: f64, high: f64) -> Self {
        let power = |p: i32| (high.powi(p + 1) - low.powi(p + 1)) / f64::from(p + 1);
        let [mass, first, second] = [0, 1, 2].map(|p| power(p) - power(p + 2));
        let determinant = mass * second - first * first;
        Self { intercept: second / determinant, slope: -first / determinant }
    }

    fn at(&self, x: f64) -> f64 {
        (1.0 - x * x) * (self.intercept + self.slope * x)
    }
}

impl Curve {
    /// A group's hazard at `time`, from the events within `bandwidth` of it. It is NaN before the
    /// first entry and after the last exit.
    pub fn smoothed_hazard(&self, group: usize, time: f64, bandwidth: f64) -> Result<Point> {
        if self.scale != Scale::CumulativeHazard {
            refuse!("a smoothed hazard needs a cumulative hazard curve");
        }
        check_time("a time to read a hazard at", time)?;
        if !(bandwidth.is_finite() && bandwidth > 0.0) {
            refuse!("bandwidth must be finite and above 0; got {bandwidth}");
        }
        let (table, all) = (&self.table, self.table.rows(group));
        let (times, origin) = (&table.time[all.clone()], self.origins[group]);
        let end = times.last().copied().unwrap_or(origin);
        let n_risk = table.n_risk_at(group, time);
        if !self.covers(group, time) || table.tolerance.before(time, origin) || end <= origin {
            let [estimate, std_error, lower, upper] = [f64::NAN; 4];
            return Ok(Point { time, n_risk, estimate, std_error, lower, upper });
        }
        let distance = |other: f64| (other - time) / bandwidth;
        let kernel = Kernel::on(distance(origin).max(-1.0), distance(end).min(1.0));
        let rows = all.start + times.partition_point(|&other| distance(other) <= -1.0)
            ..all.start + times.partition_point(|&other| distance(other) < 1.0);
        let increment = |row: usize| {
            hazard_increment(kernel.at(distance(table.time[row])) / bandwidth, table, row)
        };
        let (mut hazard, mut variance) = (0.0, 0.0);
        for increment in rows.clone().map(increment) {
            hazard += increment.coefficient * increment.n_event;
            variance += increment.coefficient * increment.coefficient * increment.n_event;
        }
        if let Some(jackknife) = &self.jackknife {
            let influences = jackknife.influences(group, rows, increment);
            variance = dot(&influences, &influences);
        }
        // A boundary kernel is negative in its tail.
        let (estimate, std_error) = (if hazard < 0.0 { 0.0 } else { hazard }, variance.sqrt());
        let margin = critical_value(self.options.level)? * std_error;
        let (lower, upper) = match margin.is_nan() {
            true => (f64::NAN, f64::NAN),
            false => self.options.interval.of_positive(estimate, margin),
        };
        Ok(Point { time, n_risk, estimate, std_error, lower, upper })
    }
}
