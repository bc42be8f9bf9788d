//! How the rows of a Cox fit move an adjusted curve. Here z = ln Λ(t) + η, and a row moves it
//! through β and through its martingale's part in its stratum's cumulative hazard Λ.

use std::ops::Range;

use super::fit::CoxFit;
use crate::adjusted::{Adjusted, Filler, Fitted, Form, Mean, Question, adjusted_curves};
use crate::data::{Centre, Sample};
use crate::distribution::Distribution;
use crate::engine::{Cohort, EventTimes, Likelihood, Scores, Ties};
use crate::error::Result;
use crate::model::Baseline;
use crate::numeric::matrix::{add_scaled, dot};
use crate::numeric::newton::Status;
use crate::numeric::simd::{SLACK, dot_rows};
use crate::time::Beyond;

impl CoxFit {
    /// See [`adjusted_curves`]. `sample` was fitted, and `ties` apply to the baseline alone.
    pub fn adjusted_curves(
        &self,
        sample: &Sample,
        ties: Ties,
        population: &Sample,
        question: &Question,
        watch: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Adjusted> {
        let cohort = &Cohort::new(sample, &self.options.covariates)?;
        let risk_sets = |ties| {
            let (events, free) =
                (EventTimes::new(sample, &cohort.spans, ties), self.estimates.free());
            let sets =
                Likelihood::new(cohort, &events).risk_sets(&self.estimates.beta, &free, true);
            (events, sets)
        };
        let own = risk_sets(self.options.ties);
        let other = (ties != self.options.ties).then(|| risk_sets(ties));
        let [scores, baseline] = [&own, other.as_ref().unwrap_or(&own)]
            .map(|(events, sets)| Scores::new(cohort, events, sets, None));
        let mass = own.0.mass();
        let exposure = |own: Range<usize>| {
            let log = |t: usize| {
                let squares = baseline.sets.tie(t).map_or(1.0, |(efron, _)| efron.square_factor());
                2.0 * baseline.sets.breslow.log_weights[t] + (squares / mass[t]).ln()
            };
            Baseline::new(
                cohort.spans.times[own.clone()].to_vec(),
                own.map(log).collect(),
                0.0,
                None,
            )
        };
        let exposures = cohort.spans.strata().map(exposure).collect();
        let (centre, follow_up) =
            (cohort.design.centre(|row| row, sample.len()), sample.last_times());
        // Its first use may not be within a parallel task.
        baseline.running();
        let rows = Rows { fit: self, sample, scores, baseline, mass, exposures, centre, follow_up };
        adjusted_curves(&rows, population, question, watch)
    }
}

struct Rows<'a> {
    fit: &'a CoxFit,
    sample: &'a Sample,
    scores: Scores<'a>,
    /// The same under the baseline's rule for ties.
    baseline: Scores<'a>,
    /// The events' mass d at each event time.
    mass: &'a [f64],
    /// For each stratum, the steps d/(S⁰)², by which a unit of risk lowers Λ.
    exposures: Vec<Baseline>,
    centre: Centre,
    follow_up: Vec<f64>,
}

