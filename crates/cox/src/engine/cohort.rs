//! What the engine is given: rows that have been placed among the event times, and the events at
//! each of those times. Neither depends on β.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ties::Ties;
use crate::data::{Column, Covariate, Design, Labels, Sample};
use crate::error::Result;
use crate::risk::Spans;

/// Prepared rows: all those of a fit, or one block of them.
pub struct Cohort {
    pub design: Design,
    pub spans: Spans,
    pub strata: Labels,
    /// Each row's count times its weight, unless all are 1.
    pub mass: Option<Column>,
    /// For Fine and Gray's model: 1/G(s−) for a row with a competing event at s, else 0. After its
    /// span, such a row stays in the risk set with that weight times [`EventTimes::uncensored`].
    pub competing: Option<Vec<f64>>,
}

impl Cohort {
    pub fn new(sample: &Sample, covariates: &[Covariate]) -> Result<Self> {
        Self::on(Spans::new(sample)?, sample, covariates)
    }

    /// The cohort of a sample whose spans are known.
    pub fn on(spans: Spans, sample: &Sample, covariates: &[Covariate]) -> Result<Self> {
        let (strata, mass) = (sample.strata.clone(), sample.mass.clone());
        Ok(Self { design: Design::new(sample, covariates)?, spans, strata, mass, competing: None })
    }

    /// The event times at which a row of some stratum is followed.
    #[inline(always)]
    pub fn span(&self, row: usize, stratum: usize) -> Range<usize> {
        let (spans, end) = (&self.spans, self.spans.exit[row].end());
        let first = spans.first.as_ref().map_or(spans.starts[stratum], |first| first[row] as usize);
        first.min(end)..end
    }
}

/// The events at each event time. Those are numbered by stratum and then by time, and `t` is always
/// such a number.
#[derive(Clone, Serialize, Deserialize)]
pub struct EventTimes {
    /// Where each stratum's event times start, and last their number.
    pub starts: Vec<usize>,
    /// The number of events.
    pub count: Vec<f64>,
    /// Their mass, where it differs from their number.
    weighted: Option<Vec<f64>>,
    pub total_mass: f64,
    pub ties: Ties,
    /// G(t−), where some rows are [`Cohort::competing`].
    pub uncensored: Option<Vec<f64>>,
}

impl EventTimes {
    pub fn new(sample: &Sample, spans: &Spans, ties: Ties) -> Self {
        let mass = sample.weights.as_ref().and(sample.mass.as_ref());
        Self::of_masses(spans, sample.counts.as_ref(), mass, ties)
    }

    /// From each row's count unless all are 1, and its mass unless that is its count.
    pub fn of_masses(
        spans: &Spans,
        counts: Option<&Column>,
        mass: Option<&Column>,
        ties: Ties,
    ) -> Self {
        let (count, weighted) =
            (spans.event_totals(counts), mass.map(|_| spans.event_totals(mass)));
        let total_mass = weighted.as_ref().unwrap_or(&count).iter().sum();
        Self { starts: spans.starts.clone(), count, weighted, total_mass, ties, uncensored: None }
    }

    /// The same, with the events' mass multiplied by a number each, none negative.
    pub fn scaled(&self, multipliers: &[f64]) -> Self {
        let mass: Vec<f64> =
            self.mass().iter().zip(multipliers).map(|(mass, by)| mass * by).collect();
        Self { total_mass: mass.iter().sum(), weighted: Some(mass), ..self.clone() }
    }

    pub fn len(&self) -> usize {
        self.count.len()
    }

    /// The event times of each stratum.
    pub fn strata(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        self.starts.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// The events' mass, d.
    #[inline(always)]
    pub fn mass(&self) -> &[f64] {
        self.weighted.as_ref().unwrap_or(&self.count)
    }
}
