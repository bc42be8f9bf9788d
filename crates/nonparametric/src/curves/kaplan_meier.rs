//! The product-limit estimate S = Π(1 − d/n) (Kaplan and Meier, 1958), with Greenwood's variance
//! S² Σ d / (n(n − d)).

use std::ops::Range;

use super::curve::{Curve, CurveOptions, Scale};
use crate::data::{BLOCK, Sample};
use crate::error::Result;
use crate::influence::{Increment, Jackknife};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;
use crate::risk::RiskTable;

/// Estimates survival in each stratum of the sample. With weights or clusters, the variance is
/// that of the infinitesimal jackknife.
pub fn kaplan_meier(sample: &Sample, options: CurveOptions) -> Result<Curve> {
    let table = RiskTable::after(sample, options.start)?;
    let jackknife = Jackknife::if_robust(sample, &table)?;
    let (estimate, variance) =
        product_limit(&table.starts, &table.n_risk, &table.n_event, jackknife.as_ref());
    Curve::new(sample, table, jackknife, Scale::Survival, estimate, variance, options)
}

/// Survival after each row, and its variance, in groups of rows that begin at `starts`.
pub(super) fn product_limit(
    starts: &[usize],
    n_risk: &[f64],
    n_event: &[f64],
    jackknife: Option<&Jackknife>,
) -> (Vec<f64>, Vec<f64>) {
    let (mut estimate, mut variance) = (vec![0.0; n_risk.len()], vec![0.0; n_risk.len()]);
    for (group, bounds) in starts.windows(2).enumerate() {
        let (Some(jackknife), rows) = (jackknife, bounds[0]..bounds[1]) else { break };
        let increment = |row: usize| log_survival_increment(1.0, n_risk[row], n_event[row]);
        jackknife.running_variance(group, rows.clone(), increment, &mut variance[rows]);
    }
    // Each part runs its product and sum from scratch, and is then scaled by what came before it.
    let (len, size) = (n_risk.len(), parallel::part_len(n_risk.len(), GRAIN));
    let next_start = |row: usize| starts.partition_point(|&start| start < row);
    let parts =
        parallel::parts(len, GRAIN).zip(estimate.chunks_mut(size).zip(variance.chunks_mut(size)));
    parallel::map(parts, |(part, (estimate, variance))| {
        let mut next = next_start(part.start);
        let (mut survival, mut sum, is_plain) = (1.0, 0.0, jackknife.is_none());
        let outputs = estimate.chunks_mut(BLOCK).zip(variance.chunks_mut(BLOCK));
        for (rows, (estimate, variance)) in parallel::blocks(part, BLOCK).zip(outputs) {
            vectorised!(factors(
                &n_risk[rows.clone()],
                &n_event[rows.clone()],
                estimate,
                is_plain.then_some(variance)
            ));
            let mut row = rows.start;
            while row < rows.end {
                while starts[next] == row {
                    (survival, sum, next) = (1.0, 0.0, next + 1);
                }
                let own = row - rows.start..starts[next].min(rows.end) - rows.start;
                row += own.len();
                for (estimate, variance) in estimate[own.clone()].iter_mut().zip(&mut variance[own])
                {
                    survival *= *estimate;
                    sum = if is_plain { sum + *variance } else { *variance };
                    (*estimate, *variance) = (survival, sum);
                }
            }
        }
    });
    let mut before = (1.0, 0.0);
    let carry = |part: Range<usize>| {
        let continued = starts[next_start(part.start)].min(part.end) - part.start;
        let (survival, sum) = if continued == part.len() { before } else { (1.0, 0.0) };
        let added = if jackknife.is_some() { 0.0 } else { variance[part.end - 1] };
        (
            continued,
            std::mem::replace(&mut before, (survival * estimate[part.end - 1], sum + added)),
        )
    };
    let carried: Vec<_> = parallel::parts(len, GRAIN).map(carry).collect();
    let parts = carried.into_iter().zip(estimate.chunks_mut(size).zip(variance.chunks_mut(size)));
    parallel::map(parts, |((continued, before), (estimate, variance))| {
        for (rows, before) in [(0..continued, before), (continued..estimate.len(), (1.0, 0.0))] {
            vectorised!(continue_from(before, &mut estimate[rows.clone()], &mut variance[rows]));
        }
    });
    (estimate, variance)
}

/// Carries a product and a sum on from their earlier values, and turns the sum into a variance.
#[inline(always)]
fn continue_from((factor, sum): (f64, f64), estimate: &mut [f64], variance: &mut [f64]) {
    for (estimate, variance) in estimate.iter_mut().zip(variance) {
        let (survival, sum) = (*estimate * factor, *variance + sum);
        *estimate = survival;
        *variance = if survival > 0.0 { survival * survival * sum } else { 0.0 };
    }
}

/// Writes each row's 1 − d/n, and if asked for, the variance of its logarithm.
#[inline(always)]
fn factors(n_risk: &[f64], n_event: &[f64], factors: &mut [f64], variances: Option<&mut [f64]>) {
    for ((factor, &n), &d) in factors.iter_mut().zip(n_risk).zip(n_event) {
        *factor = if n > 0.0 { (n - d) / n } else { 1.0 };
    }
    for ((variance, &n), &d) in variances.unwrap_or_default().iter_mut().zip(n_risk).zip(n_event) {
        *variance = greenwood(n, d);
    }
}

/// The variance of log(1 − d/n), taken as 0 where nobody is left.
#[inline(always)]
pub(super) fn greenwood(n: f64, d: f64) -> f64 {
    if n > d { d / (n * (n - d)) } else { 0.0 }
}

/// The increment of the statistic −`factor` × log(1 − d/n).
#[inline(always)]
pub(super) fn log_survival_increment(factor: f64, n_risk: f64, n_event: f64) -> Increment {
    let coefficient = if n_risk > n_event { factor / (n_risk - n_event) } else { 0.0 };
    Increment { coefficient, n_risk, n_event }
}

impl Curve {
    /// The time at which a group's survival falls to zero although more rows enter later. The
    /// estimate cannot use those rows.
    pub fn premature_end(&self, group: usize) -> Option<f64> {
        let rows = self.table.rows(group);
        let end = rows.start + self.estimate[rows.clone()].partition_point(|&s| s > 0.0);
        (self.scale == Scale::Survival && end + 1 < rows.end).then(|| self.table.time[end])
    }
}
