//! Each row's expected events and score residual (Therneau and Grambsch, 2000, chapter 4).
//!
//! The residual is δ(x − x̄) − Σ e^η h (x − x̄) over the row's event times. Running totals of the
//! hazard h and of its mean give that sum in O(p); a row for which their difference would cancel
//! gets it from a pyramid of merged hazards instead. Where the risk sets lie too far apart to share
//! a centre, every row gets it from the [`Stable`] form.

mod block;
mod rounding;
mod terms;

use std::borrow::Cow;
use std::hint::select_unpredictable;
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
use crate::numeric::simd::{self, prefetch, prefetch_row, vectorised};
use crate::numeric::sort;
use crate::risk::Exit;

/// The most events that may be expected of a row before its entry, and subtracted.
const MOST_SUBTRACTED: f64 = 1e3;

/// Residuals are for one unit of a row's mass.
pub struct Scores<'a> {
    pub cohort: &'a Cohort,
    pub sets: &'a RiskSets,
    multipliers: Option<&'a [f64]>,
    origin: Centre,
    stable: Option<Stable<'a>>,
    running: OnceLock<Weighted>,
    pyramid: OnceLock<Pyramid>,
    uncensored: Option<&'a [f64]>,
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
        let uncensored = times.uncensored.as_deref();
        Self { multipliers, stable, uncensored, ..Self::of_some_rows(cohort, sets) }
    }

    /// For some of the rows that `sets` were summed from. Those sums kept their digits, so the
    /// stable form, which needs every row, is not called for.
    pub fn of_some_rows(cohort: &'a Cohort, sets: &'a RiskSets) -> Self {
        let (mut origin, running, pyramid) =
            (cohort.design.origin(), OnceLock::new(), OnceLock::new());
        sets.centres.shared().iter().for_each(|centre| origin.columns.copy_from_slice(centre));
        Self {
            cohort,
            sets,
            multipliers: None,
            origin,
            running,
            pyramid,
            stable: None,
            uncensored: None,
            to_come: OnceLock::new(),
        }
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
        self.by_totals(self.running(), block, out, &mut expected);
        for (place, expected) in expected.iter_mut().enumerate().filter(|(_, e)| e.is_nan()) {
            *expected =
                self.without_subtracting(&block.row(place), &mut out[place * width..][..width]);
        }
        for place in competing.into_iter().map(|place| place as usize) {
            let (row, to_come) = (block.row(place), self.to_come());
            let next = self.exit(&row).end();
            if let Some(weights) =
                self.cohort.competing.as_ref().filter(|_| next < spans.starts[row.stratum + 1])
            {
                let later = weights[row.index] * (row.eta + to_come.log_weights[next]).exp();
                add_deviation(
                    &mut out[place * width..][..width],
                    -later,
                    row.x,
                    to_come.vector(next),
                );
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
            let logs = hazards.log_weights.iter_mut().zip(self.uncensored.unwrap_or_default());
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

    /// The residuals from running totals. Where those would lose digits, `expected` stays NaN.
    fn by_totals(
        &self,
        running: &Weighted,
        block: &Block<'_>,
        out: &mut [f64],
        expected: &mut [f64],
    ) {
        let (spans, breslow, len) = (&self.cohort.spans, &self.sets.breslow, block.rows.len());
        let (has_ties, delayed) = (self.sets.has_ties(), spans.first.is_some());
        let exits = &spans.exit[block.rows.clone()];
        // Each row's last event time, and the one before its first. Any event time serves where there is none.
        let last = |exit: Exit| exit.end().saturating_sub(1);
        // Rows without an event all use the first event time for it, which then stays in cache.
        let of_event = |exit: Exit| last(exit) * usize::from(exit.is_event());
        let before = |place: usize| {
            spans
                .first
                .as_ref()
                .map_or(0, |first| first[block.rows.start + place].saturating_sub(1) as usize)
        };

        let mut hazards = vec![f64::NEG_INFINITY; 3 * len];
        let (through, rest) = hazards.split_at_mut(len);
        let (unexposed, own) = rest.split_at_mut(len);
        for ((through, &exit), eta) in through.iter_mut().zip(exits).zip(block.eta) {
            let log = eta + running.log_weights[last(exit)];
            *through = if exit == Exit::NEVER { f64::NEG_INFINITY } else { log };
        }
        for ((own, &exit), eta) in own.iter_mut().zip(exits).zip(block.eta).filter(|_| has_ties) {
            let log = eta + breslow.log_weights[of_event(exit)];
            *own = select_unpredictable(exit.is_event(), log, f64::NEG_INFINITY);
        }
        for (place, unexposed) in unexposed.iter_mut().enumerate().filter(|_| delayed) {
            let Row { index, stratum, eta, .. } = block.row(place);
            let is_late = self.cohort.span(index, stratum).start > spans.starts[stratum];
            let log = eta + running.log_weights[before(place)];
            *unexposed = if is_late { log } else { f64::NEG_INFINITY };
        }
        vectorised!(for log in &mut hazards {
            let hazard = if *log <= 700.0 { simd::exp(*log) } else { f64::NAN };
            *log = if *log < -700.0 { 0.0 } else { hazard };
        });

        let (hazards, mut terms) = (&hazards[..], Vec::with_capacity(len));
        for (place, (&exit, expected)) in exits.iter().zip(expected).enumerate() {
            let (through, unexposed, own) =
                (hazards[place], hazards[len + place], hazards[2 * len + place]);
            let (t, tie) = (of_event(exit), self.sets.tie_place(of_event(exit)));
            let event = EventTerms::new(
                &self.sets.efron[tie],
                f64::from(exit.is_event()) * self.multiplier(t),
                own,
            );
            if unexposed <= MOST_SUBTRACTED {
                *expected = through - unexposed - event.spared;
            }
            terms.push(Terms {
                place,
                shift: (event.of_shift, tie),
                means: [
                    (event.of_deviation, t),
                    (-through, last(exit)),
                    (unexposed, before(place)),
                ],
            });
        }
        let tables = [&breslow.vectors[..], &running.vectors, &running.vectors];
        match delayed {
            true => combine::<3>(block, &terms, tables, &self.sets.shifts, out),
            false => combine::<2>(block, &terms, tables, &self.sets.shifts, out),
        }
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
            let terms: Vec<_> = terms.collect();
            combine::<1>(
                block,
                &terms,
                [&breslow.vectors; 3],
                &self.sets.shifts,
                &mut out[start..],
            );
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

    /// Writes −Σ e^η h (x − x̄) over `event times`, and returns ln Σ e^η h.
    fn log_exposure(&self, row: &Row<'_>, times: Range<usize>, out: &mut [f64]) -> f64 {
        let pyramid =
            self.pyramid.get_or_init(|| Pyramid::new(self.sets.hazards(self.multipliers)));
        let log = row.eta + pyramid.sum(times, out);
        let expected = log.exp();
        out.iter_mut().zip(row.x).for_each(|(out, x)| *out = expected * (*out - x));
        log
    }
}
