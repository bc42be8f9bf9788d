//! A step model as tables that need only `<` to read, for scoring where this code cannot run.
//!
//! A time just short of a step counts as the step's own. So each table holds, in place of a time,
//! the smallest number that counts as it.

use serde::Serialize;

use super::{Baseline, ProportionalModel};
use crate::error::{Result, refuse};
use crate::time::Tolerance;

/// A step that is a smaller share of the hazard so far would be lost in a difference of two sums.
const LEAST_STEP: f64 = 1e-9;
const LEAST_SHARE: f64 = 1e-290;

#[derive(Serialize)]
pub struct Lookup {
    pub strata: Vec<StratumLookup>,
    /// For a compact model, the start and end of each range of times in which it answers.
    pub grid: Option<Vec<f64>>,
}

#[derive(Serialize)]
pub struct StratumLookup {
    /// Where each step starts to count.
    pub edges: Vec<f64>,
    /// The cumulative hazard over exp(`log_total`): before the first edge, and from each on.
    pub shares: Vec<f64>,
    pub log_total: f64,
    /// The first time that is past follow-up.
    pub end: f64,
}

impl Lookup {
    /// `conditional` says that one of the shares will be subtracted from another.
    pub(super) fn new(
        model: &ProportionalModel,
        conditional: bool,
        tolerance: Tolerance,
    ) -> Result<Self> {
        let model = model.reduce(model.only_at.as_deref(), false, tolerance)?;
        let ends = model.baselines.iter().map(|baseline| &baseline.follow_up);
        // Two whole numbers are never the same time, which no edge can express.
        if ends.chain(model.only_at.iter().flatten()).any(|time| time * tolerance.0 >= 1.0) {
            refuse!(
                "to_sql cannot read times from columns, since the outcome's tolerance spans a \
                 whole unit of time. Fit with a smaller tolerance="
            );
        }
        let range = |&time: &f64| [start_of(time, tolerance), end_of(time, tolerance)];
        let grid = model.only_at.as_ref().map(|grid| {
            let mut edges: Vec<f64> = grid.iter().flat_map(range).collect();
            // Ranges that overlap become adjacent.
            for i in 1..edges.len() {
                edges[i] = edges[i].max(edges[i - 1]);
            }
            edges
        });
        let strata = model.baselines.iter().map(|b| StratumLookup::new(b, conditional, tolerance));
        Ok(Self { strata: strata.collect::<Result<_>>()?, grid })
    }
}

impl StratumLookup {
    fn new(baseline: &Baseline, conditional: bool, tolerance: Tolerance) -> Result<Self> {
        let log_total = baseline.log_cumulative().last().copied().unwrap_or(0.0);
        let (mut shares, mut sum) = (vec![0.0], 0.0);
        for log in &baseline.log_hazard {
            let step = (log - log_total).exp();
            sum += step;
            if sum < LEAST_SHARE || (conditional && step < LEAST_STEP * sum) {
                refuse!(
                    "to_sql cannot read times from columns, since the steps of this baseline \
                     differ too much in size. Give fixed times, or score in Polars"
                );
            }
            shares.push(sum);
        }
        let times = &baseline.time;
        let edge = |step: usize| first(|at| tolerance.count_through(times, at) > step);
        let edges = (0..times.len()).map(edge).collect();
        Ok(Self { edges, shares, log_total, end: end_of(baseline.follow_up, tolerance) })
    }
}

fn start_of(time: f64, tolerance: Tolerance) -> f64 {
    first(|at| !tolerance.before(at, time))
}

fn end_of(time: f64, tolerance: Tolerance) -> f64 {
    first(|at| tolerance.before(time, at))
}

/// The smallest time from which on `holds` is true. Such numbers are in the order of their bits.
fn first(holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0, f64::MAX.to_bits());
    while low < high {
        let middle = low.midpoint(high);
        if holds(f64::from_bits(middle)) { high = middle } else { low = middle + 1 }
    }
    f64::from_bits(low)
}
