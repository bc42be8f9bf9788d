//! The cumulative hazard H = Σ d/n (Nelson, 1972; Aalen, 1978), with variance Σ d/n².

use super::curve::{Curve, CurveOptions, Scale};
use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::influence::{Increment, Jackknife};
use crate::numeric::band::Interval;
use crate::risk::RiskTable;

/// Estimates the cumulative hazard in each stratum of the sample. With weights or clusters, the
/// variance is that of the infinitesimal jackknife.
pub fn nelson_aalen(sample: &Sample, options: CurveOptions) -> Result<Curve> {
    if !matches!(options.interval, Interval::Log | Interval::Plain) {
        refuse!("interval must be \"log\" or \"plain\" for a cumulative hazard");
    }
    let table = RiskTable::after(sample, options.start)?;
    let jackknife = Jackknife::if_robust(sample, &table)?;
    let (mut estimate, mut variance) = (vec![0.0; table.time.len()], vec![0.0; table.time.len()]);
    for group in 0..table.n_groups() {
        let (mut hazard, mut sum) = (0.0, 0.0);
        for row in table.rows(group) {
            let increment = table.n_event[row] / table.n_risk[row];
            hazard += increment;
            sum += increment / table.n_risk[row];
            (estimate[row], variance[row]) = (hazard, sum);
        }
        if let Some(jackknife) = &jackknife {
            let (rows, increment) = (table.rows(group), |row| hazard_increment(1.0, &table, row));
            jackknife.running_variance(group, rows.clone(), increment, &mut variance[rows]);
        }
    }
    Curve::new(sample, table, jackknife, Scale::CumulativeHazard, estimate, variance, options)
}

/// The increment of the statistic `factor` × d/n.
#[inline(always)]
pub(super) fn hazard_increment(factor: f64, table: &RiskTable, row: usize) -> Increment {
    let (n_risk, n_event) = (table.n_risk[row], table.n_event[row]);
    Increment { coefficient: factor / n_risk, n_risk, n_event }
}
