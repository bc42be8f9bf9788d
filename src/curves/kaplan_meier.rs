//! The product-limit estimate S = Π(1 − d/n) (Kaplan and Meier, 1958), with Greenwood's variance
//! S² Σ d / (n(n − d)).

use super::curve::{Curve, CurveOptions, Scale};
use crate::data::Sample;
use crate::error::Result;
use crate::risk::RiskTable;

/// Estimates survival in each stratum of the sample.
pub fn kaplan_meier(sample: &Sample, options: CurveOptions) -> Result<Curve> {
    let table = RiskTable::after(sample, options.start)?;
    let (mut estimate, mut variance) = (vec![0.0; table.time.len()], vec![0.0; table.time.len()]);
    for group in 0..table.n_groups() {
        let (mut survival, mut greenwood) = (1.0, 0.0);
        for row in table.rows(group) {
            let (n, d) = (table.n_risk[row], table.n_event[row]);
            survival *= (n - d) / n;
            greenwood += if n > d { d / n / (n - d) } else { 0.0 };
            (estimate[row], variance[row]) = (survival, survival * survival * greenwood);
        }
    }
    Curve::new(table, Scale::Survival, estimate, variance, options)
}

impl Curve {
    /// The time at which a group's survival falls to zero although more rows enter later. The
    /// estimate cannot use those rows.
    pub(crate) fn premature_end(&self, group: usize) -> Option<f64> {
        let rows = self.table.rows(group);
        let end = rows.start + self.estimate[rows.clone()].partition_point(|&s| s > 0.0);
        (self.scale == Scale::Survival && end + 1 < rows.end).then(|| self.table.time[end])
    }
}
