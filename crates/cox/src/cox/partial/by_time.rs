//! The fast form, one batch at a time. An evaluation takes two passes over the batches: one for
//! each layer, since the second needs the cumulative hazard.

use serde::{Deserialize, Serialize};

use crate::cox::baseline::{baselines, event_variances};
use crate::cox::{CoxFit, CoxOptions};
use crate::data::{Centre, Covariate, Sample};
use crate::engine::fast::{self, Derivatives, Hazard, InPlace, Layout, S0Bins, S1Bins};
use crate::engine::{Cohort, EventTimes, RiskSets, Scores};
use crate::error::Result;
use crate::model::{Kind, Model};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;
use crate::risk::Spans;
use crate::time::Tolerance;

/// What all batches share.
#[derive(Serialize, Deserialize)]
pub struct Plan {
    events: EventTimes,
    times: Vec<f64>,
    variances: Vec<f64>,
    follow_up: Vec<f64>,
    centre: Centre,
    delayed: bool,
    tolerance: Tolerance,
}

/// The totals over all batches of [`Plan::first_layer`] and [`Plan::second_layer`] at one β.
#[derive(Clone, Copy)]
pub struct Sums<'a> {
    pub beta: &'a [f64],
    pub free: &'a [bool],
    pub first: &'a [f64],
    pub second: &'a [f64],
}

impl Plan {
    /// `summary` has a row for each event time and last time of each stratum. Its three columns of
    /// numbers are the events' [`crate::data::aggregate::sums`].
    pub fn new(
        summary: &Sample,
        centre: Centre,
        options: &CoxOptions,
        delayed: bool,
    ) -> Result<Self> {
        let (spans, sums) = (Spans::new(summary)?, &summary.numbers);
        Ok(Self {
            events: EventTimes::of_masses(&spans, sums.first(), sums.get(1), options.ties),
            variances: event_variances(&spans, sums, options.robust),
            times: spans.times,
            follow_up: summary.last_times(),
            centre,
            delayed,
            tolerance: summary.rules.tolerance,
        })
    }

    /// Places some rows among the event times. `strata` gives the plan's number for each of theirs.
    pub fn batch(
        &self,
        sample: &Sample,
        covariates: &[Covariate],
        strata: Vec<u32>,
    ) -> Result<Cohort> {
        let strata = sample.strata.renumbered(strata, self.follow_up.len());
        let sample = Sample { strata, ..sample.clone() };
        Cohort::on(
            Spans::on_event_times(&sample, &self.events.starts, &self.times)?,
            &sample,
            covariates,
        )
    }

    /// Whether a row's time is neither clearly at an event time nor clearly apart from it. Which
    /// times are one then depends on the rows of other batches.
    pub fn is_ambiguous(&self, sample: &Sample, batch: &Cohort) -> bool {
        let (narrow, wide) = (Tolerance(self.tolerance.0 / 4.0), Tolerance(self.tolerance.0 * 2.0));
        let (strata, starts, mut found) = (batch.strata.indices(), &self.events.starts, false);
        for times in [&sample.time].into_iter().chain(&sample.entry) {
            times.scan(|row, time| {
                let own =
                    &self.times[starts[strata[row] as usize]..starts[strata[row] as usize + 1]];
                let mut near =
                    own[own.partition_point(|&t| t < time).saturating_sub(1)..].iter().take(2);
                found |= near.any(|&t| wide.same(t, time) && !narrow.same(t, time));
                !found
            });
        }
        found
    }

    fn layout<'a>(&self, batch: &'a Cohort, beta: &[f64]) -> (InPlace<'a>, S0Bins) {
        let (mut layout, mut bins) = (InPlace::new(batch, self.centre.clone()), self.bins(&[]));
        layout.risk_scores(beta, &mut bins);
        (layout, bins)
    }

    fn bins(&self, values: &[f64]) -> S0Bins {
        let mut bins = S0Bins::new(self.times.len(), self.delayed, false);
        bins.parts().into_iter().flatten().zip(values).for_each(|(sum, value)| *sum = *value);
        bins
    }

    /// The sums of risk scores.
    pub fn first_layer(&self, batch: &Cohort, beta: &[f64]) -> Vec<f64> {
        self.layout(batch, beta).1.parts().concat()
    }

    /// The score, the rows' Gram matrix, and Σ r·x by event time.
    pub fn second_layer(&self, batch: &Cohort, beta: &[f64], first: &[f64]) -> Vec<f64> {
        let (mut layout, mut hazard) = (self.layout(batch, beta).0, Hazard::from(self.bins(first)));
        hazard.sweep(&self.events);
        let (score, products) = layout.sum_rows(&hazard);
        [&score, products.values(), layout.s1().values()].concat()
    }

    fn join(&self, sums: Sums<'_>) -> Option<(Evaluation, Hazard, S1Bins)> {
        let (width, mut hazard) = (sums.beta.len(), Hazard::from(self.bins(sums.first)));
        let (swept, mut s1) =
            (hazard.sweep(&self.events)?, S1Bins::new(self.times.len(), false, width));
        s1.values_mut().copy_from_slice(&sums.second[width * (width + 1)..]);
        let derivatives = Derivatives {
            score: sums.second[..width].to_vec(),
            rows: Matrix::from_values(width, &sums.second[width..]),
            means: fast::mean_products(
                &s1,
                (&self.events, &hazard),
                0..self.follow_up.len(),
                width,
            ),
        };
        Some((derivatives.evaluation(swept, sums.free)?, hazard, s1))
    }

    /// The likelihood. Like what follows, it is `None` if these sums have lost too many digits.
    pub fn evaluate(&self, sums: Sums<'_>) -> Option<Evaluation> {
        Some(self.join(sums)?.0)
    }

    fn risk_sets(&self, sums: Sums<'_>) -> Option<RiskSets> {
        let ((evaluation, hazard, s1), centres) = (self.join(sums)?, self.centre.clone().into());
        let mut sets = RiskSets::new(&self.events, sums.beta, evaluation, centres, true);
        fast::describe(&s1, (&self.events, &hazard), &mut sets);
        Some(sets)
    }

    /// Each row's score residual, row after row.
    pub fn scores(&self, batch: &Cohort, sums: Sums<'_>) -> Option<Vec<f64>> {
        Some(Scores::of_some_rows(batch, &self.events, &self.risk_sets(sums)?).all())
    }

    pub fn model(&self, fit: &CoxFit, sums: Sums<'_>) -> Option<Model> {
        let Self { events, times, follow_up, variances, .. } = self;
        let baselines =
            baselines(&self.risk_sets(sums)?, events, times, follow_up, Some(variances));
        Some(Model {
            tolerance: self.tolerance,
            kind: Kind::Cox(fit.with_baselines(baselines, true)),
        })
    }
}
