//! The restricted mean survival time: the area under a survival curve up to τ (Irwin, 1949). With
//! A the area from an event time to τ, its variance is Σ A² d / (n(n − d)).

use super::curve::{Curve, Scale};
use super::kaplan_meier::{greenwood, log_survival_increment};
use crate::compare::pairs;
use crate::error::{Result, refuse};
use crate::numeric::matrix::{Matrix, dot};
use crate::numeric::special::{Wald, critical_value};
use crate::time::check_time;

/// A restricted mean. Where the curve is not known up to τ, all is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Rmst {
    /// The area under the curve from 0 to τ.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
    /// The lower limit.
    pub lower: f64,
    /// The upper limit.
    pub upper: f64,
}

/// The restricted means of two groups, compared.
#[derive(Clone, Copy, Debug)]
pub struct RmstContrast {
    /// The earlier group.
    pub first: usize,
    /// The later group.
    pub second: usize,
    /// The first mean less the second.
    pub difference: Wald,
    /// The first mean over the second.
    pub ratio: f64,
    /// Its lower limit, from the log scale.
    pub ratio_lower: f64,
    /// Its upper limit.
    pub ratio_upper: f64,
}

struct Area {
    estimate: f64,
    variance: f64,
    /// Those of the group's units, where the variance is robust.
    influences: Vec<f64>,
}

impl Curve {
    /// The mean of min(T, `tau`) in a group.
    pub fn rmst(&self, group: usize, tau: f64) -> Result<Rmst> {
        let Area { estimate, variance, .. } = self.area(group, tau)?;
        let Wald { std_error, lower, upper, .. } =
            Wald::new(estimate, variance.sqrt(), critical_value(self.options.level)?);
        Ok(Rmst { estimate, std_error, lower, upper })
    }

    /// Compares the restricted means of every pair of groups, with no adjustment for their number.
    pub fn compare_rmst(&self, tau: f64) -> Result<Vec<RmstContrast>> {
        let (groups, critical) = (self.table.n_groups(), critical_value(self.options.level)?);
        let pairs = pairs(groups)?;
        let mut areas: Vec<Area> =
            (0..groups).map(|group| self.area(group, tau)).collect::<Result<_>>()?;
        let influences: Vec<_> =
            areas.iter_mut().map(|area| std::mem::take(&mut area.influences)).collect();
        let shared = match &self.jackknife {
            Some(jackknife) => jackknife.covariance(&influences),
            None => Matrix::zeros(groups),
        };
        let contrast = |(first, second): (usize, usize)| {
            let (a, b) = (&areas[first], &areas[second]);
            let std_error = |of_a: f64, of_b: f64| {
                let apart = of_a * of_a * a.variance + of_b * of_b * b.variance;
                match apart - 2.0 * of_a * of_b * shared[(first, second)] {
                    rounding if rounding < 0.0 => 0.0,
                    variance => variance.sqrt(),
                }
            };
            let mut difference = Wald::new(a.estimate - b.estimate, std_error(1.0, 1.0), critical);
            if difference.std_error == 0.0 {
                (difference.z, difference.p_value) = (f64::NAN, f64::NAN);
            }
            let ratio = if b.estimate > 0.0 { a.estimate / b.estimate } else { f64::NAN };
            let factor = (critical * std_error(1.0 / a.estimate, 1.0 / b.estimate)).exp();
            let (ratio_lower, ratio_upper) = (ratio / factor, ratio * factor);
            RmstContrast { first, second, difference, ratio, ratio_lower, ratio_upper }
        };
        Ok(pairs.map(contrast).collect())
    }

    fn area(&self, group: usize, tau: f64) -> Result<Area> {
        if self.scale != Scale::Survival {
            refuse!("a restricted mean needs a survival curve");
        }
        check_time("tau", tau)?;
        let (table, all) = (&self.table, self.table.rows(group));
        let count = table.tolerance.count_before(&table.time[all.clone()], tau);
        let rows = all.start..all.start + count;
        let (mut remaining, mut area, mut until) = (vec![0.0; count], 0.0, tau);
        for row in rows.clone().rev() {
            area += self.estimate[row] * (until - table.time[row]);
            (remaining[row - rows.start], until) = (area, table.time[row]);
        }
        let (n, d) = (&table.n_risk, &table.n_event);
        let (variance, influences) = match &self.jackknife {
            Some(jackknife) => {
                let increment =
                    |row| log_survival_increment(remaining[row - all.start], n[row], d[row]);
                let influences = jackknife.influences(group, rows, increment);
                (dot(&influences, &influences), influences)
            }
            None => {
                let terms = rows.zip(&remaining).map(|(row, a)| a * a * greenwood(n[row], d[row]));
                (terms.fold(0.0, |sum, term| sum + term), Vec::new())
            }
        };
        Ok(match self.covers(group, tau) {
            true => Area { estimate: until + area, variance, influences },
            false => Area { estimate: f64::NAN, variance: f64::NAN, influences },
        })
    }
}
