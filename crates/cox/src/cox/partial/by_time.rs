//! The fast form, one batch at a time.
//!
//! The second layer needs the cumulative hazard, which is known only after the first has seen every
//! batch. Near the maximum, one pass does both: the second layer *assumes* a hazard that is foreseen
//! from the last β. The true one then corrects the score exactly, and bounds the error of the
//! information.

use serde::{Deserialize, Serialize};

use super::placed::Placed;
use crate::cox::baseline::{baselines, event_variances};
use crate::cox::proportional::{Multipliers, Scale, TrendSums};
use crate::cox::{CoxFit, CoxOptions, Ties};
use crate::data::{Centre, Column, Covariate, Extent, Rules, Sample, aggregate};
use crate::engine::fast::{self, Derivatives, Hazard, InPlace, Layout, S0Bins, S1Bins};
use crate::engine::{Cohort, EventTimes, RiskSets, Scores};
use crate::error::Result;
use crate::model::{Kind, Model};
use crate::numeric::cholesky::{Cholesky, REDUNDANT};
use crate::numeric::matrix::{Matrix, add_scaled, dot};
use crate::numeric::newton::Evaluation;
use crate::risk::{RiskTable, Spans};
use crate::time::Tolerance;

/// The relative error up to which an information counts as exact.
const EXACT: f64 = 1e-10;
/// That up to which it will do for a step that cannot be the last.
const ROUGH: f64 = 1e-3;
/// A step that moves the linear predictors by less than this needs no pass at all.
const TINY_STEP: f64 = 2e-9;
/// One that moves them by more than this for each column is not the last.
const REAL_STEP: f64 = 1e-8;

/// For each stratum and time at which there are events, a row of the stratum, the time, and the
/// events' [`aggregate::sums`]; and the same for each stratum's last time. No times are merged.
pub type Summary = (Vec<u32>, Vec<f64>, [Vec<f64>; 3]);

pub fn summarise(sample: &Sample) -> Result<Summary> {
    let rules = Rules { tolerance: Tolerance(0.0), ..sample.rules };
    let table = |mass| {
        RiskTable::new(&Sample { entry: None, subjects: None, mass, rules, ..sample.clone() })
    };
    // No mass may round to 0, so that each table has the same rows.
    let positive = |sum: Column| Some(sum.map(|sum| sum.max(f64::MIN_POSITIVE)));
    let [_, mass, squares] = aggregate::sums(sample).map(positive);
    let mut tables = vec![table(sample.counts.clone())?];
    if sample.weights.is_some() {
        tables.extend([table(mass)?, table(squares)?]);
    }
    let (counts, mut summary) = (&tables[0], Summary::default());
    for (stratum, &first_row) in sample.strata.first_rows.iter().enumerate() {
        let rows = counts.rows(stratum);
        for row in rows.clone().filter(|&row| counts.n_event[row] > 0.0 || row + 1 == rows.end) {
            summary.0.push(first_row);
            summary.1.push(counts.time[row]);
            let sums = summary.2.iter_mut().zip(tables.iter().cycle());
            sums.for_each(|(sums, table)| sums.push(table.n_event[row]));
        }
    }
    Ok(summary)
}

/// What all batches share.
#[derive(Serialize, Deserialize)]
pub struct Plan {
    events: EventTimes,
    pub times: Vec<f64>,
    variances: Vec<f64>,
    follow_up: Vec<f64>,
    centre: Centre,
    ranges: Vec<f64>,
    delayed: bool,
    tolerance: Tolerance,
}

/// The totals over all batches at one β.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sums {
    pub beta: Vec<f64>,
    /// That of [`Plan::first_layer`].
    pub first: Vec<f64>,
    score: Vec<f64>,
    products: Matrix,
    s1: Vec<f64>,
    /// The greatest relative error of the cumulative hazard that was assumed.
    error: f64,
}

impl Plan {
    /// `summary` has the rows of a [`Summary`], for all batches together.
    pub fn new(
        summary: &Sample,
        extent: &Extent,
        options: &CoxOptions,
        delayed: bool,
    ) -> Result<Self> {
        let (spans, sums) = (Spans::new(summary)?, &summary.numbers);
        Ok(Self {
            events: EventTimes::of_masses(&spans, sums.first(), sums.get(1), options.ties),
            variances: event_variances(&spans, sums, options.robust),
            times: spans.times,
            follow_up: summary.last_times(),
            centre: extent.centre.clone(),
            ranges: extent.ranges(),
            delayed,
            tolerance: summary.rules.tolerance,
        })
    }

