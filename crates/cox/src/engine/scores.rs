//! Each row's expected events and score residual (Therneau and Grambsch, 2000, chapter 4).
//!
//! The residual is δ(x − x̄) − Σ e^η h (x − x̄) over the row's event times. Running totals of the
//! hazard h and of its mean give that sum in O(p); a row for which their difference would cancel
//! gets it from a pyramid of merged hazards instead. Where the risk sets lie too far apart to share
//! a centre, every row gets it from the [`Stable`] form.

mod block;
mod rounding;
mod terms;
mod totals;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use self::block::{Block, Reader, Row};
use self::terms::{EventTerms, Terms, combine};
use super::risk_sets::{RiskSets, add_deviation};
use super::stable::{Points, Stable};
use super::{Cohort, EventTimes};
use crate::data::{Centre, all_influences};
use crate::numeric::log_sums::{Pyramid, Weighted};
use crate::numeric::matrix::add_scaled;
use crate::numeric::simd::{prefetch, prefetch_row};
use crate::numeric::sort;
use crate::risk::Exit;

/// Residuals are for one unit of a row's mass.
pub struct Scores<'a> {
    pub cohort: &'a Cohort,
    pub sets: &'a RiskSets,
    multipliers: Option<&'a [f64]>,
    origin: Centre,
    stable: Option<Stable<'a>>,
    running: OnceLock<Weighted>,
    pyramid: OnceLock<Pyramid>,
    times: &'a EventTimes,
    to_come: OnceLock<Weighted>,
}

impl<'a> Scores<'a> {
    /// `multipliers`, which may not be negative, weight each event time's part of a residual.
    pub fn new(
        cohort: &'a Cohort,
        times: &'a EventTimes,
        sets: &'a RiskSets,
        multipliers: Option<&'a [f64]>,
    ) -> Self {
        let stable = rounding::spoils(cohort, sets).then(|| {
            let (scaled, points) =
                (multipliers.map(|m| times.scaled(m)), Points::new(cohort, times, &cohort.design));
            Stable::new(cohort, scaled.as_ref().unwrap_or(times), Cow::Owned(points), &sets.beta)
        });
        Self { stable, ..Self::of_some_rows(cohort, times, sets, multipliers) }
    }

