//! Every step's risk set at one β, from which baselines, residuals and robust variances follow.

use super::likelihood::{Centres, Likelihood};
use super::ties::Tied;
use crate::numeric::log_sums::Weighted;
use crate::numeric::matrix::add_scaled;

/// Positions are relative to each stratum's centre.
pub struct RiskSets {
    pub centres: Centres,
    /// By step: ln(d/S), with the mean x̄ unless only the weights were asked for.
    pub breslow: Weighted,
    /// For a step with tied events, one more than its place in `tied` and `tilts`; else 0.
    tie_places: Vec<u32>,
    tied: Vec<Tied>,
    tilts: Vec<f64>,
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
        let (mut tie_places, mut tied, mut tilts) = (vec![0; len], Vec::new(), Vec::new());
        let centres = likelihood.describe(beta, free, &mut |set| {
            breslow.log_weights[set.step] = -set.log_sum;
            breslow.vector_mut(set.step).copy_from_slice(&set.mean[..width]);
            if set.tied.q_mean > 0.0 {
                tied.push(set.tied);
                tilts.extend_from_slice(&set.tilt[..width]);
                tie_places[set.step] = tied.len() as u32;
            }
        });
        for (log, &mass) in breslow.log_weights.iter_mut().zip(likelihood.steps.mass()) {
            *log += if mass == 1.0 { 0.0 } else { mass.ln() };
        }
        Self { centres, breslow, tie_places, tied, tilts }
    }

    /// Efron's averages and the tilt, where a step has tied events.
    #[inline(always)]
    pub fn tie(&self, step: usize) -> Option<(&Tied, &[f64])> {
        let (place, width) = ((self.tie_places[step] as usize).checked_sub(1)?, self.breslow.width);
        Some((&self.tied[place], &self.tilts[place * width..][..width]))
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

    /// Adds `factor` times Schoenfeld's residual of an event at `step` with the centred row `x`.
    #[inline(always)]
    pub fn add_schoenfeld(&self, out: &mut [f64], factor: f64, step: usize, x: &[f64]) {
        add_deviation(out, factor, x, self.breslow.vector(step));
        self.add_tilt(out, factor, step);
    }

    /// Adds `factor` times what ties at `step` change in Schoenfeld's residual.
    #[inline(always)]
    pub fn add_tilt(&self, out: &mut [f64], factor: f64, step: usize) {
        if let Some((tied, tilt)) = self.tie(step) {
            add_scaled(out, -factor * tied.q_mean, tilt);
        }
    }
}

/// `out += factor * (x − mean)`.
#[inline(always)]
pub fn add_deviation(out: &mut [f64], factor: f64, x: &[f64], mean: &[f64]) {
    for (out, (x, mean)) in out.iter_mut().zip(x.iter().zip(mean)) {
        *out += factor * (x - mean);
    }
}
