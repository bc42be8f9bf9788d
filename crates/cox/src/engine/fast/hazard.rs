//! The first layer: from each row's η to its risk score r = w·e^η, to S⁰ and the hazard d/S⁰ at
//! each event time, and back to the events that each row is expected to have.

use std::ops::Range;

use super::outliers::Outliers;
use crate::engine::ties::Efron;
use crate::engine::{Cohort, EventTimes, RiskSets};
use crate::numeric::matrix::add_scaled;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::running_sum::RunningSum;
use crate::numeric::simd::{self, vectorised};
use crate::risk::Exit;

/// Beyond this, products of e^η and its reciprocal sums could overflow.
pub const WIDEST_PREDICTOR: f64 = 200.0;
/// The most that cancellation may magnify the rounding errors of the likelihood.
pub const MOST_CANCELLATION: f64 = 1e5;
/// The most that one S⁰ may be outweighed by rows that were added to it and taken off again.
const WORST_CANCELLATION: f64 = 1e8;

/// Some consecutive rows of a layout. The fields are those of a [`Cohort`].
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    /// The place of the first.
    pub start: usize,
    pub exit: &'a [Exit],
    pub first: Option<&'a [u32]>,
    pub mass: Option<&'a [f64]>,
    pub competing: Option<&'a [f64]>,
}

impl<'a> Rows<'a> {
    /// Some rows of a cohort, given their own `mass`.
    pub fn of(cohort: &'a Cohort, mass: Option<&'a [f64]>, rows: Range<usize>) -> Self {
        Self {
            start: rows.start,
            first: cohort.spans.first.as_ref().map(|first| &first[rows.clone()]),
            competing: cohort.competing.as_ref().map(|weights| &weights[rows.clone()]),
            exit: &cohort.spans.exit[rows],
            mass,
        }
    }

    /// Turns each η into its risk score, and returns Σ w·η over the events. A row whose η is too
    /// wide or above `highest` gets a score of 0, and is added to `wide`.
    pub fn exponentiate(&self, eta: &mut [f64], highest: f64, wide: &mut Vec<Wide>) -> f64 {
        const AT_ONCE: usize = 256;
        let (mut terms, mut total) = ([0.0; AT_ONCE], 0.0);
        let is_inside = move |eta: f64| (eta >= -WIDEST_PREDICTOR) & (eta <= highest);
        vectorised!(for (start, eta) in (0..).step_by(AT_ONCE).zip(eta.chunks_mut(AT_ONCE)) {
            let (terms, exits) = (&mut terms[..eta.len()], &self.exit[start..][..eta.len()]);
            let (mut outside, mut bits) = (0u64, 0);
            for ((&eta, exit), term) in eta.iter().zip(exits).zip(&mut *terms) {
                outside |= u64::from(!is_inside(eta));
                bits |= eta.to_bits();
                *term = f64::from_bits(eta.to_bits() & (exit.bin() as u64 & 1).wrapping_neg());
            }
            let known = wide.len();
            for (i, &eta) in eta.iter().enumerate().take(if outside > 0 { AT_ONCE } else { 0 }) {
                if !is_inside(eta) && exits[i] != Exit::NEVER {
                    wide.push(Wide { place: self.start + start + i, eta });
                }
            }
            match bits {
                0 => eta.fill(1.0),
                _ => simd::exp_all(eta),
            }
            for (risk, &exit) in eta.iter_mut().zip(exits) {
                *risk = if exit == Exit::NEVER { 0.0 } else { *risk };
            }
            wide[known..].iter().for_each(|wide| eta[wide.place - self.start - start] = 0.0);
            if let Some(mass) = self.mass {
                for ((risk, term), mass) in eta.iter_mut().zip(&mut *terms).zip(&mass[start..]) {
                    *risk *= mass;
                    *term *= mass;
                }
            }
            total += simd::sum(terms);
        });
        total
    }
}

