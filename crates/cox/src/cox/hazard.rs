//! The scalar half of the fast likelihood: from each row's risk r = w·e^η to each step's sum S,
//! and on to the cumulative hazard that each row is exposed to.

use std::ops::Range;

use super::ties::{Tied, Ties};
use crate::data::Sample;
use crate::numeric::matrix::add_scaled;
use crate::numeric::running_sum::RunningSum;
use crate::numeric::simd::{self, vectorised};
use crate::risk::{Exit, Spans};

/// Beyond this, products of e^η and its reciprocal sums could overflow.
const WIDEST_PREDICTOR: f64 = 200.0;
/// The most that one step's sum may be outweighed by rows that were added to it and taken off again.
const WORST_STEP_LOSS: f64 = 1e8;

/// What happens at each step, whatever β is.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Steps {
    /// Where each stratum's steps start, and last the number of steps.
    pub starts: Vec<usize>,
    /// The number of events.
    pub count: Vec<f64>,
    /// Their mass, where it differs from their number.
    weighted: Option<Vec<f64>>,
    pub total_mass: f64,
    pub ties: Ties,
}

impl Steps {
    pub fn new(sample: &Sample, spans: &Spans, ties: Ties) -> Self {
        let count = spans.event_totals(sample.counts.as_ref());
        let weighted = sample.weights.as_ref().map(|_| spans.event_totals(sample.mass.as_ref()));
        let total_mass = weighted.as_ref().unwrap_or(&count).iter().sum();
        Self { starts: spans.starts.clone(), count, weighted, total_mass, ties }
    }

    /// These steps with the events' mass multiplied by a number each, none negative.
    pub fn scaled(&self, multipliers: &[f64]) -> Self {
        let mass: Vec<f64> =
            self.mass().iter().zip(multipliers).map(|(mass, by)| mass * by).collect();
        let (starts, count) = (self.starts.clone(), self.count.clone());
        Self { starts, count, total_mass: mass.iter().sum(), weighted: Some(mass), ties: self.ties }
    }

    /// The events' mass at each step.
    #[inline(always)]
    pub fn mass(&self) -> &[f64] {
        self.weighted.as_ref().unwrap_or(&self.count)
    }
}

/// Some consecutive rows of a layout.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub exit: &'a [Exit],
    pub first: Option<&'a [u32]>,
    pub mass: Option<&'a [f64]>,
}

impl Rows<'_> {
    /// Turns each η into its risk, and returns Σ w·η over the events: NaN if some η is too wide.
    pub fn exponentiate(&self, eta: &mut [f64]) -> f64 {
        const AT_ONCE: usize = 128;
        let (mut terms, mut total) = ([0.0; AT_ONCE], 0.0);
        vectorised!(for (start, eta) in (0..).step_by(AT_ONCE).zip(eta.chunks_mut(AT_ONCE)) {
            let (terms, mut wide) = (&mut terms[..eta.len()], false);
            for ((eta, &exit), term) in eta.iter_mut().zip(&self.exit[start..]).zip(&mut *terms) {
                let at_risk = exit != Exit::NEVER;
                wide |= at_risk & !(-WIDEST_PREDICTOR..=WIDEST_PREDICTOR).contains(eta);
                *term = if exit.is_event() { *eta } else { 0.0 };
                *eta = if at_risk { simd::exp(*eta) } else { 0.0 };
            }
            if let Some(mass) = self.mass {
                for ((risk, term), mass) in eta.iter_mut().zip(&mut *terms).zip(&mass[start..]) {
                    *risk *= mass;
                    *term *= mass;
                }
            }
            total += if wide { f64::NAN } else { simd::sum(terms) };
        });
        total
    }
}

/// The risks that come and go at each step.
pub struct Totals {
    /// By [`Exit::bin`]: the sum of the risks that leave there.
    exits: Vec<f64>,
    /// By step: the sum of the risks that are first at risk there.
    entries: Vec<f64>,
}

impl Totals {
    pub fn new(steps: usize, delayed: bool) -> Self {
        Self {
            exits: vec![0.0; Exit::at(steps, false).bin()],
            entries: vec![0.0; if delayed { steps } else { 0 }],
        }
    }

    pub fn clear(&mut self) {
        self.exits.fill(0.0);
        self.entries.fill(0.0);
    }

    pub fn add(&mut self, rows: Rows<'_>, risk: &[f64]) {
        let (exits, entries) = (&mut self.exits[..], &mut self.entries[..]);
        rows.exit.iter().zip(risk).for_each(|(exit, risk)| exits[exit.bin()] += risk);
        // Many rows add to the first step, whose entries are never subtracted. Storing 0 there
        // breaks what would be a long chain of additions.
        for (&first, risk) in rows.first.unwrap_or_default().iter().zip(risk) {
            entries[first as usize] += risk;
            entries[0] = 0.0;
        }
    }

    /// Moves the sums of `other` into these.
    pub fn absorb(&mut self, other: &mut Self) {
        vectorised!(add_scaled(&mut self.exits, 1.0, &other.exits));
        vectorised!(add_scaled(&mut self.entries, 1.0, &other.entries));
        other.clear();
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.exits.iter().chain(&self.entries).copied()
    }

