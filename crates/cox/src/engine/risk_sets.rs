//! Every risk set at one β, from which baselines, residuals and robust variances follow.

use super::EventTimes;
use super::ties::Efron;
use crate::data::Centre;
use crate::numeric::log_sums::Weighted;
use crate::numeric::matrix::{add_scaled, dot};
use crate::numeric::newton::Evaluation;

/// The covariates and offset from which each stratum's risk sets are measured.
pub struct Centres {
    /// One row for each stratum, or one for all.
    pub(super) columns: Vec<f64>,
    pub(super) offsets: Vec<f64>,
    pub(super) width: usize,
}

impl Centres {
    /// The covariates, if all strata have the same.
    pub fn shared(&self) -> Option<&[f64]> {
        (self.offsets.len() == 1).then_some(&self.columns)
    }

    /// A stratum's covariates and offset.
    #[inline]
    pub fn of(&self, stratum: usize) -> (&[f64], f64) {
        let index = stratum.min(self.offsets.len() - 1);
        (&self.columns[index * self.width..][..self.width], self.offsets[index])
    }
}

impl From<Centre> for Centres {
    fn from(Centre { columns, offset }: Centre) -> Self {
        Self { width: columns.len(), columns, offsets: vec![offset] }
    }
}

/// Positions are relative to each stratum's centre.
pub struct RiskSets {
    pub beta: Vec<f64>,
    /// The likelihood there.
    pub evaluation: Evaluation,
    pub centres: Centres,
    /// By event time: ln(d/S⁰), with the mean x̄ unless only the weights were asked for.
    pub breslow: Weighted,
    /// Each event time's place in `efron` and `shifts`. Those without tied events share the first.
    tie_places: Vec<u32>,
    pub(super) efron: Vec<Efron>,
    pub(super) shifts: Vec<f64>,
}

impl RiskSets {
    /// Each event time has yet to be filled in.
    pub fn new(
        times: &EventTimes,
        beta: &[f64],
        evaluation: Evaluation,
        centres: Centres,
        with_means: bool,
    ) -> Self {
        let width = if with_means { beta.len() } else { 0 };
        let (breslow, tie_places) = (Weighted::zeros(times.len(), width), vec![0; times.len()]);
        let (efron, shifts) = (vec![Efron::default()], vec![0.0; width]);
        Self { beta: beta.to_vec(), evaluation, centres, breslow, tie_places, efron, shifts }
    }

    /// Its shift is 0 until it is set.
    pub(super) fn set_tie(&mut self, t: usize, efron: Efron) {
        if efron.q_mean > 0.0 {
            self.tie_places[t] = self.efron.len() as u32;
            self.efron.push(efron);
            self.shifts.resize(self.efron.len() * self.breslow.width, 0.0);
        }
    }

    /// The shift at an event time whose events are tied.
    #[inline]
    pub(super) fn shift_mut(&mut self, t: usize) -> &mut [f64] {
        let width = self.breslow.width;
        &mut self.shifts[self.tie_places[t] as usize * width..][..width]
    }

    /// Leaves only the weights, which are all that a baseline without its variance needs.
    pub fn forget_means(&mut self) {
        (self.breslow.width, self.breslow.vectors, self.shifts) = (0, Vec::new(), Vec::new());
    }

    /// The linear predictor of a stratum's centre.
    pub fn centre_eta(&self, stratum: usize) -> f64 {
        let (centre, offset) = self.centres.of(stratum);
        dot(centre, &self.beta) + offset
    }

    /// Efron's averages and his shift of the mean, where events are tied.
    #[inline(always)]
    pub fn tie(&self, t: usize) -> Option<(&Efron, &[f64])> {
        (self.tie_places[t] > 0).then(|| self.tie_or_zeros(t))
    }

    #[inline(always)]
    pub(super) fn tie_or_zeros(&self, t: usize) -> (&Efron, &[f64]) {
        let place = self.tie_place(t);
        (&self.efron[place], &self.shifts[place * self.breslow.width..][..self.breslow.width])
    }

    #[inline(always)]
    pub(super) fn tie_place(&self, t: usize) -> usize {
        if self.has_ties() { self.tie_places[t] as usize } else { 0 }
    }

    #[inline(always)]
    pub(super) fn has_ties(&self) -> bool {
        self.efron.len() > 1
    }

    /// The hazard at each event time for a row that survives it, with the mean that this hazard is
    /// spread over. `multipliers` scale the hazards.
    pub fn hazards(&self, multipliers: Option<&[f64]>) -> Weighted {
        let mut hazards = self.breslow.clone();
        for t in 0..self.tie_places.len() {
            if let Some((efron, shift)) = self.tie(t) {
                hazards.log_weights[t] += efron.hazard_factor().ln();
                add_scaled(
                    hazards.vector_mut(t),
                    efron.weighted_q() / efron.hazard_factor(),
                    shift,
                );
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
