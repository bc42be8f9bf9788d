//! Each row's expected events and score residual (Therneau and Grambsch, 2000, chapter 4).
//!
//! The residual is δ(x − x̄) − Σ e^η h (x − x̄) over the row's steps. Running totals of the hazard h
//! and of its mean give that sum in O(p); a row for which their difference would cancel gets it
//! from a pyramid of merged steps instead. Where the risk sets lie too far apart to share a
//! centre, every row gets it from [`anchored`] sums.

mod anchored;
mod block;
mod terms;

use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::OnceLock;

use self::anchored::Anchored;
use self::block::{Block, Reader, Row};
use self::terms::{EventTerms, Terms, combine};
use super::risk_sets::{RiskSets, add_deviation};
use crate::data::{Centre, Design, Sample};
use crate::numeric::log_sums::{Pyramid, Weighted};
use crate::numeric::matrix::add_scaled;
use crate::numeric::simd::{self, vectorised};
use crate::risk::{Exit, Spans};

/// The most events that may be expected of a row before its entry, and subtracted.
const MOST_SUBTRACTED: f64 = 1e3;

/// The rows of a fit.
#[derive(Clone, Copy)]
pub struct Fitted<'a> {
    pub sample: &'a Sample,
    pub design: &'a Design,
    pub spans: &'a Spans,
}

impl Fitted<'_> {
    /// The steps at which a row of some stratum is at risk.
    #[inline(always)]
    fn steps(&self, row: usize, stratum: usize) -> Range<usize> {
        let (spans, end) = (self.spans, self.spans.exit[row].end());
        let first = spans.first.as_ref().map_or(spans.starts[stratum], |first| first[row] as usize);
        first.min(end)..end
    }
}

pub struct Scores<'a> {
    fitted: Fitted<'a>,
    sets: &'a RiskSets,
    beta: &'a [f64],
    multipliers: Option<&'a [f64]>,
    origin: Centre,
    anchored: Option<Anchored<'a>>,
    running: OnceLock<Weighted>,
    pyramid: OnceLock<Pyramid>,
}

impl<'a> Scores<'a> {
    /// `multipliers`, which may not be negative, weight each step's part of a residual.
    pub fn new(
        fitted: Fitted<'a>,
        sets: &'a RiskSets,
        beta: &'a [f64],
        multipliers: Option<&'a [f64]>,
    ) -> Self {
        let is_needed = anchored::is_needed(fitted, sets);
        let anchored = is_needed.then(|| Anchored::new(fitted, sets, beta, multipliers));
        Self { multipliers, anchored, ..Self::of_some_rows(fitted, sets, beta) }
    }

