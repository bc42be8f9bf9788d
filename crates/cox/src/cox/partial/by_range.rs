//! One range of times, as an ordinary sample whose last row stands in for all who outlast it.

use std::ops::Range;

use super::moments::Moments;
use crate::cox::proportional::{Multipliers, Scale, TrendSums};
use crate::cox::{CoxFit, Ties};
use crate::data::{Centre, Column, Design, Sample};
use crate::engine::{Cohort, EventTimes, Likelihood, RiskSets, Scores, add_deviation};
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
        mut cohort: Cohort,
        carried: Option<Moments>,
        ties: Ties,
    ) -> Self {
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
        Self { sample, times: EventTimes::new(sample, &cohort.spans, ties), cohort, carried }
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
    /// e^(its η − the mean's x·β + their offset) events. `multipliers` weight the event times.
    pub fn exposure(
        &self,
        beta: &[f64],
        free: &[bool],
        multipliers: Option<&[f64]>,
    ) -> Option<Moments> {
        self.carried.as_ref()?;
        self.exposure_in(&self.risk_sets(beta, free)?, multipliers)
    }

    fn exposure_in(&self, sets: &RiskSets, multipliers: Option<&[f64]>) -> Option<Moments> {
        let (beta, stratum) =
            (&sets.beta, self.cohort.strata.codes.get(self.sample.len() - 1) as usize);
        let times = self.times.starts[stratum]..self.times.starts[stratum + 1];
        let (last, mut hazards) = (times.clone().last()?, sets.hazards(multipliers));
        hazards.accumulate(times);
        let (centre, offset) = sets.centres.of(stratum);
        let columns =
            centre.iter().zip(hazards.vector(last)).map(|(centre, mean)| centre + mean).collect();
        let (mut row, centre) =
            (Centre { columns, offset: 0.0 }, Centre { columns: centre.to_vec(), offset });
        row.offset = hazards.log_weights[last] + row.log_risk_over(&centre, beta);
        (row.offset > f64::NEG_INFINITY).then(|| Moments {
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
        multipliers: Option<&[f64]>,
    ) -> Vec<f64> {
        let (design, width) = (&self.cohort.design, beta.len());
        let mut scores = match self.risk_sets(beta, free) {
            Some(sets) => Scores::new(&self.cohort, &self.times, &sets, multipliers).all(),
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

    /// The multipliers of this range's event times, from `g` at each row's event.
    pub fn multipliers(&self, g: &[f64], scale: &Scale) -> Multipliers {
        let mut by_time = vec![0.0; self.times.len()];
        let events = self.cohort.spans.exit.iter().zip(g).filter(|(exit, _)| exit.is_event());
        events.for_each(|(exit, &g)| by_time[exit.end() - 1] = g);
        scale.multipliers(&by_time)
    }

    /// This range's sums for the test of proportional hazards, if it has events.
    pub fn trend_sums(&self, beta: &[f64], free: &[bool], by: &Multipliers) -> Option<TrendSums> {
        let mut likelihood =
            (self.times.len() > 0).then(|| Likelihood::new(&self.cohort, &self.times))?;
        let sets = likelihood.risk_sets(beta, free, true);
        let information = [None, Some(&by.g[..]), Some(&by.squares[..])].map(|multipliers| {
            let mut information = match multipliers {
                Some(multipliers) => likelihood.information_with(beta, free, multipliers),
                None => sets.evaluation.information.clone(),
            };
            if let Some(carried) = &self.carried
                && let Some(Moments { row: mut centre, .. }) = self.exposure_in(&sets, multipliers)
            {
                let log_hazard = std::mem::take(&mut centre.offset);
                let expected = (carried.row.log_risk_over(&centre, beta) + log_hazard).exp();
                information.add(expected, &carried.covariance);
            }
            information
        });
        Some(TrendSums::new(information, &Scores::new(&self.cohort, &self.times, &sets, None), by))
    }

    /// This range's event times of each stratum's baseline.
    pub fn model(&self, fit: &CoxFit, intervals: bool) -> ProportionalModel {
        fit.model_of(self.sample, &self.cohort, self.times.ties, intervals)
    }
}
