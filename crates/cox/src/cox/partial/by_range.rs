//! One range of times, as an ordinary sample whose last row stands in for all who outlast it.

use std::ops::Range;

use super::moments::Moments;
use crate::cox::{CoxFit, Ties};
use crate::data::{Centre, Column, Covariate, Design, Sample};
use crate::engine::{Cohort, EventTimes, Likelihood, RiskSets, Scores, add_deviation};
use crate::error::Result;
use crate::model::ProportionalModel;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel;
use crate::numeric::simd::block_rows;

pub struct Part<'a> {
    sample: &'a Sample,
    cohort: Cohort,
    times: EventTimes,
    carried: Option<Moments>,
}

impl<'a> Part<'a> {
    /// With `carried`, the sample's last row must be censored, of mass 1, and at risk throughout.
    /// It is given the covariates and offset of those moments.
    pub fn new(
        sample: &'a Sample,
        covariates: &[Covariate],
        carried: Option<Moments>,
        ties: Ties,
    ) -> Result<Self> {
        let mut cohort = Cohort::new(sample, covariates)?;
        if let Some(Moments { row, .. }) = &carried {
            let Design { columns, offset, factors, len, .. } = &mut cohort.design;
            // The stand-in's indicators are fractions.
            factors.clear();
            *offset = Some(offset.get_or_insert(Column::constant(0.0, *len)).with_last(row.offset));
            columns
                .iter_mut()
                .zip(&row.columns)
                .for_each(|(column, &x)| *column = column.with_last(x));
        }
        Ok(Self { sample, times: EventTimes::new(sample, &cohort.spans, ties), cohort, carried })
    }

    /// This range's terms of the likelihood.
    pub fn evaluate(mut self, beta: &[f64], free: &[bool]) -> Evaluation {
        let width = beta.len();
        if self.times.len() == 0 {
            return Evaluation::zeros(width);
        }
        // The score of an indicator of the stand-in is minus its expected number of events, which
        // is the weight of the carried covariance in the information.
        self.cohort.design.columns.push(Column::constant(0.0, self.sample.len()).with_last(1.0));
        let mut likelihood = Likelihood::new(&self.cohort, &self.times);
        let mut found = likelihood.evaluate(&[beta, &[0.0]].concat(), &[free, &[false]].concat());
        found.information = Matrix::from_fn(width, |i, j| found.information[(i, j)]);
        if let (Some(score), Some(carried)) = (found.gradient.pop(), &self.carried) {
            found.information.add(-score, &carried.covariance);
            add_scaled(&mut found.gradient, score, &carried.remainder);
        }
        found
    }

    fn risk_sets(&self, beta: &[f64], free: &[bool]) -> Option<RiskSets> {
        let likelihood = || Likelihood::new(&self.cohort, &self.times);
        (self.times.len() > 0).then(|| likelihood().risk_sets(beta, free, true))
    }

    /// The hazard of this range for a row that crosses it, as moments at −β: such a row expects
    /// e^(its η − the mean's x·β + their offset) events.
    pub fn exposure(&self, beta: &[f64], free: &[bool]) -> Option<Moments> {
        let stratum = self.sample.strata.codes.get(self.sample.len() - 1) as usize;
        let times = self.times.starts[stratum]..self.times.starts[stratum + 1];
        let last = self.carried.as_ref().and(times.clone().last())?;
        let sets = self.risk_sets(beta, free)?;
        let mut hazards = sets.hazards(None);
        hazards.accumulate(times);
        let (centre, offset) = sets.centres.of(stratum);
        let columns =
            centre.iter().zip(hazards.vector(last)).map(|(centre, mean)| centre + mean).collect();
        let (mut row, centre) =
            (Centre { columns, offset: 0.0 }, Centre { columns: centre.to_vec(), offset });
        row.offset = hazards.log_weights[last] + row.log_risk_over(&centre, beta);
        Some(Moments {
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
        crossings: &[(Range<usize>, Vec<Moments>)],
    ) -> Vec<f64> {
        let (design, width) = (&self.cohort.design, beta.len());
        let mut scores = match self.risk_sets(beta, free) {
            Some(sets) => Scores::new(&self.cohort, &self.times, &sets, None).all(),
            None => vec![0.0; design.len * width],
        };
        let (opposite, origin): (Vec<f64>, _) =
            (beta.iter().map(|beta| -beta).collect(), design.origin());
        for (rows, exposures) in crossings {
            let Some(Moments { row: mut centre, .. }) = Moments::merge(exposures, &opposite) else {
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

    /// This range's event times of each stratum's baseline.
    pub fn model(&self, fit: &CoxFit, intervals: bool) -> ProportionalModel {
        fit.model_of(self.sample, &self.cohort, self.times.ties, intervals)
    }
}