impl Rows<'_> {
    /// Each stratum's last event time through `time`, if it has one.
    fn last_events(&self, time: f64) -> Vec<Option<usize>> {
        let (spans, tolerance) = (&self.scores.cohort.spans, self.sample.rules.tolerance);
        let last = |own: Range<usize>| {
            let passed = tolerance.count_through(&spans.times[own.clone()], time);
            own.take(passed).next_back()
        };
        spans.strata().map(last).collect()
    }

    /// The product of a row's score residual with this is how much it lowers the mean through β.
    fn through_beta(&self, mean: &Mean, last_events: &[Option<usize>]) -> Vec<f64> {
        let (mut slopes, centres) = (mean.with_x.clone(), &self.baseline.sets.centres);
        for (stratum, (&density, &t)) in mean.density.iter().zip(last_events).enumerate() {
            let Some(t) = t else { continue };
            add_scaled(&mut slopes, -density, self.baseline.running().vector(t));
            let apart = self.centre.columns.iter().zip(centres.of(stratum).0).map(|(a, b)| a - b);
            slopes.iter_mut().zip(apart).for_each(|(slope, apart)| *slope += density * apart);
        }
        (0..slopes.len()).map(|j| dot(self.fit.inverse_information.row(j), &slopes)).collect()
    }

    /// How a unit of mass on a row moves ln Λ at the event time `last`, for a fixed β.
    fn through_baseline(&self, row: usize, stratum: usize, eta: f64, last: usize) -> f64 {
        let (cohort, sets) = (self.scores.cohort, self.baseline.sets);
        let (span, first) = (cohort.span(row, stratum), cohort.spans.starts[stratum]);
        let (end, log_hazard) = (span.end.min(last + 1), self.baseline.running().log_weights[last]);
        if end <= span.start {
            return 0.0;
        }
        let exposure = self.exposures[stratum].log_sum(span.start - first..end - first);
        let mut change = -(eta + exposure - log_hazard).exp();
        if cohort.spans.exit[row].is_event() && end == span.end {
            let (t, breslow) = (end - 1, sets.breslow.log_weights[end - 1]);
            // Under Efron's rule a tied event is at risk for only a part of its own time.
            let tied = sets.tie(t).map_or(1.0, |(efron, _)| {
                efron.hazard_factor() + efron.weighted_q() * (eta + breslow).exp()
            });
            change += tied * (breslow - log_hazard).exp() / self.mass[t];
        }
        change
    }
}

impl Fitted for Rows<'_> {
    fn sample(&self) -> &Sample {
        self.sample
    }

    fn form(&self) -> Form<'_> {
        let CoxFit { estimates, options, .. } = self.fit;
        Form {
            distribution: Distribution::Exponential,
            beta: &estimates.beta,
            centre: &self.centre,
            slope: 1.0,
            robust: options.robust,
            bounded: !estimates.status.contains(&Status::Unbounded),
        }
    }

    fn shifts(&self, time: f64, beyond: Beyond) -> Vec<f64> {
        let (sets, tolerance) = (self.baseline.sets, self.sample.rules.tolerance);
        let shift = |(stratum, last): (usize, Option<usize>)| {
            if beyond == Beyond::Null && tolerance.before(self.follow_up[stratum], time) {
                return f64::NAN;
            }
            let (columns, offset) = sets.centres.of(stratum);
            let own = Centre { columns: columns.to_vec(), offset };
            let log = last.map_or(f64::NEG_INFINITY, |t| self.baseline.running().log_weights[t]);
            log + self.centre.log_risk_over(&own, &sets.beta)
        };
        self.last_events(time).into_iter().enumerate().map(shift).collect()
    }

    fn influences<'a>(&'a self, means: &'a [Mean]) -> impl Fn() -> Filler<'a> + Sync {
        let lasts: Vec<_> = means.iter().map(|mean| self.last_events(mean.time)).collect();
        let slopes = means.iter().zip(&lasts).map(|(mean, lasts)| self.through_beta(mean, lasts));
        let shared = std::sync::Arc::new((slopes.collect::<Vec<_>>(), lasts));
        move || {
            let (mut fill, mut reader) = (self.scores.filler(), self.baseline.reader());
            let (mut scores, mut moves, shared) = (Vec::new(), Vec::new(), shared.clone());
            Box::new(move |rows: Range<usize>, out: &mut [f64]| {
                let (slopes, lasts) = &*shared;
                let (len, width) = (rows.len(), self.centre.columns.len());
                scores.resize(len * width + SLACK, 0.0);
                moves.resize(len, 0.0);
                fill(rows.clone(), &mut scores[..len * width]);
                let block = reader.read(rows);
                for (column, mean) in means.iter().enumerate() {
                    dot_rows(&scores, &slopes[column], &mut moves);
                    for (place, out) in out.chunks_mut(means.len()).enumerate() {
                        let row = block.row(place);
                        let (density, last) =
                            (mean.density[row.stratum], lasts[column][row.stratum]);
                        let own = last.filter(|_| density > 0.0).map_or(0.0, |last| {
                            density * self.through_baseline(row.index, row.stratum, row.eta, last)
                        });
                        out[column] = -own - moves[place];
                    }
                }
            }) as Filler<'a>
        }
    }
}