    /// For some of the rows that `sets` were summed from. Those sums kept their digits, so the
    /// stable form, which needs every row, is not called for.
    pub fn of_some_rows(
        cohort: &'a Cohort,
        times: &'a EventTimes,
        sets: &'a RiskSets,
        multipliers: Option<&'a [f64]>,
    ) -> Self {
        let (mut origin, (running, pyramid, to_come)) =
            (cohort.design.origin(), Default::default());
        sets.centres.shared().iter().for_each(|centre| origin.columns.copy_from_slice(centre));
        Self { cohort, times, sets, multipliers, origin, stable: None, running, pyramid, to_come }
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self)
    }

    /// A function that writes the score residuals of a block of rows, row after row.
    pub fn filler(&self) -> impl FnMut(Range<usize>, &mut [f64]) {
        let mut reader = self.reader();
        move |rows, out| _ = self.residuals(&reader.read(rows), out)
    }

    /// Every row's score residual, row after row.
    pub fn all(&self) -> Vec<f64> {
        all_influences(self.cohort.design.len, self.sets.beta.len(), || self.filler())
    }

    /// Writes the rows' score residuals into `out`, if the risk sets have their means. Returns the
    /// rows' expected numbers of events.
    pub fn residuals(&self, block: &Block<'_>, out: &mut [f64]) -> Vec<f64> {
        let (spans, width) = (&self.cohort.spans, self.sets.breslow.width);
        let mut expected = vec![f64::NAN; block.rows.len()];
        if let Some(stable) = &self.stable {
            for (place, row) in block.rows.clone().enumerate() {
                let multiplier = self.multiplier(spans.exit[row].end().saturating_sub(1));
                expected[place] =
                    stable.residual(row, multiplier, &mut out[place * width..][..width]).exp();
            }
            return expected;
        }
        let competing = self.competing(block);
        for &place in &competing {
            let (to_come, next) =
                (self.to_come(), spans.exit[block.rows.start + place as usize].end());
            prefetch(&to_come.log_weights, next);
            prefetch_row(&to_come.vectors, next, width);
        }
        self.by_totals(block, out, &mut expected);
        for (place, expected) in expected.iter_mut().enumerate().filter(|(_, e)| e.is_nan()) {
            *expected =
                self.without_subtracting(&block.row(place), &mut out[place * width..][..width]);
        }
        let weights = self.cohort.competing.as_deref().unwrap_or_default();
        for place in competing.into_iter().map(|place| place as usize) {
            let (row, out) = (block.row(place), &mut out[place * width..][..width]);
            let (to_come, next) = (self.to_come(), self.exit(&row).end());
            if next < spans.starts[row.stratum + 1] {
                let later = weights[row.index] * (row.eta + to_come.log_weights[next]).exp();
                add_deviation(out, -later, row.x, to_come.vector(next));
                expected[place] += later;
            }
        }
        expected
    }

    /// The cumulative hazard at each event time, with its mean of x̄. It is found on first use.
    pub fn running(&self) -> &Weighted {
        // Nothing in here may be parallel: a waiting thread could take up a task that needs it.
        self.running.get_or_init(|| {
            let mut running = self.sets.hazards(self.multipliers);
            self.cohort.spans.strata().for_each(|times| running.accumulate(times));
            running
        })
    }

    /// Likewise Σ G·h from each event time on, for rows that have had a competing event.
    #[inline]
    pub fn to_come(&self) -> &Weighted {
        self.to_come.get_or_init(|| {
            let mut hazards = self.sets.hazards(self.multipliers);
            let logs = hazards.log_weights.iter_mut().zip(self.times.uncensored.iter().flatten());
            logs.for_each(|(log, g)| *log += g.ln());
            self.cohort.spans.strata().for_each(|times| hazards.accumulate(times.rev()));
            hazards
        })
    }

    /// The places in a block of the rows that have a competing event.
    pub fn competing(&self, block: &Block<'_>) -> Vec<u32> {
        let weights =
            self.cohort.competing.as_ref().map_or(&[][..], |all| &all[block.rows.clone()]);
        sort::places_where(weights.len(), |place| weights[place] > 0.0)
    }

    /// Writes a row's score residual into `out`, and returns its expected number of events.
    fn without_subtracting(&self, row: &Row<'_>, out: &mut [f64]) -> f64 {
        let times = self.cohort.span(row.index, row.stratum);
        let Some(last) = times.clone().last() else {
            out.fill(0.0);
            return 0.0;
        };
        let expected = self.log_exposure(row, times, out).exp();
        if !self.exit(row).is_event() {
            return expected;
        }
        let (tied, shift) = self.sets.tie_or_zeros(last);
        let hazard = self.sets.tie(last).map_or(0.0, |_| self.at_exit(row, 0.0, &mut []).exp());
        let terms = EventTerms::new(tied, self.multiplier(last), hazard);
        self.at_exit(row, terms.of_deviation, out);
        add_scaled(out, terms.of_shift, shift);
        expected - terms.spared
    }

    #[inline(always)]
    fn multiplier(&self, t: usize) -> f64 {
        self.multipliers.map_or(1.0, |multipliers| multipliers[t])
    }

    #[inline(always)]
    fn exit(&self, row: &Row<'_>) -> Exit {
        self.cohort.spans.exit[row.index]
    }

    /// The logarithm of a row's expected number of events, however small. For scores that have
    /// no multipliers, of a cohort without competing events.
    pub fn log_expected(&self, row: &Row<'_>) -> f64 {
        if let Some(stable) = &self.stable {
            return stable.residual(row.index, 1.0, &mut []);
        }
        let times = self.cohort.span(row.index, row.stratum);
        let log = self.log_exposure(row, times.clone(), &mut []);
        match self.exit(row).is_event().then(|| self.sets.tie(times.end - 1)).flatten() {
            Some((tied, _)) => {
                log + (-tied.q_mean * (self.at_exit(row, 0.0, &mut []) - log).exp()).ln_1p()
            }
            None => log,
        }
    }

    /// Appends the Schoenfeld residuals of a block's events to `out`, and returns their rows.
    pub fn schoenfeld(&self, block: &Block<'_>, out: &mut Vec<f64>) -> Vec<usize> {
        let (exits, breslow) = (&self.cohort.spans.exit[block.rows.clone()], &self.sets.breslow);
        let events = sort::places_where(exits.len(), |place| exits[place].is_event());
        let events: Vec<usize> = events.into_iter().map(|place| place as usize).collect();
        let start = out.len();
        out.resize(start + events.len() * block.width, 0.0);
        if let Some(stable) = &self.stable {
            for (&place, out) in events.iter().zip(out[start..].chunks_mut(block.width.max(1))) {
                stable.add_schoenfeld(block.rows.start + place, 1.0, out);
            }
        } else {
            let terms = events.iter().map(|&place| {
                let t = exits[place].end() - 1;
                let tie = self.sets.tie_place(t);
                Terms { place, shift: (-self.sets.efron[tie].q_mean, tie), means: [(1.0, t); 3] }
            });
            let (terms, out) = (Vec::from_iter(terms), &mut out[start..]);
            combine::<1>(block, &terms, [&breslow.vectors; 3], &self.sets.shifts, out);
        }
        events.into_iter().map(|place| block.rows.start + place).collect()
    }

    /// Adds `factor` times x − x̄ at the row's last event time, and returns ln(e^η d/S⁰) there.
    #[inline(always)]
    fn at_exit(&self, row: &Row<'_>, factor: f64, out: &mut [f64]) -> f64 {
        let (t, breslow) = (self.exit(row).end() - 1, &self.sets.breslow);
        add_deviation(out, factor, row.x, breslow.vector(t));
        row.eta + breslow.log_weights[t]
    }

    /// Writes −Σ e^η h (x − x̄) over `times`, and returns ln Σ e^η h.
    fn log_exposure(&self, row: &Row<'_>, times: Range<usize>, out: &mut [f64]) -> f64 {
        let pyramid =
            self.pyramid.get_or_init(|| Pyramid::new(self.sets.hazards(self.multipliers)));
        let log = row.eta + pyramid.sum(times, out);
        let expected = log.exp();
        out.iter_mut().zip(row.x).for_each(|(out, x)| *out = expected * (*out - x));
        log
    }
}