/// A row of a layout whose η is left out of the running sums.
pub struct Wide {
    pub place: usize,
    pub eta: f64,
}

/// The risk scores that come and go at each event time. Those of blocks of rows add up.
#[derive(Clone)]
pub struct S0Bins {
    /// Σ w·η over the events.
    pub numerators: f64,
    /// By [`Exit::bin`]: those that leave there.
    exits: Vec<f64>,
    /// By event time: those that are first at risk there.
    entries: Vec<f64>,
    /// By [`Exit::end`]: those of competing events, times their weights.
    competing: Vec<f64>,
}

impl S0Bins {
    pub fn new(times: usize, delayed: bool, competing: bool) -> Self {
        Self {
            numerators: 0.0,
            exits: vec![0.0; Exit::at(times, false).bin()],
            entries: vec![0.0; if delayed { times } else { 0 }],
            competing: vec![0.0; if competing { times + 1 } else { 0 }],
        }
    }

    pub fn of(Cohort { spans, competing, .. }: &Cohort) -> Self {
        Self::new(spans.n_event_times(), spans.first.is_some(), competing.is_some())
    }

    /// All the sums, always in one order.
    pub fn parts(&mut self) -> [&mut [f64]; 4] {
        let Self { numerators, exits, entries, competing } = self;
        [std::slice::from_mut(numerators), exits, entries, competing]
    }

    pub fn clear(&mut self) {
        self.parts().into_iter().for_each(|sums| sums.fill(0.0));
    }

    pub fn add(&mut self, rows: Rows<'_>, risk: &[f64]) {
        add_exits(rows.exit, risk, 0, &mut self.exits);
        self.add_others(rows, risk);
    }

    /// The same for all rows in order of exit, where those of each bin begin at `starts`.
    pub fn add_sorted(&mut self, rows: Rows<'_>, risk: &[f64], starts: &[u32]) {
        parallel::fill(&mut self.exits, 2 * GRAIN, |bins, sums| {
            let own = starts[bins.start] as usize..starts[bins.end] as usize;
            add_exits(&rows.exit[own.clone()], &risk[own], bins.start, sums);
        });
        self.add_others(rows, risk);
    }

    fn add_others(&mut self, rows: Rows<'_>, risk: &[f64]) {
        let [_, _, entries, competing] = self.parts();
        // Many rows add to the first event time, whose entries are never subtracted. Storing 0
        // there breaks what would be a long chain of additions.
        for (&first, risk) in rows.first.unwrap_or_default().iter().zip(risk) {
            entries[first as usize] += risk;
            entries[0] = 0.0;
        }
        for ((weight, exit), risk) in
            rows.competing.unwrap_or_default().iter().zip(rows.exit).zip(risk)
        {
            competing[exit.end()] += weight * risk;
        }
    }

    /// Moves the sums of `other` into these.
    pub fn absorb(&mut self, other: &mut Self) {
        for (own, other) in self.parts().into_iter().zip(other.parts()) {
            vectorised!(add_scaled(own, 1.0, other));
            other.fill(0.0);
        }
    }
}

/// Adds risk scores to the `sums` of the bins from `first` on.
fn add_exits(exits: &[Exit], risk: &[f64], first: usize, sums: &mut [f64]) {
    for (exits, risk) in exits.chunks(256).zip(risk.chunks(256)) {
        // Sorted rows come in long runs where follow-up ends at one time. Taken one by one, their
        // rounding errors would pile up.
        match exits.iter().all(|&exit| exit == exits[0]) {
            true => sums[exits[0].bin() - first] += simd::sum(risk),
            false => exits.iter().zip(risk).for_each(|(exit, r)| sums[exit.bin() - first] += r),
        }
    }
}

/// Sums and hazards by event time. The buffers are reused from one β to the next.
pub struct Hazard {
    /// Sweeping replaces each sum of exits by the cumulative hazard on leaving there, and each sum
    /// of competing events by Σ G·d/S⁰ from there on.
    pub bins: S0Bins,
    /// Once swept: the event times whose events are tied, in order, with Efron's averages.
    tied: Vec<(usize, Efron)>,
    pub outliers: Outliers,
    pub s0: Vec<f64>,
    /// By event time: the cumulative hazard before it.
    before: Vec<f64>,
}

