//! From a fit to a model: the baseline hazard, Breslow's d/S⁰ at each event time or Efron's
//! Σ 1/(S⁰ − fD), with the sums behind its variance (Tsiatis, 1981).

use super::fit::CoxFit;
use crate::data::{Column, Sample, aggregate};
use crate::engine::{Cohort, EventTimes, Likelihood, RiskSets, Ties};
use crate::error::Result;
use crate::model::{Baseline, ProportionalModel, Uncertainty};
use crate::numeric::log_sums::Weighted;
use crate::numeric::newton::Status;
use crate::risk::Spans;

impl CoxFit {
    /// The model of the sample that was fitted. `ties` apply to the baseline alone.
    pub fn model(&self, sample: &Sample, ties: Ties, intervals: bool) -> Result<ProportionalModel> {
        Ok(self.model_of(sample, &Cohort::new(sample, &self.options.covariates)?, ties, intervals))
    }

    /// The same, given the sample's cohort.
    pub(super) fn model_of(
        &self,
        sample: &Sample,
        cohort: &Cohort,
        ties: Ties,
        intervals: bool,
    ) -> ProportionalModel {
        let (spans, follow_up) = (&cohort.spans, sample.last_times());
        if spans.n_event_times() == 0 {
            let uncertainty =
                intervals.then(|| Uncertainty { relative_variance: vec![], mean: vec![] });
            let baseline = |&end: &f64| Baseline::new(vec![], vec![], end, uncertainty.clone());
            return self.with_baselines(follow_up.iter().map(baseline).collect(), intervals);
        }
        let events = EventTimes::new(sample, spans, ties);
        let (beta, free) = (&self.estimates.beta, self.estimates.free());
        let sets = Likelihood::new(cohort, &events).risk_sets(beta, &free, intervals);
        let variances = intervals
            .then(|| event_variances(spans, &aggregate::sums(sample), self.options.robust));
        let baselines = baselines(&sets, &events, &spans.times, &follow_up, variances.as_deref());
        self.with_baselines(baselines, intervals)
    }

    pub(super) fn with_baselines(
        &self,
        baselines: Vec<Baseline>,
        intervals: bool,
    ) -> ProportionalModel {
        let bounded = !self.estimates.status.contains(&Status::Unbounded);
        ProportionalModel {
            coefficients: self.estimates.beta.clone(),
            covariance: (intervals && bounded).then(|| self.estimates.covariance.values().to_vec()),
            only_at: None,
            baselines,
        }
    }
}

/// The variance of the events' mass, from their [`aggregate::sums`]. An event's is its weight if
/// weights count subjects, and its square if they are the sampling weights of a `robust` fit.
pub(super) fn event_variances(spans: &Spans, sums: &[Column], robust: bool) -> Vec<f64> {
    spans.event_totals(Some(&sums[if robust { 2 } else { 1 }]))
}

/// Each stratum's baseline. Given the `variances` of the events' mass, it has its uncertainty.
pub fn baselines(
    sets: &RiskSets,
    events: &EventTimes,
    times: &[f64],
    follow_up: &[f64],
    variances: Option<&[f64]>,
) -> Vec<Baseline> {
    let mut hazards = sets.hazards(None);
    let baseline = |(stratum, (own, &follow_up)): (usize, (std::ops::Range<usize>, _))| {
        let eta = sets.centre_eta(stratum);
        let log_hazard = hazards.log_weights[own.clone()].iter().map(|log| log - eta).collect();
        let uncertainty = variances.map(|variances| {
            let mut variance = Weighted::zeros(own.len(), 0);
            for (log, t) in variance.log_weights.iter_mut().zip(own.clone()) {
                let squares = sets.tie(t).map_or(1.0, |(efron, _)| efron.square_factor());
                let relative = squares * variances[t] / events.mass()[t].powi(2);
                *log = 2.0 * sets.breslow.log_weights[t] + relative.ln();
            }
            hazards.accumulate(own.clone());
            variance.accumulate(0..own.len());
            let logs = variance.log_weights.iter().zip(&hazards.log_weights[own.clone()]);
            let means = &hazards.vectors[own.start * hazards.width..own.end * hazards.width];
            let centre = sets.centres.of(stratum).0.iter().cycle();
            Uncertainty {
                relative_variance: logs.map(|(v, h)| (v - 2.0 * h).exp()).collect(),
                mean: means.iter().zip(centre).map(|(mean, centre)| mean + centre).collect(),
            }
        });
        Baseline::new(times[own].to_vec(), log_hazard, follow_up, uncertainty)
    };
    events.strata().zip(follow_up).enumerate().map(baseline).collect()
}
