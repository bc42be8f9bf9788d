//! The tallied layout, one batch at a time. An evaluation takes two passes over the batches: one
//! for the steps' sums, and one for the rows' sums, which need the cumulative hazard.

use serde::{Deserialize, Serialize};

use crate::cox::baseline::Events;
use crate::cox::hazard::{Hazard, Steps};
use crate::cox::likelihood::Likelihood;
use crate::cox::means::{self, Derivatives, Layout, RiskSet};
use crate::cox::risk_sets::RiskSets;
use crate::cox::scores::{Fitted, Scores};
use crate::cox::tallied::Tallied;
use crate::cox::tallies::Tallies;
use crate::cox::{CoxFit, Ties};
use crate::data::{Centre, Covariate, Design, Sample};
use crate::error::Result;
use crate::model::{Kind, Model};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;
use crate::risk::Spans;
use crate::time::Tolerance;

/// What all batches share.
#[derive(Serialize, Deserialize)]
pub struct Plan {
    steps: Steps,
    times: Vec<f64>,
    variances: Vec<f64>,
    follow_up: Vec<f64>,
    centre: Centre,
    delayed: bool,
    tolerance: Tolerance,
}

/// Some rows, placed on the plan's steps.
pub struct Batch {
    sample: Sample,
    design: Design,
    spans: Spans,
}

/// The totals over all batches of [`Plan::weigh`] and [`Plan::differentiate`] at one β.
#[derive(Clone, Copy)]
pub struct Sums<'a> {
    pub beta: &'a [f64],
    pub free: &'a [bool],
    pub of_steps: &'a [f64],
    pub of_rows: &'a [f64],
}

impl Plan {
    /// `outline` has a row for each event time and last time of each stratum. Its counts and
    /// weights give the events' number and mass, and its one column of numbers that mass's variance.
    pub fn new(outline: &Sample, centre: Centre, ties: Ties, delayed: bool) -> Result<Self> {
        let spans = Spans::new(outline)?;
        Ok(Self {
            steps: Steps::new(outline, &spans, ties),
            variances: spans.event_totals(outline.numbers.first()),
            times: spans.times,
            follow_up: outline.last_times(),
            centre,
            delayed,
            tolerance: outline.rules.tolerance,
        })
    }

    /// `strata` gives the outline's number for each of the sample's strata.
    pub fn batch(
        &self,
        sample: &Sample,
        covariates: &[Covariate],
        strata: Vec<u32>,
    ) -> Result<Batch> {
        let strata = sample.strata.renumbered(strata, self.follow_up.len());
        let sample = Sample { strata, ..sample.clone() };
        let spans = Spans::on_event_times(&sample, &self.steps.starts, &self.times)?;
        Ok(Batch { design: Design::new(&sample, covariates)?, sample, spans })
    }

    /// Whether a row's time is neither clearly at a step nor clearly apart from it. Which times are
    /// one then depends on the rows of other batches.
    pub fn is_ambiguous(&self, Batch { sample, .. }: &Batch) -> bool {
        let (narrow, wide) = (Tolerance(self.tolerance.0 / 4.0), Tolerance(self.tolerance.0 * 2.0));
        let (strata, mut found) = (sample.strata.indices(), false);
        for times in [&sample.time].into_iter().chain(&sample.entry) {
            times.scan(|row, time| {
                let stratum = strata[row] as usize;
                let steps = &self.times[self.steps.starts[stratum]..self.steps.starts[stratum + 1]];
                let next = steps.partition_point(|&step| step < time);
                let mut near = steps[next.saturating_sub(1)..].iter().take(2);
                found |= near.any(|&step| wide.same(step, time) && !narrow.same(step, time));
                !found
            });
        }
        found
    }

    fn hazard(&self) -> Hazard {
        Hazard::new(self.times.len(), self.delayed)
    }

