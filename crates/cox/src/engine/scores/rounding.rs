//! When one centre for a stratum would cost the residuals their digits.

use crate::data::Column;
use crate::engine::{Cohort, RiskSets};
use crate::numeric::simd::to_index;

/// A log hazard beyond this is rounded by more than 1e-11.
const WIDEST_LOG: f64 = 1e5;
/// How much further from the centre a mean may lie than any event lies from its mean.
const FURTHEST_MEAN: f64 = 1e6;
/// How much heavier than most rows one may be, whose mass multiplies its residual's rounding error.
const HEAVIEST: f64 = 1e7;

/// Whether rounding spoils `sets`.
pub fn spoils(Cohort { design, spans, strata, mass, .. }: &Cohort, sets: &RiskSets) -> bool {
    let hazards = &sets.breslow;
    let mut furthest = vec![0.0f64; hazards.width];
    for mean in hazards.vectors.chunks(hazards.width.max(1)) {
        furthest.iter_mut().zip(mean).for_each(|(far, mean)| *far = far.max(mean.abs()));
    }
    let is_spoilt = |(j, &furthest): (usize, &f64)| {
        spans.exit.iter().enumerate().filter(|(_, exit)| exit.is_event()).all(|(row, exit)| {
            let (centre, _) = sets.centres.of(to_index(strata.codes.get(row)) as usize);
            let deviation =
                design.columns[j].get(row) - centre[j] - hazards.vector(exit.end() - 1)[j];
            FURTHEST_MEAN * deviation.abs() < furthest
        })
    };
    let is_lopsided = |mass: &Column| {
        let light = mass.profile().max / HEAVIEST;
        mass.profile().min < light
            && 2 * mass.values().iter().filter(|&&mass| mass < light).count() >= mass.len()
    };
    mass.as_ref().is_some_and(is_lopsided)
        || hazards.log_weights.iter().any(|log| log.abs() > WIDEST_LOG)
        || furthest.iter().enumerate().any(is_spoilt)
}
