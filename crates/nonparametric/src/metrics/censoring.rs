//! G, the chance of not yet being censored, by the product-limit method with the roles reversed.
//!
//! At a tied time the events come first, so they are not at risk of being censored there. Then
//! S(t) G(t) is the share still followed, and events weighted by 1 / G(t−) add up to 1 − S.

use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::risk::{RiskTable, Spans};

pub struct Censoring {
    pub table: RiskTable,
    /// G at each row of the table. Only a stratum's last can be 0.
    uncensored: Vec<f64>,
}

impl Censoring {
    /// Estimates G in each stratum. Messages name `metric`.
    pub fn new(sample: &Sample, metric: &str) -> Result<Self> {
        refuse_entry(sample, metric)?;
        let table = RiskTable::new(sample)?;
        let mut uncensored = vec![0.0; table.time.len()];
        for rows in (0..table.n_groups()).map(|stratum| table.rows(stratum)) {
            let mut product = 1.0;
            for row in rows.clone() {
                // The next number at risk is n − d − c without the rounding of a difference.
                let staying = if row + 1 < rows.end { table.n_risk[row + 1] } else { 0.0 };
                if table.n_censor[row] > 0.0 {
                    product *= staying / (staying + table.n_censor[row]);
                }
                uncensored[row] = product;
            }
        }
        Ok(Self { table, uncensored })
    }

    /// G after the first `count` times of a stratum.
    pub fn after(&self, stratum: usize, count: usize) -> f64 {
        if count == 0 { 1.0 } else { self.uncensored[self.table.starts[stratum] + count - 1] }
    }

    /// G(t−) at each step, which is never 0.
    pub fn before_event_times(&self, spans: &Spans) -> Vec<f64> {
        let mut before = Vec::with_capacity(spans.n_event_times());
        for (stratum, steps) in spans.strata().enumerate() {
            let (times, mut count) = (&self.table.time[self.table.rows(stratum)], 0);
            for &step in &spans.times[steps] {
                count += times[count..].iter().take_while(|&&time| time < step).count();
                before.push(self.after(stratum, count));
            }
        }
        before
    }
}

/// Refuses rows that are not each a whole subject, followed from the origin.
pub fn refuse_entry(sample: &Sample, metric: &str) -> Result<()> {
    if sample.entry.is_some() {
        refuse!(
            "{metric} does not support entry=: it needs one row for each subject, followed from \
             time 0. Harrell's concordance supports it"
        );
    }
    Ok(())
}
