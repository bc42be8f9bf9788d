//! One range of times, as an ordinary sample whose last row stands in for all who outlast it.

use std::ops::Range;

use super::pooled::Pooled;
use crate::cox::baseline::Events;
use crate::cox::likelihood::Likelihood;
use crate::cox::risk_sets::{RiskSets, add_deviation};
use crate::cox::scores::{Fitted, Scores};
use crate::cox::{CoxFit, Ties};
use crate::data::{Centre, Column, Covariate, Design, Sample, all_influences};
use crate::error::Result;
use crate::model::ProportionalModel;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel;
use crate::numeric::simd::block_rows;
use crate::risk::Spans;

pub struct Part<'a> {
    sample: &'a Sample,
    design: Design,
    spans: Spans,
    carried: Option<Pooled>,
    ties: Ties,
}

impl<'a> Part<'a> {
    /// With `carried`, the sample's last row must be censored, of mass 1, and at risk throughout.
    /// It is given the pool's covariates and offset.
    pub fn new(
        sample: &'a Sample,
        covariates: &[Covariate],
        carried: Option<Pooled>,
        ties: Ties,
    ) -> Result<Self> {
        let mut design = Design::new(sample, covariates)?;
        if let Some(Pooled { row, .. }) = &carried {
            // The stand-in's indicators are fractions.
            design.factors.clear();
            let offset = design.offset.unwrap_or_else(|| Column::constant(0.0, sample.len()));
            design.offset = Some(offset.with_last(row.offset));
            design
                .columns
                .iter_mut()
                .zip(&row.columns)
                .for_each(|(column, &x)| *column = column.with_last(x));
        }
        Ok(Self { sample, design, spans: Spans::new(sample)?, carried, ties })
    }

    /// This range's terms of the likelihood.
    pub fn evaluate(mut self, beta: &[f64], free: &[bool]) -> Evaluation {
        let width = beta.len();
        if self.spans.n_event_times() == 0 {
            return Evaluation::zeros(width);
        }
        // The score of an indicator of the stand-in is minus its expected number of events, which
        // is the weight of the pool's own covariance in the information.
        self.design.columns.push(Column::constant(0.0, self.design.len).with_last(1.0));
        let mut likelihood = Likelihood::new(self.sample, &self.design, &self.spans, self.ties);
        let mut found = likelihood.evaluate(&[beta, &[0.0]].concat(), &[free, &[false]].concat());
        found.information = Matrix::from_fn(width, |i, j| found.information[(i, j)]);
        if let (Some(score), Some(pool)) = (found.gradient.pop(), &self.carried) {
            found.information.add(-score, &pool.covariance);
            add_scaled(&mut found.gradient, score, &pool.remainder);
        }
        found
    }

    fn risk_sets(&self, beta: &[f64], free: &[bool], with_means: bool) -> Option<RiskSets> {
        (self.spans.n_event_times() > 0).then(|| {
            let mut likelihood = Likelihood::new(self.sample, &self.design, &self.spans, self.ties);
            RiskSets::new(&mut likelihood, beta, free, with_means)
        })
    }

    /// The hazard of this range for a row that crosses it, as a pool at −β: such a row expects
    /// e^(its η − the mean's x·β + the pool's offset) events.
    pub fn exposure(&self, beta: &[f64], free: &[bool]) -> Option<Pooled> {
        let stratum = self.sample.strata.codes.get(self.sample.len() - 1) as usize;
        let steps = self.spans.starts[stratum]..self.spans.starts[stratum + 1];
        let last = self.carried.as_ref().and(steps.clone().last())?;
        let sets = self.risk_sets(beta, free, true)?;
        let mut hazards = sets.hazards(None);
        hazards.accumulate(steps);
        let (centre, offset) = sets.centres.of(stratum);
        let columns =
            centre.iter().zip(hazards.vector(last)).map(|(centre, mean)| centre + mean).collect();
        let (mut row, centre) =
            (Centre { columns, offset: 0.0 }, Centre { columns: centre.to_vec(), offset });
        row.offset = hazards.log_weights[last] + row.log_risk_over(&centre, beta);
        Some(Pooled {
            row,
            remainder: vec![0.0; beta.len()],
            covariance: Matrix::zeros(beta.len()),
        })
    }

    /// Each row's score residual from this range, row after row. The rows of each of `crossings`
    /// also get that from the earlier ranges with those exposures.
    pub fn scores(
        &self,
        beta: &[f64],
        free: &[bool],
        crossings: &[(Range<usize>, Vec<Pooled>)],
    ) -> Vec<f64> {
        let (sample, design, spans, width) = (self.sample, &self.design, &self.spans, beta.len());
        let mut scores = match self.risk_sets(beta, free, true) {
            Some(sets) => all_scores(
                &Scores::new(Fitted { sample, design, spans }, &sets, beta, None),
                design,
            ),
            None => vec![0.0; design.len * width],
        };
        let (opposite, origin): (Vec<f64>, _) =
            (beta.iter().map(|beta| -beta).collect(), design.origin());
        for (rows, exposures) in crossings {
            let Some(Pooled { row: mut centre, .. }) = Pooled::merge(exposures, &opposite) else {
                continue;
            };
            let log_hazard = std::mem::take(&mut centre.offset);
            let (mut blocks, mut eta) = (design.blocks(&centre), Vec::new());
            for rows in parallel::blocks(rows.clone(), block_rows(width)) {
                eta.resize(rows.len(), 0.0);
                blocks.linear_predictor(rows.clone(), beta, &mut eta);
                let out = scores[rows.start * width..rows.end * width].chunks_mut(width.max(1));
                for ((out, x), eta) in out.zip(blocks.rows(rows).chunks(width.max(1))).zip(&eta) {
                    add_deviation(out, -(eta + log_hazard).exp(), x, &origin.columns);
                }
            }
        }
        scores
    }

    /// This range's steps of each stratum's baseline.
    pub fn model(&self, fit: &CoxFit, intervals: bool) -> ProportionalModel {
        let follow_up = self.sample.last_times();
        let Some(sets) = self.risk_sets(&fit.estimates.beta, &fit.estimates.free(), intervals)
        else {
            return fit.model_without_events(&follow_up, intervals);
        };
        let (mass, variances) = fit.event_masses(self.sample, &self.spans);
        let events = Events {
            starts: &self.spans.starts,
            times: &self.spans.times,
            mass: &mass,
            variances: &variances,
        };
        fit.model_of(&sets, events, &follow_up, intervals)
    }
}

/// Every row's score residual, row after row.
pub fn all_scores(scores: &Scores<'_>, design: &Design) -> Vec<f64> {
    all_influences(design.len, design.width(), || scores.filler())
}