    /// Places some rows among the event times, and tells whether any [is ambiguous]. `strata` gives
    /// the plan's number for each of theirs.
    ///
    /// [is ambiguous]: Self::is_ambiguous
    pub fn place(&self, sample: &Sample, strata: Vec<u32>) -> Result<(Placed, bool)> {
        let strata = sample.strata.renumbered(strata, self.follow_up.len());
        let sample = Sample { strata, ..sample.clone() };
        let spans = Spans::on_event_times(&sample, &self.events.starts, &self.times)?;
        Ok((Placed::of(&spans, &sample.strata), self.is_ambiguous(&sample)))
    }

    /// Whether a row's time is neither clearly at an event time nor clearly apart from it. Which
    /// times are one then depends on the rows of other batches.
    fn is_ambiguous(&self, sample: &Sample) -> bool {
        let columns = || [&sample.time].into_iter().chain(&sample.entry);
        if columns().all(|times| times.profile().whole)
            && self.times.iter().all(|t| t.fract() == 0.0)
        {
            return false;
        }
        let (narrow, wide) = (Tolerance(self.tolerance.0 / 4.0), Tolerance(self.tolerance.0 * 2.0));
        let (strata, starts, mut found) = (sample.strata.indices(), &self.events.starts, false);
        for times in columns() {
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

    pub fn batch(
        &self,
        sample: &Sample,
        covariates: &[Covariate],
        placed: &Placed,
    ) -> Result<Cohort> {
        placed.cohort(sample, covariates, Some(&self.events.starts))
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

    /// The hazard from the total of [`Self::first_layer`], whatever digits it has lost.
    fn hazard(&self, first: &[f64], events: &EventTimes) -> Hazard {
        let mut hazard = Hazard::from(self.bins(first));
        hazard.sweep(events);
        hazard
    }

    /// The sums of risk scores.
    pub fn first_layer(&self, batch: &Cohort, beta: &[f64]) -> Vec<f64> {
        self.layout(batch, beta).1.parts().concat()
    }

    /// The first layer; then the score, the rows' Gram matrix, and Σ r·x by event time.
    pub fn both_layers(&self, batch: &Cohort, beta: &[f64], assumed: &[f64]) -> Vec<f64> {
        let (mut layout, mut bins) = self.layout(batch, beta);
        let (score, products) = layout.sum_rows(&self.hazard(assumed, &self.events));
        [&bins.parts().concat(), &score, products.values(), layout.s1().values()].concat()
    }

    /// From the `total` of [`Self::both_layers`].
    pub fn sums(&self, beta: Vec<f64>, assumed: &[f64], total: &[f64]) -> Sums {
        let (width, (first, second)) = (beta.len(), total.split_at(assumed.len()));
        let (mut score, s1) = (second[..width].to_vec(), &second[width * (width + 1)..]);
        let [truth, assumed] =
            [first, assumed].map(|first| self.hazard(first, &self.events).bins.parts()[1].to_vec());
        let mut error = 0.0;
        for ((truth, assumed), s1) in truth.iter().zip(&assumed).zip(by_bin(s1, truth.len())) {
            if truth != assumed {
                add_scaled(&mut score, assumed - truth, s1);
                let own = (assumed / truth - 1.0).abs();
                error = if own.is_nan() { f64::INFINITY } else { own.max(error) };
            }
        }
        let products = Matrix::from_values(width, &second[width..]);
        Sums { beta, first: first.to_vec(), score, products, s1: s1.to_vec(), error }
    }

    /// The step from the `known` β to another, and the most that it moves one linear predictor
    /// from another.
    fn step(&self, known: &Sums, beta: &[f64]) -> (Vec<f64>, f64) {
        let step = Vec::from_iter(beta.iter().zip(&known.beta).map(|(new, old)| new - old));
        let reach = self.reach(&step);
        (step, reach)
    }

    fn reach(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.ranges).map(|(step, range)| step.abs() * range).sum()
    }

    /// The first layer at a β near the known one, to first order.
    pub fn foresee(&self, known: &Sums, beta: &[f64]) -> Option<Vec<f64>> {
        let ((step, reach), mut bins) = (self.step(known, beta), self.bins(&known.first));
        let [_, exits, ..] = bins.parts();
        by_bin(&known.s1, exits.len()).zip(exits).for_each(|(s1, s0)| *s0 += dot(s1, &step));
        (reach < 0.5).then(|| bins.parts().concat())
    }

    /// Sums that serve for the risk sets at `beta`, if that is all but the known β.
    pub fn moved(&self, known: &Sums, beta: &[f64]) -> Option<Sums> {
        let first = self.foresee(known, beta).filter(|_| self.step(known, beta).1 <= TINY_STEP)?;
        Some(Sums { beta: beta.to_vec(), first, ..known.clone() })
    }

    /// Whether the hazard that was assumed is near enough. A rough information will do only while
    /// Newton's steps are shrinking fast, as the one from the `last` β shows.
    pub fn suffices(&self, sums: &Sums, free: &[bool], last: Option<&Sums>) -> bool {
        let Some(found) = self.evaluate(sums, free).filter(|_| sums.error > 0.0) else {
            return sums.error == 0.0;
        };
        // In no direction does the Gram matrix exceed the information by more than this factor.
        let factor = Cholesky::new(&found.information, free, REDUNDANT);
        let trace = dot(factor.inverse().values(), sums.products.values());
        let error = sums.error * found.cancellation * (trace + 1.0 - factor.rank() as f64);
        let next = factor.solve(&found.gradient);
        let is_underway = |last: &Sums| {
            let gained = found.information.quadratic_form(&self.step(last, &sums.beta).0);
            dot(&next, &found.gradient) < gained / 100.0
                && self.reach(&next) > REAL_STEP * next.len() as f64
        };
        factor.kept() == free
            && (error <= EXACT || (error <= ROUGH && last.is_some_and(is_underway)))
    }

    fn s1(&self, sums: &Sums) -> S1Bins {
        let mut s1 = S1Bins::new(self.times.len(), false, sums.beta.len());
        s1.values_mut().copy_from_slice(&sums.s1);
        s1
    }

    /// The likelihood of some `events`, given the rows' Gram matrix under their hazard.
    fn finish(
        &self,
        sums: &Sums,
        free: &[bool],
        events: &EventTimes,
        rows: Matrix,
    ) -> Option<Evaluation> {
        let mut hazard = Hazard::from(self.bins(&sums.first));
        let (swept, strata) = (hazard.sweep(events)?, 0..self.follow_up.len());
        let means = fast::mean_products(&self.s1(sums), (events, &hazard), strata, free.len());
        Derivatives { score: sums.score.clone(), rows, means }.evaluation(swept, free)
    }

    /// The likelihood, or `None` if the sums have lost too many digits. What follows needs sums
    /// that have not.
    pub fn evaluate(&self, sums: &Sums, free: &[bool]) -> Option<Evaluation> {
        self.finish(sums, free, &self.events, sums.products.clone())
    }

    fn risk_sets(&self, sums: &Sums, events: &EventTimes) -> RiskSets {
        let (unused, centres) = (Evaluation::zeros(0), self.centre.clone().into());
        let mut sets = RiskSets::new(events, &sums.beta, unused, centres, true);
        fast::describe(&self.s1(sums), (events, &self.hazard(&sums.first, events)), &mut sets);
        sets
    }

    /// Each row's score residual, row after row. `multipliers` weight the event times.
    pub fn scores(&self, batch: &Cohort, sums: &Sums, multipliers: Option<&[f64]>) -> Vec<f64> {
        let sets = self.risk_sets(sums, &self.events);
        Scores::of_some_rows(batch, &self.events, &sets, multipliers).all()
    }

    /// `ties` apply to the baseline alone.
    pub fn model(&self, fit: &CoxFit, sums: &Sums, ties: Ties) -> Model {
        let (Self { times, follow_up, variances, .. }, mut events) = (self, self.events.clone());
        events.ties = ties;
        let sets = self.risk_sets(sums, &events);
        let baselines = baselines(&sets, &events, times, follow_up, Some(variances));
        Model { tolerance: self.tolerance, kind: Kind::Cox(fit.with_baselines(baselines, true)) }
    }

    /// That of g at the event times.
    pub fn scale(&self, g: &[f64]) -> Scale {
        Scale::of(g, self.events.mass())
    }

    /// A batch's sums for the test of proportional hazards, with the rows' Gram matrices in place
    /// of the informations.
    pub fn trend_layer(&self, batch: &Cohort, sums: &Sums, by: &Multipliers) -> TrendSums {
        let (mut layout, sets) =
            (self.layout(batch, &sums.beta).0, self.risk_sets(sums, &self.events));
        let [cross, own] = [&by.g, &by.squares]
            .map(|by| layout.sum_rows(&self.hazard(&sums.first, &self.events.scaled(by))).1);
        let scores = Scores::of_some_rows(batch, &self.events, &sets, None);
        TrendSums::new([Matrix::zeros(sums.beta.len()), cross, own], &scores, by)
    }

    /// The test's sums from the `total` of [`Self::trend_layer`], unless they lose too many digits.
    pub fn trend_sums(
        &self,
        sums: &Sums,
        free: &[bool],
        by: &Multipliers,
        mut total: TrendSums,
    ) -> Option<TrendSums> {
        total.information[0] = self.evaluate(sums, free)?.information;
        for (matrix, by) in total.information[1..].iter_mut().zip([&by.g, &by.squares]) {
            *matrix = self.finish(sums, free, &self.events.scaled(by), matrix.clone())?.information;
        }
        Some(total)
    }
}

/// The vector of each of so many bins, from the values of [`S1Bins`].
fn by_bin(s1: &[f64], bins: usize) -> impl Iterator<Item = &[f64]> {
    s1.chunks((s1.len() / bins).max(1))
}
