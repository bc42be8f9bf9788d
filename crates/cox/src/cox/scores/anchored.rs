//! The steps' hazards and means, where one centre for a stratum would cost them their digits.
//!
//! Each sum is kept relative to the row that weighs most in it, so that only differences between
//! rows enter. A tree over the steps gives any row's range of them in O(log n) sums.

use std::ops::Range;

use super::Fitted;
use crate::cox::risk_sets::RiskSets;
use crate::data::Column;
use crate::numeric::log_sums::LogSum;
use crate::numeric::matrix::add_scaled;
use crate::numeric::simd::to_index;

/// A log hazard beyond this is rounded by more than 1e-11.
const WIDEST_LOG: f64 = 1e5;
/// How much further from the centre a mean may lie than any event lies from its mean.
const FURTHEST_MEAN: f64 = 1e6;
/// How much heavier than most rows one may be, whose mass multiplies its residual's rounding error.
const HEAVIEST: f64 = 1e7;

/// Whether rounding spoils `sets`.
pub fn is_needed(Fitted { sample, design, spans }: Fitted<'_>, sets: &RiskSets) -> bool {
    let steps = &sets.breslow;
    let mut furthest = vec![0.0f64; steps.width];
    for mean in steps.vectors.chunks(steps.width.max(1)) {
        furthest.iter_mut().zip(mean).for_each(|(far, mean)| *far = far.max(mean.abs()));
    }
    let is_spoilt = |(j, &furthest): (usize, &f64)| {
        spans.exit.iter().enumerate().filter(|(_, exit)| exit.is_event()).all(|(row, exit)| {
            let (centre, _) = sets.centres.of(to_index(sample.strata.codes.get(row)) as usize);
            let deviation =
                design.columns[j].get(row) - centre[j] - steps.vector(exit.end() - 1)[j];
            FURTHEST_MEAN * deviation.abs() < furthest
        })
    };
    let is_lopsided = |mass: &Column| {
        let light = mass.profile().max / HEAVIEST;
        mass.profile().min < light
            && 2 * mass.values().iter().filter(|&&mass| mass < light).count() >= mass.len()
    };
    sample.mass.as_ref().is_some_and(is_lopsided)
        || steps.log_weights.iter().any(|log| log.abs() > WIDEST_LOG)
        || furthest.iter().enumerate().any(is_spoilt)
}

/// A positive sum and its mean of x, both relative to the row `anchor`.
#[derive(Clone)]
struct Sum {
    anchor: usize,
    log: f64,
    mean: Vec<f64>,
}

const EMPTY: Sum = Sum { anchor: 0, log: f64::NEG_INFINITY, mean: Vec::new() };
/// The powers of e^η to which sums of risks, and sums of hazards, are proportional.
const RISKS: f64 = 1.0;
const HAZARDS: f64 = -1.0;

struct Rows<'a> {
    /// Row after row, not centred.
    x: Vec<f64>,
    offset: Option<Vec<f64>>,
    beta: &'a [f64],
}

impl Rows<'_> {
    /// The x of `row` less that of `from`.
    fn shift(&self, row: usize, from: usize) -> impl Iterator<Item = f64> {
        let x = |row: usize| &self.x[row * self.beta.len()..][..self.beta.len()];
        x(row).iter().zip(x(from)).map(|(x, from)| x - from)
    }

    /// The η of `row` less that of `from`.
    fn gap(&self, row: usize, from: usize) -> f64 {
        let offset = self.offset.as_ref().map_or(0.0, |offset| offset[row] - offset[from]);
        self.shift(row, from).zip(self.beta).map(|(x, beta)| x * beta).sum::<f64>() + offset
    }

    fn merge(&self, sum: &mut Sum, other: &Sum, power: f64) {
        if other.log == f64::NEG_INFINITY {
            return;
        }
        if sum.log == f64::NEG_INFINITY {
            return sum.clone_from(other);
        }
        let lead = power * self.gap(other.anchor, sum.anchor) + (other.log - sum.log);
        let outweighed = (lead > 0.0).then(|| std::mem::replace(sum, other.clone()));
        let (light, ratio) = (outweighed.as_ref().unwrap_or(other), (-lead.abs()).exp());
        let lights = self.shift(light.anchor, sum.anchor).zip(&light.mean);
        for (mean, (shift, light)) in sum.mean.iter_mut().zip(lights) {
            *mean += ratio / (1.0 + ratio) * (shift + light - *mean);
        }
        sum.log += ratio.ln_1p();
    }

    /// Adds `factor` times (x − the mean), and returns the row's log hazard.
    fn compare(&self, row: usize, sum: &Sum, factor: impl Fn(f64) -> f64, out: &mut [f64]) -> f64 {
        let log = self.gap(row, sum.anchor) + sum.log;
        let (factor, deviations) = (factor(log), self.shift(row, sum.anchor).zip(&sum.mean));
        out.iter_mut().zip(deviations).for_each(|(out, (x, mean))| *out += factor * (x - mean));
        log
    }
}