    /// For some of the rows that `sets` were summed from. Those sums kept their digits, so the
    /// anchored form, which needs every row, is not called for.
    pub fn of_some_rows(fitted: Fitted<'a>, sets: &'a RiskSets, beta: &'a [f64]) -> Self {
        let (mut origin, running, pyramid) =
            (fitted.design.origin(), OnceLock::new(), OnceLock::new());
        sets.centres.shared().iter().for_each(|centre| origin.columns.copy_from_slice(centre));
        Self { fitted, sets, beta, multipliers: None, origin, running, pyramid, anchored: None }
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self)
    }

    /// A function that writes the score residuals of a block of rows, row after row.
    pub fn filler(&self) -> impl FnMut(Range<usize>, &mut [f64]) {
        let mut reader = self.reader();
        move |rows, out| _ = self.residuals(&reader.read(rows), out)
    }

    /// Writes the rows' score residuals into `out`, if the risk sets have their means. Returns the
    /// rows' expected numbers of events.
    pub fn residuals(&self, block: &Block<'_>, out: &mut [f64]) -> Vec<f64> {
        let (len, width) = (block.rows.len(), self.sets.breslow.width);
        let mut expected = vec![f64::NAN; len];
        if self.anchored.is_none() {
            // Nothing in here may be parallel: a waiting thread could take up a task that needs it.
            let running = self.running.get_or_init(|| {
                let mut running = self.sets.hazards(self.multipliers);
                self.fitted.spans.strata().for_each(|steps| running.accumulate(steps));
                running
            });
            self.by_totals(running, block, out, &mut expected);
        }
        for (place, expected) in expected.iter_mut().enumerate().filter(|(_, e)| e.is_nan()) {
            *expected =
                self.without_subtracting(&block.row(place), &mut out[place * width..][..width]);
        }
        expected
    }

    /// The residuals from running totals. Where those would lose digits, `expected` stays NaN.
    fn by_totals(
        &self,
        running: &Weighted,
        block: &Block<'_>,
        out: &mut [f64],
        expected: &mut [f64],
    ) {
        let (spans, breslow, len) = (self.fitted.spans, &self.sets.breslow, block.rows.len());
        let (has_ties, delayed) = (self.sets.has_ties(), spans.first.is_some());
        let exits = &spans.exit[block.rows.clone()];
        // Each row's last step, and the one before its first. Any step serves where there is none.
        let last = |exit: Exit| exit.end().saturating_sub(1);
        // Rows without an event all use the first step for it, which then stays in cache.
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
            let is_late = self.fitted.steps(index, stratum).start > spans.starts[stratum];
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
            let (step, tie) = (of_event(exit), self.sets.tie_place(of_event(exit)));
            let event = EventTerms::new(
                &self.sets.tied[tie],
                f64::from(exit.is_event()) * self.multiplier(step),
                own,
            );
            if unexposed <= MOST_SUBTRACTED {
                *expected = through - unexposed - event.relief;
            }
            terms.push(Terms {
                place,
                tilt: (event.of_tilt, tie),
                means: [
                    (event.of_deviation, step),
                    (-through, last(exit)),
                    (unexposed, before(place)),
                ],
            });
        }
        let tables = [&breslow.vectors[..], &running.vectors, &running.vectors];
        match delayed {
            true => combine::<3>(block, &terms, tables, &self.sets.tilts, out),
            false => combine::<2>(block, &terms, tables, &self.sets.tilts, out),
        }
    }

    /// Writes a row's score residual into `out`, and returns its expected number of events.
    fn without_subtracting(&self, row: &Row<'_>, out: &mut [f64]) -> f64 {
        let steps = self.fitted.steps(row.index, row.stratum);
        let Some(last) = steps.clone().last() else {
            out.fill(0.0);
            return 0.0;
        };
        let expected = self.log_exposure(row, steps, out).exp();
        if !self.exit(row).is_event() {
            return expected;
        }
        let (tied, tilt) = self.sets.tie_or_zeros(last);
        let hazard = self.sets.tie(last).map_or(0.0, |_| self.at_exit(row, 0.0, &mut []).exp());
        let terms = EventTerms::new(tied, self.multiplier(last), hazard);
        self.at_exit(row, terms.of_deviation, out);
        add_scaled(out, terms.of_tilt, tilt);
        expected - terms.relief
    }

    #[inline(always)]
    fn multiplier(&self, step: usize) -> f64 {
        self.multipliers.map_or(1.0, |multipliers| multipliers[step])
    }

    #[inline(always)]
    fn exit(&self, row: &Row<'_>) -> Exit {
        self.fitted.spans.exit[row.index]
    }

    /// The logarithm of a row's expected number of events, however small. For scores that have
    /// no multipliers.
    pub fn log_expected(&self, row: &Row<'_>) -> f64 {
        let steps = self.fitted.steps(row.index, row.stratum);
        let log = self.log_exposure(row, steps.clone(), &mut []);
        match self.exit(row).is_event().then(|| self.sets.tie(steps.end - 1)).flatten() {
            Some((tied, _)) => {
                log + (-tied.q_mean * (self.at_exit(row, 0.0, &mut []) - log).exp()).ln_1p()
            }
            None => log,
        }
    }

    /// Appends the Schoenfeld residuals of a block's events to `out`, and returns their rows.
    pub fn schoenfeld(&self, block: &Block<'_>, out: &mut Vec<f64>) -> Vec<usize> {
        let (exits, breslow) = (&self.fitted.spans.exit[block.rows.clone()], &self.sets.breslow);
        let (mut events, mut len) = (vec![0; exits.len()], 0);
        for (place, exit) in exits.iter().enumerate() {
            events[len] = place;
            len += usize::from(exit.is_event());
        }
        events.truncate(len);
        let terms = events.iter().map(|&place| {
            let step = exits[place].end() - 1;
            let (tie, factor) = (self.sets.tie_place(step), f64::from(self.anchored.is_none()));
            Terms { place, tilt: (-self.sets.tied[tie].q_mean, tie), means: [(factor, step); 3] }
        });
        let (terms, start): (Vec<_>, _) = (terms.collect(), out.len());
        out.resize(start + len * block.width, 0.0);
        combine::<1>(block, &terms, [&breslow.vectors; 3], &self.sets.tilts, &mut out[start..]);
        if self.anchored.is_some() {
            for (&place, out) in events.iter().zip(out[start..].chunks_mut(block.width.max(1))) {
                self.at_exit(&block.row(place), 1.0, out);
            }
        }
        events.into_iter().map(|place| block.rows.start + place).collect()
    }

    /// Adds `factor` times x − x̄ at the row's last step, and returns ln(e^η d/S) there.
    #[inline(always)]
    fn at_exit(&self, row: &Row<'_>, factor: f64, out: &mut [f64]) -> f64 {
        let (step, breslow) = (self.exit(row).end() - 1, &self.sets.breslow);
        if let Some(anchored) = &self.anchored {
            return anchored.at_step(row.index, step, factor, out);
        }
        add_deviation(out, factor, row.x, breslow.vector(step));
        row.eta + breslow.log_weights[step]
    }

    /// Writes −Σ e^η h (x − x̄) over `steps`, and returns ln Σ e^η h.
    fn log_exposure(&self, row: &Row<'_>, steps: Range<usize>, out: &mut [f64]) -> f64 {
        if let Some(anchored) = &self.anchored {
            return anchored.exposure(row.index, steps, out);
        }
        let pyramid =
            self.pyramid.get_or_init(|| Pyramid::new(self.sets.hazards(self.multipliers)));
        let log = row.eta + pyramid.sum(steps, out);
        let expected = log.exp();
        out.iter_mut().zip(row.x).for_each(|(out, x)| *out = expected * (*out - x));
        log
    }
}
