//! One model from the models of consecutive ranges of time.

use super::{Baseline, ProportionalModel, Uncertainty};
use crate::numeric::log_sums::LogSum;

impl ProportionalModel {
    /// Each of `parts` comes with the whole model's number for each of its strata. A grid time may
    /// then have a step from several parts, until the model is reduced to that grid again.
    pub fn joined(parts: &[(&Self, &[usize])]) -> Option<Self> {
        let strata = parts.iter().flat_map(|(_, strata)| *strata).max()? + 1;
        let mut pieces = vec![Vec::new(); strata];
        for (model, strata) in parts {
            strata
                .iter()
                .zip(&model.baselines)
                .for_each(|(&stratum, piece)| pieces[stratum].push(piece));
        }
        let Self { coefficients, covariance, .. } = parts[0].0;
        Some(Self {
            baselines: pieces.iter().map(|pieces| join(pieces, coefficients.len())).collect(),
            coefficients: coefficients.clone(),
            covariance: covariance.clone(),
            only_at: None,
        })
    }
}

fn join(pieces: &[&Baseline], width: usize) -> Baseline {
    let all = |values: fn(&Baseline) -> &[f64]| {
        pieces.iter().flat_map(|piece| values(piece)).copied().collect()
    };
    let mut whole = Uncertainty { relative_variance: Vec::new(), mean: Vec::new() };
    let (mut before, mut variance_before, mut mean_before) = (LogSum::EMPTY, 0.0, vec![0.0; width]);
    for (piece, own) in pieces.iter().filter_map(|piece| Some((piece, piece.uncertainty.as_ref()?)))
    {
        let mut through = (before, variance_before, mean_before.clone());
        for (step, &log) in piece.log_cumulative().iter().enumerate() {
            let (sum, variance, mean) = &mut through;
            *sum = before;
            mean.copy_from_slice(&mean_before);
            let share = sum.add_vector(mean, log, &own.mean[step * width..][..width]);
            *variance = share.powi(2) * own.relative_variance[step]
                + (1.0 - share).powi(2) * variance_before;
            whole.relative_variance.push(*variance);
            whole.mean.extend_from_slice(mean);
        }
        (before, variance_before, mean_before) = through;
    }
    let follow_up = pieces.iter().map(|piece| piece.follow_up).fold(0.0, f64::max);
    let uncertainty = pieces.iter().any(|piece| piece.uncertainty.is_some()).then_some(whole);
    Baseline::new(all(|piece| &piece.time), all(|piece| &piece.log_hazard), follow_up, uncertainty)
}
