//! The cumulative hazard H = Σ d/n (Nelson, 1972; Aalen, 1978), with variance Σ d/n².

use super::band::Interval;
use super::curve::{Curve, CurveOptions, Scale};
use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::risk::RiskTable;

/// Estimates the cumulative hazard in each stratum of the sample.
pub fn nelson_aalen(sample: &Sample, options: CurveOptions) -> Result<Curve> {
    if !matches!(options.interval, Interval::Log | Interval::Plain) {
        refuse!("interval must be \"log\" or \"plain\" for a cumulative hazard");
    }
    let table = RiskTable::after(sample, options.start)?;
    let (mut estimate, mut variance) = (vec![0.0; table.time.len()], vec![0.0; table.time.len()]);
    for group in 0..table.n_groups() {
        let (mut hazard, mut sum) = (0.0, 0.0);
        for row in table.rows(group) {
            let step = table.n_event[row] / table.n_risk[row];
            hazard += step;
            sum += step / table.n_risk[row];
            (estimate[row], variance[row]) = (hazard, sum);
        }
    }
    Curve::new(table, Scale::CumulativeHazard, estimate, variance, options)
}