    fn layout<'a>(&self, batch: &'a Batch) -> Tallied<'a> {
        Tallied::new(&batch.design, &self.centre, &batch.spans, batch.sample.mass.as_ref())
    }

    /// The first pass: the risks that leave and enter at each step, and last Σ w·η over events.
    pub fn weigh(&self, batch: &Batch, beta: &[f64]) -> Vec<f64> {
        let mut hazard = self.hazard();
        let numerators = self.layout(batch).weigh(beta, &mut hazard);
        hazard.totals.values().chain([numerators]).collect()
    }

    /// The second pass: the score, the rows' Gram matrix, and Σ r·x by step.
    pub fn differentiate(&self, batch: &Batch, beta: &[f64], of_steps: &[f64]) -> Vec<f64> {
        let (mut layout, mut hazard) = (self.layout(batch), self.hazard());
        layout.weigh(beta, &mut hazard);
        hazard.totals.clear();
        hazard.totals.merge(of_steps.iter().copied());
        hazard.sweep(&self.steps);
        let (score, products) = layout.sum_rows(&hazard);
        [&score, products.values(), layout.tallies().values()].concat()
    }

    fn likelihood<'a>(&self, sums: Sums<'a>) -> Likelihood<'a> {
        let width = sums.beta.len();
        let mut tallies = Tallies::new(self.times.len(), width);
        tallies.values_mut().copy_from_slice(&sums.of_rows[width * (width + 1)..]);
        let layout = Box::new(Merged { sums, tallies });
        Likelihood::of_sums(self.steps.clone(), self.centre.clone(), layout, self.hazard())
    }

    /// The likelihood, unless these sums have lost too many digits to give it.
    pub fn evaluate(&self, sums: Sums<'_>) -> Option<Evaluation> {
        self.likelihood(sums).fast(sums.beta, sums.free)
    }

    /// Sums that [`Self::evaluate`] accepts describe every risk set.
    fn risk_sets(&self, sums: Sums<'_>) -> RiskSets {
        RiskSets::new(&mut self.likelihood(sums), sums.beta, sums.free, true)
    }

    /// Each row's score residual, row after row.
    pub fn scores(&self, batch: &Batch, sums: Sums<'_>) -> Vec<f64> {
        let (Batch { sample, design, spans }, sets) = (batch, self.risk_sets(sums));
        super::by_range::all_scores(
            &Scores::of_some_rows(Fitted { sample, design, spans }, &sets, sums.beta),
            design,
        )
    }

    pub fn model(&self, fit: &CoxFit, sums: Sums<'_>) -> Model {
        let (starts, mass) = (&self.steps.starts, self.steps.mass());
        let events = Events { starts, times: &self.times, mass, variances: &self.variances };
        let model = fit.model_of(&self.risk_sets(sums), events, &self.follow_up, true);
        Model { tolerance: self.tolerance, kind: Kind::Cox(model) }
    }
}

/// The layout whose rows have been summed elsewhere.
struct Merged<'a> {
    sums: Sums<'a>,
    tallies: Tallies,
}

impl Layout for Merged<'_> {
    fn weigh(&mut self, _beta: &[f64], hazard: &mut Hazard) -> f64 {
        hazard.totals.merge(self.sums.of_steps.iter().copied());
        self.sums.of_steps[self.sums.of_steps.len() - 1]
    }

    fn differentiate(&mut self, steps: &Steps, hazard: &Hazard) -> Derivatives {
        let (width, values) = (self.sums.beta.len(), self.sums.of_rows);
        Derivatives {
            score: values[..width].to_vec(),
            rows: Matrix::from_values(width, &values[width..]),
            means: means::mean_products(
                &self.tallies,
                (steps, hazard),
                0..steps.starts.len() - 1,
                width,
            ),
        }
    }

    fn describe(&self, steps: &Steps, hazard: &Hazard, visit: &mut dyn FnMut(RiskSet<'_>)) {
        means::describe(&self.tallies, (steps, hazard), self.sums.beta.len(), visit);
    }
}
