//! Quantiles of a survival curve. Their limits are where the band crosses the same height
//! (Brookmeyer and Crowley, 1982).

use serde::{Deserialize, Serialize};

use super::curve::{Curve, Scale};
use super::kaplan_meier::product_limit;
use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::risk::RiskTable;

/// Which time to give when the curve stays exactly at the height sought.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum QuantileMethod {
    /// The start of that plateau.
    #[default]
    First,
    /// Its middle.
    Midpoint,
}

/// The time by which a share `q` have had the event. What is not reached is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Quantile {
    /// The share.
    pub q: f64,
    /// The time.
    pub time: f64,
    /// Its lower limit.
    pub lower: f64,
    /// Its upper limit.
    pub upper: f64,
}

impl Curve {
    /// The smallest time at which a group's survival is at most 1 − `q`.
    pub fn quantile(&self, group: usize, q: f64, method: QuantileMethod) -> Result<Quantile> {
        if self.scale != Scale::Survival {
            refuse!("quantiles need a survival curve");
        }
        let height = height_of(q)?;
        let rows = self.table.rows(group);
        let times = &self.table.time[rows.clone()];
        let [time, lower, upper] = [&self.estimate, &self.lower, &self.upper]
            .map(|values| crossing(times, &values[rows.clone()], height, method));
        Ok(Quantile { q, time, lower, upper })
    }
}

/// The time of [`Curve::quantile`] in each stratum, without the band that its limits need.
pub fn quantile_times(
    sample: &Sample,
    start: Option<f64>,
    q: f64,
    method: QuantileMethod,
) -> Result<Vec<f64>> {
    let (height, table) = (height_of(q)?, RiskTable::after(sample, start)?);
    let (survival, _) = product_limit(&table.starts, &table.n_risk, &table.n_event, None);
    let groups = (0..table.n_groups()).map(|group| table.rows(group));
    Ok(groups
        .map(|rows| crossing(&table.time[rows.clone()], &survival[rows], height, method))
        .collect())
}

fn height_of(q: f64) -> Result<f64> {
    if !(q > 0.0 && q <= 1.0) {
        refuse!("q must be above 0 and at most 1, such as 0.5 for the median; got {q}");
    }
    Ok(1.0 - q)
}

fn crossing(times: &[f64], values: &[f64], height: f64, method: QuantileMethod) -> f64 {
    // The rounding error of a product grows with the root of the number of its factors.
    let rounding =
        f64::EPSILON * (f64::from(height > 0.0) + 16.0 * (times.len() as f64).sqrt() * height);
    let Some(first) = values.iter().position(|&value| value <= height + rounding && value < 1.0)
    else {
        return f64::NAN;
    };
    if method == QuantileMethod::First || height == 0.0 || values[first] < height - rounding {
        return times[first];
    }
    let drop = values[first..].iter().position(|&value| value < height - rounding);
    times[first].midpoint(times[drop.map_or(times.len() - 1, |drop| first + drop)])
}
