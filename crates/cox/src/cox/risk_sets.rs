//! Every step's risk set at one β, from which baselines, residuals and robust variances follow.

use super::likelihood::{Centres, Likelihood};
use super::ties::Tied;
use crate::numeric::log_sums::Weighted;
use crate::numeric::matrix::add_scaled;
use crate::numeric::newton::Evaluation;

/// Positions are relative to each stratum's centre.
pub struct RiskSets {
    /// The likelihood at that β.
    pub evaluation: Evaluation,
    pub centres: Centres,
    /// By step: ln(d/S), with the mean x̄ unless only the weights were asked for.
    pub breslow: Weighted,
    /// Each step's place in `tied` and `tilts`. Steps without tied events share the first.
    tie_places: Vec<u32>,
    pub tied: Vec<Tied>,
    pub tilts: Vec<f64>,
}

impl RiskSets {
    pub fn new(
        likelihood: &mut Likelihood<'_>,
        beta: &[f64],
        free: &[bool],
        with_means: bool,
    ) -> Self {
        let (len, width) = (likelihood.steps.count.len(), if with_means { beta.len() } else { 0 });
        let mut breslow = Weighted::zeros(len, width);
        let (mut tie_places, mut tied, mut tilts) =
            (vec![0; len], vec![Tied::default()], vec![0.0; width]);
        let (centres, evaluation) = likelihood.describe(beta, free, &mut |set| {
            breslow.log_weights[set.step] = -set.log_sum;
            breslow.vector_mut(set.step).copy_from_slice(&set.mean[..width]);
            if set.tied.q_mean > 0.0 {
                tie_places[set.step] = tied.len() as u32;
                tied.push(set.tied);
                tilts.extend_from_slice(&set.tilt[..width]);
            }
        });
        for (log, &mass) in breslow.log_weights.iter_mut().zip(likelihood.steps.mass()) {
            *log += if mass == 1.0 { 0.0 } else { mass.ln() };
        }
        Self { evaluation, centres, breslow, tie_places, tied, tilts }
    }

    /// Efron's averages and the tilt, where a step has tied events.
    #[inline(always)]
    pub fn tie(&self, step: usize) -> Option<(&Tied, &[f64])> {
        (self.tie_places[step] > 0).then(|| self.tie_or_zeros(step))
    }

    #[inline(always)]
    pub fn tie_or_zeros(&self, step: usize) -> (&Tied, &[f64]) {
        let place = self.tie_place(step);
        (&self.tied[place], &self.tilts[place * self.breslow.width..][..self.breslow.width])
    }

    #[inline(always)]
    pub fn tie_place(&self, step: usize) -> usize {
        if self.has_ties() { self.tie_places[step] as usize } else { 0 }
    }

    #[inline(always)]
    pub fn has_ties(&self) -> bool {
        self.tied.len() > 1
    }

    /// Each step's hazard for a row that survives it, with the mean that this hazard is spread
    /// over. `multipliers` scale the steps.
    pub fn hazards(&self, multipliers: Option<&[f64]>) -> Weighted {
        let mut hazards = self.breslow.clone();
        for step in 0..self.tie_places.len() {
            if let Some((tied, tilt)) = self.tie(step) {
                hazards.log_weights[step] += tied.inflation().ln();
                add_scaled(hazards.vector_mut(step), tied.inflated_q() / tied.inflation(), tilt);
            }
        }
        for (log, multiplier) in hazards.log_weights.iter_mut().zip(multipliers.unwrap_or_default())
        {
            *log += multiplier.ln();
        }
        hazards
    }
}

/// `out += factor * (x − mean)`.
#[inline(always)]
pub fn add_deviation(out: &mut [f64], factor: f64, x: &[f64], mean: &[f64]) {
    for (out, (x, mean)) in out.iter_mut().zip(x.iter().zip(mean)) {
        *out += factor * (x - mean);
    }
}