    /// Adds the [`Self::values`] of other rows.
    pub fn merge(&mut self, values: impl IntoIterator<Item = f64>) {
        self.exits
            .iter_mut()
            .chain(&mut self.entries)
            .zip(values)
            .for_each(|(own, other)| *own += other);
    }
}

/// Sums and hazards by step. The buffers are reused from one β to the next.
pub struct Hazard {
    /// Sweeping replaces each exit bin's sum by the cumulative hazard on leaving there, less
    /// Efron's relief for an event.
    pub totals: Totals,
    /// Once swept: the steps whose events are tied, in order, with Efron's averages.
    tied: Vec<(usize, Tied)>,
    /// By step: S.
    pub at_risk: Vec<f64>,
    /// By step: the cumulative hazard before it.
    before: Vec<f64>,
}

/// What [`Hazard::sweep`] finds.
pub struct Swept {
    /// Σ over events of w·ln(S − fD).
    pub log_denominators: f64,
    /// By what factor subtracting the rows that have yet to enter magnifies rounding errors.
    pub loss: f64,
}

impl Hazard {
    pub fn new(steps: usize, delayed: bool) -> Self {
        let totals = Totals::new(steps, delayed);
        Self { before: totals.entries.clone(), totals, tied: Vec::new(), at_risk: vec![0.0; steps] }
    }

    /// Those of some steps whose events are tied, once swept.
    pub fn tied(&self, steps: Range<usize>) -> &[(usize, Tied)] {
        let place = |end: usize| self.tied.partition_point(|&(step, _)| step < end);
        &self.tied[place(steps.start)..place(steps.end)]
    }

    /// Runs the sums back through each stratum, and the hazard forward.
    pub fn sweep(&mut self, steps: &Steps) -> Swept {
        let (mass, entries) = (steps.mass(), &self.totals.entries[..]);
        let exits = &mut self.totals.exits.as_chunks_mut::<2>().0[1..];
        let (at_risk, before) = (&mut self.at_risk[..], &mut self.before[..]);
        let (mut lost, mut exposed, mut worst) = (0.0, 0.0, 1.0f64);
        self.tied.clear();
        for stratum in steps.starts.windows(2).map(|pair| pair[0]..pair[1]).rev() {
            // Rounding errors would persist through the later steps, and so add up in the score.
            let (mut running, mut cumulative, mut peak) =
                (RunningSum::default(), RunningSum::default(), 0.0f64);
            for step in stratum.clone().rev() {
                let [censored, events] = exits[step];
                running.add(censored + events);
                let sum = running.value();
                at_risk[step] = sum;
                // For now the bins hold the step's own hazard, and the relief.
                let breslow = mass[step] / sum;
                exits[step] = [breslow, 0.0];
                if steps.ties.matter(steps.count[step]) {
                    let tied = steps.ties.average(steps.count[step], events / sum);
                    exits[step] = [breslow * tied.inflation(), breslow * tied.q_mean];
                    self.tied.push((step, tied));
                }
                if let Some(entered) = entries.get(step) {
                    peak = peak.max(sum);
                    let loss = if sum > 0.0 { peak / sum } else { f64::INFINITY };
                    lost += mass[step] * loss;
                    worst = worst.max(loss);
                    running.add(-entered);
                }
            }
            for step in stratum {
                if let Some(entered) = entries.get(step) {
                    before[step] = cumulative.value();
                    exposed += cumulative.value() * entered;
                }
                let [hazard, relief] = exits[step];
                cumulative.add(hazard);
                exits[step] = [cumulative.value(), cumulative.value() - relief];
            }
        }
        self.tied.reverse();
        let shrunk: f64 = self.tied.iter().map(|(step, tied)| mass[*step] * tied.log_shrink).sum();
        let loss = (lost.max(exposed) / steps.total_mass).max(1.0);
        Swept {
            log_denominators: weighted_logs(mass, at_risk) + shrunk,
            loss: if worst > WORST_STEP_LOSS { f64::INFINITY } else { loss },
        }
    }

    /// Writes each row's expected number of events, and its martingale residual, times its mass.
    pub fn expect(&self, rows: Rows<'_>, risk: &[f64], expected: &mut [f64], residual: &mut [f64]) {
        let (exits, before) = (&self.totals.exits[..], &self.before[..]);
        let pairs = expected.iter_mut().zip(rows.exit);
        match rows.first {
            None => pairs.for_each(|(expected, exit)| *expected = exits[exit.bin()]),
            Some(first) => pairs.zip(first).for_each(|((expected, exit), &first)| {
                *expected = exits[exit.bin()] - before[first as usize];
            }),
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
    let (mut terms, mut total) = ([0.0; AT_ONCE], 0.0);
    vectorised!(for (weights, values) in weights.chunks(AT_ONCE).zip(values.chunks(AT_ONCE)) {
        for ((term, weight), &value) in terms.iter_mut().zip(weights).zip(values) {
            *term = weight * simd::ln(value);
        }
        total += simd::sum(&terms[..values.len()]);
    });
    total
}
