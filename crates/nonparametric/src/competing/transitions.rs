//! The mass at risk, and the mass that ends in each cause, at every exit time.

use std::ops::Range;

use super::census::Census;
use crate::data::Sample;
use crate::error::Result;
use crate::risk::Ledger;

/// A row for each time at which a stratum has an event or a censoring, in order of stratum and time.
pub struct Transitions {
    /// Where each stratum's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    pub time: Vec<f64>,
    n_risk: Vec<f64>,
    /// Row after row, the mass of each cause asked for.
    by_cause: Vec<f64>,
    n_event: Vec<f64>,
    n_causes: usize,
    /// One for each stratum.
    pub censuses: Vec<Census>,
}

/// What happens at one time, as one cause sees it.
#[derive(Clone, Copy)]
pub struct Step {
    pub n_risk: f64,
    /// The mass that has an event of any cause.
    pub n_event: f64,
    /// The mass that has this cause.
    pub n_own: f64,
    /// Survival from all causes just before.
    pub before: f64,
    /// The same just after.
    pub survival: f64,
    /// The cause's cumulative incidence just after.
    pub incidence: f64,
}

impl Transitions {
    /// Keeps apart the causes with the given `codes`.
    pub fn new(sample: &Sample, codes: &[usize]) -> Result<Self> {
        let ledger = Ledger::new(sample)?;
        let len = ledger.n_moments();
        let n_causes = codes.len();
        let mut places = [None; 256];
        codes.iter().enumerate().for_each(|(place, &code)| places[code] = Some(place));
        let mut table = Self {
            starts: vec![len; ledger.n_strata() + 1],
            time: vec![0.0; len],
            n_risk: vec![0.0; len],
            by_cause: vec![0.0; len * n_causes],
            n_event: vec![0.0; len],
            n_causes,
            censuses: vec![Census::new(sample); ledger.n_strata()],
        };
        let (residue, at_zero) =
            (least_mass(sample) / 2.0, crate::risk::counts_entries_at_zero(sample));
        let mut row = len;
        for stratum in (0..ledger.n_strata()).rev() {
            ledger.sweep(stratum, |moment, at_risk| {
                table.censuses[stratum].note(moment, at_risk[0], residue, at_zero);
                if !moment.marks().any(|mark| mark.is_event() | mark.is_censoring()) {
                    return;
                }
                row -= 1;
                let mut events = 0.0;
                for mark in moment.marks().filter(|mark| mark.is_event()) {
                    events += mark.mass;
                    if let Some(place) = places[mark.cause()] {
                        table.by_cause[row * n_causes + place] += mark.mass;
                    }
                }
                table.time[row] = moment.time;
                table.n_event[row] = events;
                table.n_risk[row] = if at_risk[0] - events < residue { events } else { at_risk[0] };
            });
            table.starts[stratum] = row;
        }
        table.starts.iter_mut().for_each(|start| *start -= row);
        for column in [&mut table.time, &mut table.n_risk, &mut table.n_event] {
            column.drain(..row);
        }
        table.by_cause.drain(..row * n_causes);
        Ok(table)
    }

    pub fn n_strata(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows(&self, stratum: usize) -> Range<usize> {
        self.starts[stratum]..self.starts[stratum + 1]
    }

    /// The time at which everyone at risk in a stratum has an event, if there is one.
    pub fn exhausted(&self, stratum: usize) -> Option<f64> {
        self.rows(stratum).find(|&row| self.n_event[row] == self.n_risk[row]).map(|r| self.time[r])
    }

    /// The Aalen-Johansen estimate at each of a stratum's rows, for the cause at `place`.
    #[inline(always)]
    pub fn steps(&self, stratum: usize, place: usize) -> impl Iterator<Item = Step> {
        let (mut survival, mut incidence, mut alone) = (1.0, 0.0, true);
        self.rows(stratum).map(move |row| {
            let (n_risk, n_event) = (self.n_risk[row], self.n_event[row]);
            let (n_own, before) = (self.by_cause[row * self.n_causes + place], survival);
            survival *= (n_risk - n_event) / n_risk;
            alone &= n_own == n_event || before == 0.0;
            // A sum that should end at 1 would miss it by rounding.
            let complete = alone && survival == 0.0;
            incidence = if complete { 1.0 } else { incidence + before * (n_own / n_risk) };
            Step { n_risk, n_event, n_own, before, survival, incidence: incidence.min(1.0) }
        })
    }
}

/// A risk set that seems to hold much less than this holds only rounding error.
fn least_mass(sample: &Sample) -> f64 {
    sample.mass.as_ref().map_or(1.0, |mass| mass.profile().min)
}