/// What [`Hazard::sweep`] finds.
#[derive(Clone, Copy)]
pub struct Swept {
    pub log_likelihood: f64,
    /// By what factor subtracting the rows that have yet to enter magnifies rounding errors.
    pub cancellation: f64,
}

impl From<S0Bins> for Hazard {
    fn from(bins: S0Bins) -> Self {
        let (s0, before) = (vec![0.0; bins.exits.len() / 2 - 1], vec![0.0; bins.entries.len()]);
        Self { bins, tied: Vec::new(), outliers: Outliers::default(), s0, before }
    }
}

impl Hazard {
    pub fn new(cohort: &Cohort) -> Self {
        S0Bins::of(cohort).into()
    }

    /// Those of some event times whose events are tied, once swept.
    pub fn tied(&self, times: Range<usize>) -> &[(usize, Efron)] {
        let place = |end: usize| self.tied.partition_point(|&(t, _)| t < end);
        &self.tied[place(times.start)..place(times.end)]
    }

    /// Runs the sums back through each stratum, and the hazard forward. `None` if that loses too
    /// many digits.
    pub fn sweep(&mut self, times: &EventTimes) -> Option<Swept> {
        let S0Bins { numerators, exits, entries, competing } = &mut self.bins;
        if !numerators.is_finite() {
            return None;
        }
        let (mass, entries, uncensored) = (times.mass(), &entries[..], times.uncensored.as_deref());
        let exits = &mut exits.as_chunks_mut::<2>().0[1..];
        let (s0, before) = (&mut self.s0[..], &mut self.before[..]);
        let (mut lost, mut exposed, mut worst) = (0.0, 0.0, 1.0f64);
        self.tied.clear();
        for stratum in times.strata().rev().filter(|stratum| !stratum.is_empty()) {
            if let Some(uncensored) = uncensored {
                let mut staying = RunningSum::default();
                for t in stratum.clone() {
                    s0[t] = uncensored[t] * staying.value();
                    staying.add(competing[t + 1]);
                }
            }
            // Rounding errors would persist through the other event times, and add up in the score.
            let (mut running, mut cumulative, mut peak) =
                (RunningSum::default(), RunningSum::default(), 0.0f64);
            for t in stratum.clone().rev() {
                let [censored, events] = exits[t];
                running.add(censored + events);
                let sum = uncensored.map_or(running.value(), |_| running.value() + s0[t]);
                let (mut whole, mut outlying_events) = (sum, 0.0);
                s0[t] = sum;
                if self.outliers.count_at(t, sum) {
                    let joined = self.outliers.join(times, t, sum)?;
                    // Its logarithm is known already, so 1 stands in until the others are taken.
                    (whole, outlying_events, s0[t]) = (joined.s0, joined.events, 1.0);
                }
                // For now the bins hold this time's own hazard, and what a tied event is spared.
                let breslow = mass[t] / whole;
                exits[t] = [breslow, 0.0];
                if times.ties.matter(times.count[t]) {
                    let efron =
                        times.ties.average(times.count[t], events / whole + outlying_events);
                    exits[t] = [breslow * efron.hazard_factor(), breslow * efron.q_mean];
                    self.tied.push((t, efron));
                }
                if let Some(entered) = entries.get(t) {
                    peak = peak.max(sum);
                    let cancellation =
                        if sum > 0.0 || peak == 0.0 { peak / whole } else { f64::INFINITY };
                    lost += mass[t] * cancellation;
                    worst = worst.max(cancellation);
                    running.add(-entered);
                }
            }
            if let Some(uncensored) = uncensored {
                let mut to_come = RunningSum::default();
                for t in stratum.clone().rev() {
                    competing[t + 1] = to_come.value();
                    to_come.add(uncensored[t] * exits[t][0]);
                }
            }
            for t in stratum {
                if let Some(entered) = entries.get(t) {
                    before[t] = cumulative.value();
                    exposed += cumulative.value() * entered;
                }
                let [hazard, spared] = exits[t];
                cumulative.add(hazard);
                exits[t] = [cumulative.value(), cumulative.value() - spared];
            }
        }
        self.tied.reverse();
        let shrunk: f64 = self.tied.iter().map(|(t, efron)| mass[*t] * efron.log_shrink).sum();
        let mut log_likelihood = *numerators - (weighted_logs(mass, s0) + shrunk);
        for joined in &self.outliers.joined {
            log_likelihood -= mass[joined.t] * joined.log_s0;
            s0[joined.t] = joined.s0;
        }
        let cancellation = (lost.max(exposed) / times.total_mass).max(1.0);
        let holds = cancellation <= MOST_CANCELLATION && worst <= WORST_CANCELLATION;
        (holds && log_likelihood.is_finite()).then_some(Swept { log_likelihood, cancellation })
    }

