//! The pairs that the concordance of one cause adds: an event of that cause, and a row that had
//! another cause earlier and so can never have this one (Wolbers et al., 2014).

use super::concordance::{Compared, Pairs};
use crate::data::{Column, Sample};
use crate::risk::{Exit, Spans};

pub struct Rivals {
    /// The rows, each with the mass that it has in these pairs.
    sample: Sample,
    spans: Spans,
    /// 1 at the event times that count and 0 at the others, unless all count.
    counted: Option<Vec<f64>>,
}

impl Rivals {
    /// `own` has the event times of the cause, with the other causes as censoring. `as_case`
    /// replaces the masses, if pairs are weighted for censoring.
    pub fn new(
        sample: &Sample,
        own: &Spans,
        as_case: Option<Vec<f64>>,
        counted: Option<Vec<f64>>,
    ) -> Self {
        let (events, strata) = (sample.event.values(), sample.strata.indices());
        let span = |(row, &exit): (usize, &Exit)| {
            let stratum = strata[row] as usize;
            let (next, end) = (exit.end().max(own.starts[stratum]), own.starts[stratum + 1]);
            if exit.is_event() {
                // It enters at its own event time, so that it survives none.
                (next as u32 - 1, exit)
            } else if events[row] == 1.0 && next < end {
                (next as u32, Exit::at(end - 1, false))
            } else {
                (0, Exit::NEVER)
            }
        };
        let (first, exit) = own.exit.iter().enumerate().map(span).unzip();
        let (starts, times) = (own.starts.clone(), own.times.clone());
        let mass = as_case.map(|mass| Column::new("mass", mass)).or_else(|| sample.mass.clone());
        Self {
            sample: Sample { mass, ..sample.clone() },
            spans: Spans { starts, times, exit, first: Some(first) },
            counted,
        }
    }

    /// Adds these pairs to the `pairs` of `sample`, and to each row's `own`.
    pub fn add(&self, sample: &Sample, risk: &[f64], pairs: &mut Pairs, own: &mut [[f64; 2]]) {
        let compared = Compared::new(&self.sample, risk, &self.spans, self.counted.as_deref());
        pairs.concordant += compared.pairs.concordant;
        pairs.discordant += compared.pairs.discordant;
        pairs.tied_risk += compared.pairs.tied_risk;
        let [weighted, mass] = [&self.sample.mass, &sample.mass].map(|mass| sample.or_ones(mass));
        let weights = weighted.zip(&mass, |weighted, mass| weighted / mass);
        let more = compared.by_row(|more| more);
        for ((own, [net, all]), weight) in own.iter_mut().zip(more).zip(&*weights.values()) {
            *own = [own[0] + weight * net, own[1] + weight * all];
        }
    }
}
