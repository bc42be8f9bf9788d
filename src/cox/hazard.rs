//! The scalar half of the fast likelihood: from each row's risk r = w·e^η to each step's sum S,
//! and on to the cumulative hazard that each row is exposed to.

use super::ties::{Tied, Ties};
use crate::data::Sample;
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
        const LANES: usize = 8;
        let exit = &self.exit[..eta.len()];
        vectorised!({
            let mut terms = [0.0; crate::data::BLOCK];
            let mut wide = false;
            for ((eta, &exit), term) in eta.iter_mut().zip(exit).zip(&mut terms) {
                let at_risk = exit != Exit::NEVER;
                wide |= at_risk & !(-WIDEST_PREDICTOR..=WIDEST_PREDICTOR).contains(eta);
                *term = if exit.is_event() { *eta } else { 0.0 };
                *eta = if at_risk { simd::exp(*eta) } else { 0.0 };
            }
            if let Some(mass) = self.mass {
                for ((risk, term), mass) in eta.iter_mut().zip(&mut terms).zip(mass) {
                    *risk *= mass;
                    *term *= mass;
                }
            }
            let mut sums = [0.0; LANES];
            for terms in terms[..eta.len().next_multiple_of(LANES)].as_chunks::<LANES>().0 {
                sums = std::array::from_fn(|lane| sums[lane] + terms[lane]);
            }
            if wide { f64::NAN } else { sums.iter().sum() }
        })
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
        rows.exit.iter().zip(risk).for_each(|(exit, risk)| self.exits[exit.bin()] += risk);
        // The first step's entries are never subtracted. Adding them to a few spare places in turn
        // avoids a long chain of additions to one place.
        let mut spare = [0.0; 8];
        for (row, (&first, risk)) in rows.first.unwrap_or_default().iter().zip(risk).enumerate() {
            *std::hint::select_unpredictable(
                first == 0,
                &mut spare[row % 8],
                &mut self.entries[first as usize],
            ) += risk;
        }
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
    /// By step, once swept: the events' share of S.
    shares: Vec<f64>,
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
        let (totals, by_step) = (Totals::new(steps, delayed), || vec![0.0; steps]);
        Self { before: totals.entries.clone(), totals, shares: by_step(), at_risk: by_step() }
    }

    /// Efron's averages at a step, once swept.
    #[inline(always)]
    pub fn tied(&self, steps: &Steps, step: usize) -> Tied {
        steps.ties.average(steps.count[step], self.shares[step])
    }

    /// Runs the sums back through each stratum, and the hazard forward.
    pub fn sweep(&mut self, steps: &Steps) -> Swept {
        let (delayed, mass) = (!self.totals.entries.is_empty(), steps.mass());
        let (mut logs, mut lost, mut exposed, mut worst) = (LogSum::default(), 0.0, 0.0, 1.0f64);
        for stratum in steps.starts.windows(2).map(|pair| pair[0]..pair[1]) {
            let (mut sum, mut peak) = (0.0, 0.0f64);
            for step in stratum.clone().rev() {
                let bin = Exit::at(step, false).bin();
                sum += self.totals.exits[bin] + self.totals.exits[bin + 1];
                self.at_risk[step] = sum;
                if delayed {
                    peak = peak.max(sum);
                    let loss = if sum > 0.0 { peak / sum } else { f64::INFINITY };
                    lost += mass[step] * loss;
                    worst = worst.max(loss);
                    sum -= self.totals.entries[step];
                }
            }
            let mut cumulative = 0.0;
            for step in stratum {
                let (bin, reciprocal) = (Exit::at(step, false).bin(), 1.0 / self.at_risk[step]);
                self.shares[step] = self.totals.exits[bin + 1] * reciprocal;
                let tied = self.tied(steps, step);
                let breslow = mass[step] * reciprocal;
                logs.add(mass[step], self.at_risk[step], tied.log_shrink);
                if delayed {
                    self.before[step] = cumulative;
                    exposed += cumulative * self.totals.entries[step];
                }
                cumulative += breslow * tied.inflation();
                self.totals.exits[bin] = cumulative;
                self.totals.exits[bin + 1] = cumulative - breslow * tied.q_mean;
            }
        }
        let loss = (lost.max(exposed) / steps.total_mass).max(1.0);
        Swept {
            log_denominators: logs.total(),
            loss: if worst > WORST_STEP_LOSS { f64::INFINITY } else { loss },
        }
    }

    /// Writes each row's expected number of events, and its martingale residual, times its mass.
    pub fn expect(
        &self,
        rows: Rows<'_>,
        risk: &[f64],
        expected: &mut Vec<f64>,
        residual: &mut Vec<f64>,
    ) {
        expected.clear();
        expected.extend(rows.exit.iter().map(|exit| self.totals.exits[exit.bin()]));
        for (expected, &first) in expected.iter_mut().zip(rows.first.unwrap_or_default()) {
            *expected -= self.before[first as usize];
        }
        residual.resize(risk.len(), 0.0);
        vectorised!({
            for (residual, exit) in residual.iter_mut().zip(rows.exit) {
                *residual = f64::from(exit.is_event());
            }
            for (residual, mass) in residual.iter_mut().zip(rows.mass.unwrap_or_default()) {
                *residual *= mass;
            }
            for ((expected, residual), risk) in
                expected.iter_mut().zip(residual.iter_mut()).zip(risk)
            {
                *expected *= risk;
                *residual -= *expected;
            }
        });
    }
}

/// Σ w·(ln x + c). Where w is 1, as at most steps of continuous data, one logarithm serves many x.
struct LogSum {
    sum: f64,
    product: f64,
}

impl Default for LogSum {
    fn default() -> Self {
        Self { sum: 0.0, product: 1.0 }
    }
}

impl LogSum {
    #[inline(always)]
    fn add(&mut self, weight: f64, x: f64, constant: f64) {
        const MODEST: std::ops::Range<f64> = 1e-150..1e150;
        if weight != 1.0 || constant != 0.0 || !MODEST.contains(&x) {
            return self.sum += weight * (x.ln() + constant);
        }
        self.product *= x;
        if !MODEST.contains(&self.product) {
            self.sum += std::mem::replace(&mut self.product, 1.0).ln();
        }
    }

    fn total(&self) -> f64 {
        self.sum + self.product.ln()
    }
}
