//! G, the chance of not yet being censored, by the product-limit method with the roles reversed.
//!
//! At a tied time the events usually come first, so they are not at risk of being censored there.
//! Then S(t) G(t) is the share still followed, and events weighted by 1 / G(t−) add up to 1 − S.

use serde::{Deserialize, Serialize};

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};
use crate::risk::{RiskTable, Spans};

/// Whether a row with an event at t is at risk of being censored at t.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CensoringTies {
    /// It is not, since a row censored at t is known to have outlived t.
    #[default]
    EventsFirst,
    /// It is, as in R's `crr`. That overestimates G on coarse times.
    Together,
}

pub struct Censoring {
    pub table: RiskTable,
    pub ties: CensoringTies,
    /// G at each row of the table. Only a stratum's last can be 0.
    uncensored: Vec<f64>,
}

impl Censoring {
    /// Estimates G in each stratum of a sample that has no entry.
    pub fn new(sample: &Sample, ties: CensoringTies) -> Result<Self> {
        let table = RiskTable::new(sample)?;
        let mut curve = Self { uncensored: Vec::with_capacity(table.time.len()), table, ties };
        for stratum in 0..curve.table.n_groups() {
            let mut product = 1.0;
            for row in curve.table.rows(stratum) {
                if curve.table.n_censor[row] > 0.0 {
                    let spared = curve.spared(stratum, row);
                    product *= spared / (spared + curve.table.n_censor[row]);
                }
                curve.uncensored.push(product);
            }
        }
        Ok(curve)
    }

    /// The curve for a `metric`, which messages name.
    pub fn for_metric(sample: &Sample, metric: &str) -> Result<Self> {
        refuse_entry(sample, metric)?;
        Self::new(sample, CensoringTies::EventsFirst)
    }

    /// The mass that is at risk of being censored at a row of the table, and is not.
    #[inline]
    pub fn spared(&self, stratum: usize, row: usize) -> f64 {
        let Self { table, ties, .. } = self;
        // The next number at risk is n − d − c without the rounding of a difference.
        let staying = if row + 1 < table.starts[stratum + 1] { table.n_risk[row + 1] } else { 0.0 };
        if *ties == CensoringTies::Together { staying + table.n_event[row] } else { staying }
    }

    /// G after the first `count` times of a stratum.
    pub fn after(&self, stratum: usize, count: usize) -> f64 {
        if count == 0 { 1.0 } else { self.uncensored[self.table.starts[stratum] + count - 1] }
    }

    /// G(t−) at each row of the table.
    pub fn before_rows(&self) -> Vec<f64> {
        let own =
            |stratum| (0..self.table.rows(stratum).len()).map(move |i| self.after(stratum, i));
        (0..self.table.n_groups()).flat_map(own).collect()
    }

    /// G(t−) at each event time, which is never 0.
    pub fn before_event_times(&self, spans: &Spans) -> Vec<f64> {
        let mut before = Vec::with_capacity(spans.n_event_times());
        for (stratum, own) in spans.strata().enumerate() {
            let (times, mut count) = (&self.table.time[self.table.rows(stratum)], 0);
            for &event in &spans.times[own] {
                count += times[count..].iter().take_while(|&&time| time < event).count();
                before.push(self.after(stratum, count));
            }
        }
        before
    }

    /// Each row's mass over G(t−) if it ends in an event, else 0.
    pub fn as_case(&self, sample: &Sample) -> Result<Vec<f64>> {
        let spans = Spans::new(sample)?;
        let before = self.before_event_times(&spans);
        let mut as_case = sample.or_ones(&sample.mass).values().into_owned();
        parallel::fill(&mut as_case, GRAIN, |rows, out| {
            for (mass, exit) in out.iter_mut().zip(&spans.exit[rows]) {
                *mass = if exit.is_event() { *mass / before[exit.end() - 1] } else { 0.0 };
            }
        });
        Ok(as_case)
    }
}

/// Refuses rows that are not each a whole subject, followed from the origin.
pub fn refuse_entry(sample: &Sample, metric: &str) -> Result<()> {
    if sample.entry.is_some() {
        refuse!(
            "{metric} does not support entry=: it needs one row for each subject, followed from \
             time 0. Harrell's concordance supports it, for one kind of event"
        );
    }
    Ok(())
}
