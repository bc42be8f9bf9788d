//! Residuals from running totals of the hazard, a block of rows at a time.

use std::hint::select_unpredictable;

use super::terms::{EventTerms, Terms, combine};
use super::{Block, Row, Scores};
use crate::numeric::simd::{self, vectorised};
use crate::risk::Exit;

/// The most events that may be expected of a row before its entry, and subtracted.
const MOST_SUBTRACTED: f64 = 1e3;

impl Scores<'_> {
    /// Where the totals would lose digits, `expected` stays NaN.
    pub(super) fn by_totals(&self, block: &Block<'_>, out: &mut [f64], expected: &mut [f64]) {
        let (running, first) = (self.running(), self.cohort.spans.first.as_ref());
        let (spans, breslow, len) = (&self.cohort.spans, &self.sets.breslow, block.rows.len());
        let (has_ties, delayed) = (self.sets.has_ties(), spans.first.is_some());
        let exits = &spans.exit[block.rows.clone()];
        // Each row's last event time, and the one before its first. Any serves where there is none.
        let last = |exit: Exit| exit.end().saturating_sub(1);
        // Rows without an event all use the first event time for it, which then stays in cache.
        let of_event = |exit: Exit| last(exit) * usize::from(exit.is_event());
        let before =
            |i: usize| first.map_or(0, |first| first[block.rows.start + i].max(1) as usize - 1);

        let mut hazards = vec![0.0; 3 * len];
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
        for (logs, is_used) in [(through, true), (unexposed, delayed), (own, has_ties)] {
            vectorised!(for log in &mut logs[..if is_used { len } else { 0 }] {
                let hazard = if *log <= 700.0 { simd::exp(*log) } else { f64::NAN };
                *log = if *log < -700.0 { 0.0 } else { hazard };
            });
        }

        let (hazards, mut terms) = (&hazards[..], Vec::with_capacity(len));
        for (place, (&exit, expected)) in exits.iter().zip(expected).enumerate() {
            let (through, unexposed, own) =
                (hazards[place], hazards[len + place], hazards[2 * len + place]);
            let (t, tie) = (of_event(exit), self.sets.tie_place(of_event(exit)));
            let observed = f64::from(exit.is_event()) * self.multiplier(t);
            let event = EventTerms::new(&self.sets.efron[tie], observed, own);
            if unexposed <= MOST_SUBTRACTED {
                *expected = through - unexposed - event.spared;
            }
            let means =
                [(event.of_deviation, t), (-through, last(exit)), (unexposed, before(place))];
            terms.push(Terms { place, shift: (event.of_shift, tie), means });
        }
        let tables = [&breslow.vectors[..], &running.vectors, &running.vectors];
        match delayed {
            true => combine::<3>(block, &terms, tables, &self.sets.shifts, out),
            false => combine::<2>(block, &terms, tables, &self.sets.shifts, out),
        }
    }
}
