//! From a fit to a model: the baseline hazard, Breslow's d/S at each step or Efron's Σ 1/(S − fD),
//! with the sums behind its variance (Tsiatis, 1981).

use super::fit::CoxFit;
use super::likelihood::Likelihood;
use super::risk_sets::RiskSets;
use super::ties::Ties;
use crate::data::{Design, Sample};
use crate::error::Result;
use crate::model::{Baseline, ProportionalModel, Uncertainty};
use crate::numeric::log_sums::Weighted;
use crate::numeric::matrix::dot;
use crate::numeric::newton::Status;
use crate::risk::Spans;

impl CoxFit {
    /// The model of the sample that was fitted. `ties` apply to the baseline alone.
    pub fn model(&self, sample: &Sample, ties: Ties, intervals: bool) -> Result<ProportionalModel> {
        let (design, spans) = (Design::new(sample, &self.options.covariates)?, Spans::new(sample)?);
        let mut likelihood = Likelihood::new(sample, &design, &spans, ties);
        let sets =
            RiskSets::new(&mut likelihood, &self.estimates.beta, &self.estimates.free(), intervals);
        let (mass, variances) = self.event_masses(sample, &spans);
        let events = Events {
            starts: &spans.starts,
            times: &spans.times,
            mass: &mass,
            variances: &variances,
        };
        Ok(self.model_of(&sets, events, &sample.last_times(), intervals))
    }

    /// The events' mass at each step, and its variance. An event's variance is its weight if
    /// weights count subjects, and its square if they are sampling weights.
    pub fn event_masses(&self, sample: &Sample, spans: &Spans) -> (Vec<f64>, Vec<f64>) {
        let mass = spans.event_totals(sample.mass.as_ref());
        let squares = sample.weights.as_ref().filter(|_| self.options.robust).map(|weights| {
            spans.event_totals(Some(
                &sample.or_ones(&sample.mass).zip(weights, |mass, weight| mass * weight),
            ))
        });
        let variances = squares.unwrap_or_else(|| mass.clone());
        (mass, variances)
    }

    /// The model of strata that have no steps.
    pub fn model_without_events(&self, follow_up: &[f64], intervals: bool) -> ProportionalModel {
        let uncertainty =
            intervals.then(|| Uncertainty { relative_variance: vec![], mean: vec![] });
        let baseline = |&end: &f64| Baseline::new(vec![], vec![], end, uncertainty.clone());
        self.with_baselines(follow_up.iter().map(baseline).collect(), intervals)
    }

    pub fn model_of(
        &self,
        sets: &RiskSets,
        events: Events<'_>,
        follow_up: &[f64],
        intervals: bool,
    ) -> ProportionalModel {
        let beta = &self.estimates.beta;
        let hazards = sets.hazards(None);
        let baseline = |(stratum, &follow_up): (usize, &f64)| {
            let steps = events.starts[stratum]..events.starts[stratum + 1];
            let (centre, offset) = sets.centres.of(stratum);
            let eta = dot(centre, beta) + offset;
            let log_hazard =
                hazards.log_weights[steps.clone()].iter().map(|log| log - eta).collect();
            let uncertainty = intervals.then(|| {
                let mut means = Weighted::zeros(0, hazards.width);
                means.log_weights = hazards.log_weights[steps.clone()].to_vec();
                means.vectors =
                    hazards.vectors[steps.start * means.width..steps.end * means.width].to_vec();
                let mut variance = Weighted::zeros(steps.len(), 0);
                for (log, step) in variance.log_weights.iter_mut().zip(steps.clone()) {
                    let squares = sets
                        .tie(step)
                        .map_or(1.0, |(tied, _)| tied.inflation() + tied.share * tied.inflated_q());
                    let relative = squares * events.variances[step] / events.mass[step].powi(2);
                    *log = 2.0 * sets.breslow.log_weights[step] + relative.ln();
                }
                means.accumulate(0..steps.len());
                variance.accumulate(0..steps.len());
                means
                    .vectors
                    .iter_mut()
                    .zip(centre.iter().cycle())
                    .for_each(|(mean, centre)| *mean += centre);
                let logs = variance.log_weights.iter().zip(&means.log_weights);
                Uncertainty {
                    relative_variance: logs.map(|(v, h)| (v - 2.0 * h).exp()).collect(),
                    mean: means.vectors,
                }
            });
            Baseline::new(events.times[steps].to_vec(), log_hazard, follow_up, uncertainty)
        };
        self.with_baselines(follow_up.iter().enumerate().map(baseline).collect(), intervals)
    }

    fn with_baselines(&self, baselines: Vec<Baseline>, intervals: bool) -> ProportionalModel {
        let bounded = !self.estimates.status.contains(&Status::Unbounded);
        ProportionalModel {
            coefficients: self.estimates.beta.clone(),
            covariance: (intervals && bounded).then(|| self.estimates.covariance.values().to_vec()),
            only_at: None,
            baselines,
        }
    }
}

/// The events at each step.
#[derive(Clone, Copy)]
pub struct Events<'a> {
    /// Where each stratum's steps start, and last the number of steps.
    pub starts: &'a [usize],
    pub times: &'a [f64],
    pub mass: &'a [f64],
    /// The variance of that mass.
    pub variances: &'a [f64],
}