    /// Fills in every risk set but for its means, once swept.
    pub fn describe(&self, times: &EventTimes, sets: &mut RiskSets) {
        let (logs, mass) = (&mut sets.breslow.log_weights, times.mass());
        vectorised!(logs.iter_mut().zip(&self.s0).for_each(|(log, &s0)| *log = -simd::ln(s0)));
        self.outliers.joined.iter().for_each(|joined| logs[joined.t] = -joined.log_s0);
        let heavy = logs.iter_mut().zip(mass).filter(|(_, mass)| **mass != 1.0);
        heavy.for_each(|(log, mass)| *log += mass.ln());
        self.tied.iter().for_each(|&(t, efron)| sets.set_tie(t, efron));
    }

    /// Writes each row's expected number of events, and its martingale residual, times its mass.
    pub fn expect(&self, rows: Rows<'_>, risk: &[f64], expected: &mut [f64], residual: &mut [f64]) {
        let (exits, before) = (&self.bins.exits[..], &self.before[..]);
        let pairs = expected.iter_mut().zip(rows.exit);
        match rows.first {
            None => pairs.for_each(|(expected, exit)| *expected = exits[exit.bin()]),
            Some(first) => pairs.zip(first).for_each(|((expected, exit), &first)| {
                *expected = exits[exit.bin()] - before[first as usize];
            }),
        }
        let competing = rows.competing.unwrap_or_default().iter().zip(rows.exit);
        for (expected, (weight, exit)) in expected.iter_mut().zip(competing) {
            *expected += weight * self.bins.competing[exit.end()];
        }
        vectorised!({
            for (residual, exit) in residual.iter_mut().zip(rows.exit) {
                *residual = f64::from(exit.is_event());
            }
            for (residual, mass) in residual.iter_mut().zip(rows.mass.unwrap_or_default()) {
                *residual *= mass;
            }
            for ((expected, residual), risk) in expected.iter_mut().zip(residual).zip(risk) {
                *expected *= risk;
                *residual -= *expected;
            }
        });
    }
}

/// Σ w·ln x.
fn weighted_logs(weights: &[f64], values: &[f64]) -> f64 {
    const AT_ONCE: usize = 128;
    let of_part = |part: Range<usize>| {
        let (mut terms, mut total) = ([0.0; AT_ONCE], 0.0);
        let blocks = weights[part.clone()].chunks(AT_ONCE).zip(values[part].chunks(AT_ONCE));
        vectorised!(for (weights, values) in blocks {
            for ((term, weight), &value) in terms.iter_mut().zip(weights).zip(values) {
                *term = weight * simd::ln(value);
            }
            total += simd::sum(&terms[..values.len()]);
        });
        total
    };
    parallel::reduce(parallel::parts(values.len(), GRAIN), of_part, |a, b| a + b).unwrap_or(0.0)
}