pub struct Anchored<'a> {
    rows: Rows<'a>,
    /// By step: d/S and x̄.
    breslow: Vec<Sum>,
    /// The hazards of [`RiskSets::hazards`] in the second half; before it, node i sums 2i and 2i + 1.
    tree: Vec<Sum>,
}

impl<'a> Anchored<'a> {
    pub fn new(
        fitted: Fitted<'_>,
        sets: &RiskSets,
        beta: &'a [f64],
        multipliers: Option<&[f64]>,
    ) -> Self {
        let Fitted { sample, design, spans } = fitted;
        let offset = design.offset.as_ref().map(|offset| offset.values().into_owned());
        let rows = Rows { x: design.to_rows(&design.origin()), offset, beta };
        let (len, mass) = (spans.n_event_times(), sample.or_ones(&sample.mass));

        let mut tree = vec![EMPTY; 2 * len];
        let mut single = Sum { mean: vec![0.0; beta.len()], ..EMPTY };
        for (row, stratum) in sample.strata.indices().into_iter().enumerate() {
            (single.anchor, single.log) = (row, mass.get(row).ln());
            for node in nodes(fitted.steps(row, stratum as usize), len) {
                rows.merge(&mut tree[node], &single, RISKS);
            }
        }
        for node in 2..2 * len {
            let (parents, rest) = tree.split_at_mut(node);
            rows.merge(&mut rest[0], &parents[node / 2], RISKS);
        }
        for (step, events) in tree[len..].iter_mut().zip(spans.event_totals(sample.mass.as_ref())) {
            step.log = events.ln() - step.log;
        }

        let breslow = tree[len..].to_vec();
        for (step, hazard) in tree[len..].iter_mut().enumerate() {
            hazard.log += multipliers.map_or(0.0, |multipliers| multipliers[step].ln());
            if let Some((tied, tilt)) = sets.tie(step) {
                hazard.log += tied.inflation().ln();
                add_scaled(&mut hazard.mean, tied.inflated_q() / tied.inflation(), tilt);
            }
        }
        for node in (1..len).rev() {
            let mut sum = tree[2 * node].clone();
            rows.merge(&mut sum, &tree[2 * node + 1], HAZARDS);
            tree[node] = sum;
        }
        Self { rows, breslow, tree }
    }

    /// Writes −Σ e^η h (x − x̄) over some steps into `out`, and returns ln Σ e^η h.
    pub fn exposure(&self, row: usize, steps: Range<usize>, out: &mut [f64]) -> f64 {
        let mut total = LogSum::EMPTY;
        out.fill(0.0);
        for node in nodes(steps, self.breslow.len()) {
            total.add(self.rows.compare(row, &self.tree[node], |log| -log.exp(), out));
        }
        total.log()
    }

    /// Adds `factor` times x − x̄ at a step, and returns ln(e^η d/S).
    pub fn at_step(&self, row: usize, step: usize, factor: f64, out: &mut [f64]) -> f64 {
        self.rows.compare(row, &self.breslow[step], |_| factor, out)
    }
}

/// The nodes that together cover `steps`, in a tree over `len` of them.
fn nodes(steps: Range<usize>, len: usize) -> impl Iterator<Item = usize> {
    let up = |&(start, end): &(usize, usize)| Some((start.div_ceil(2), end / 2));
    std::iter::successors(Some((steps.start + len, steps.end + len)), up)
        .take_while(|(start, end)| start < end)
        .flat_map(|(start, end)| {
            [(start % 2 == 1).then_some(start), (end % 2 == 1).then(|| end - 1)]
        })
        .flatten()
}
