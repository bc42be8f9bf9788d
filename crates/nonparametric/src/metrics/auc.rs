//! The cumulative/dynamic AUC (Uno et al., 2007): the chance that a row with its event by time t
//! has a higher risk than one followed past t, with equal risks counting half.
//!
//! Cases are weighted by 1 / G(T−). The controls' common 1 / G(t) cancels.

use super::horizon::{Horizon, Horizons};
use crate::data::{Column, Sample};
use crate::error::{Result, refuse};
use crate::numeric::parallel;
use crate::numeric::sort::{Keyed, gather, sort_values};

/// The AUC at each of `times`, NaN where there is no case or no control. The sample's numbers are
/// one column of risks, or one for each time.
pub fn auc(sample: &Sample, times: &[f64]) -> Result<Vec<f64>> {
    let horizons = Horizons::new(sample, times, "auc")?;
    let by_risk = |risk| ByRisk::new(sample, risk, &horizons.as_case);
    match &sample.numbers[..] {
        [risk] => {
            let rows = by_risk(risk);
            Ok(parallel::map(&horizons.at, |horizon| rows.area(horizon)))
        }
        risks if risks.len() == times.len() => {
            Ok(risks.iter().zip(&horizons.at).map(|(risk, at)| by_risk(risk).area(at)).collect())
        }
        _ => refuse!("auc needs one column of risks, or one for each time"),
    }
}

struct ByRisk {
    rows: Vec<Keyed>,
    time: Vec<f64>,
    as_case: Vec<f64>,
    mass: Option<Vec<f64>>,
}

impl ByRisk {
    fn new(sample: &Sample, risk: &Column, as_case: &[f64]) -> Self {
        let rows = sort_values(&risk.values());
        Self {
            time: gather(&rows, &sample.time.values()),
            as_case: gather(&rows, as_case),
            mass: sample.mass.as_ref().map(|mass| gather(&rows, &mass.values())),
            rows,
        }
    }

    fn area(&self, horizon: &Horizon) -> f64 {
        let (mut cases, mut controls, mut won, mut lost) = (0.0, 0.0, 0.0, 0.0);
        let mut start = 0;
        for run in self.rows.chunk_by(|a, b| a.key == b.key) {
            let (mut new_cases, mut new_controls) = (0.0, 0.0);
            for place in start..start + run.len() {
                let alive = f64::from(self.time[place] >= horizon.next_time);
                new_cases += (1.0 - alive) * self.as_case[place];
                new_controls += alive * self.mass.as_ref().map_or(1.0, |mass| mass[place]);
            }
            // Summing both sides keeps the share within [0, 1] whatever the rounding.
            won += new_cases * (controls + new_controls / 2.0);
            lost += new_controls * (cases + new_cases / 2.0);
            cases += new_cases;
            controls += new_controls;
            start += run.len();
        }
        won / (won + lost)
    }
}
