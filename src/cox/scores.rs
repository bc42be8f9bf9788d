//! Each row's expected events and score residual (Therneau and Grambsch, 2000, chapter 4).
//!
//! The residual is δ(x − x̄) − Σ e^η h (x − x̄) over the row's steps. Running totals of the hazard h
//! and of its mean give that sum in O(p); a row for which their difference would cancel gets it
//! from a pyramid of merged steps instead. Where the risk sets lie too far apart to share a
//! centre, every row gets it from [`anchored`] sums.

mod anchored;

use std::ops::Range;
use std::sync::OnceLock;

use self::anchored::Anchored;
use super::risk_sets::{RiskSets, add_deviation};
use crate::data::{Centre, Design, Sample};
use crate::numeric::log_sums::{Pyramid, Weighted};
use crate::numeric::matrix::{add_scaled, dot};
use crate::numeric::simd::{to_index, vectorised};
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

/// One row, centred as its stratum's risk sets are.
pub struct Row<'a> {
    pub index: usize,
    pub x: &'a [f64],
    pub exit: Exit,
    eta: f64,
    stratum: usize,
}

type Visit<'a> = &'a mut dyn FnMut(Row<'_>);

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
        let (origin, running, pyramid) = (fitted.design.origin(), OnceLock::new(), OnceLock::new());
        Self { fitted, sets, beta, multipliers: None, origin, running, pyramid, anchored: None }
    }

    /// A function that shows each of a block of rows to a visitor.
    pub fn visitor(&self) -> impl FnMut(Range<usize>, Visit<'_>) {
        let Fitted { sample, design, spans } = self.fitted;
        let (mut blocks, mut strata) = (design.blocks(&self.origin), sample.strata.codes.reader());
        let mut offsets = design.offset.as_ref().map(|offset| offset.reader());
        let mut x = vec![0.0; design.width()];
        move |rows, visit| {
            let (block, strata) = (blocks.rows(rows.clone()), strata.read(rows.clone()));
            let offsets = offsets.as_mut().map(|offsets| offsets.read(rows.clone()));
            for (i, index) in rows.enumerate() {
                let stratum = to_index(strata[i]) as usize;
                let (centre, centre_offset) = self.sets.centres.of(stratum);
                let raw = &block[i * centre.len()..];
                x.iter_mut()
                    .zip(raw.iter().zip(centre))
                    .for_each(|(x, (raw, centre))| *x = raw - centre);
                let eta =
                    dot(&x, self.beta) + offsets.map_or(0.0, |offsets| offsets[i] - centre_offset);
                visit(Row { index, x: &x, exit: spans.exit[index], eta, stratum });
            }
        }
    }

    /// A function that writes the score residuals of a block of rows, row after row.
    pub fn filler(&self) -> impl FnMut(Range<usize>, &mut [f64]) {
        let (mut visit, width) = (self.visitor(), self.beta.len());
        move |rows, out| {
            let start = rows.start;
            visit(rows, &mut |row| {
                self.residual(&row, &mut out[(row.index - start) * width..][..width]);
            });
        }
    }

    /// Writes a row's score residual into `out`, and returns its expected number of events.
    pub fn residual(&self, row: &Row<'_>, out: &mut [f64]) -> f64 {
        let steps = self.fitted.steps(row.index, row.stratum);
        if steps.is_empty() {
            out.fill(0.0);
            return 0.0;
        }
        let last = steps.end - 1;
        let mut expected = self
            .exposure_by_totals(row, steps.clone(), out)
            .unwrap_or_else(|| self.log_exposure(row, steps, out).exp());
        if row.exit.is_event() {
            let multiplier = self.multipliers.map_or(1.0, |multipliers| multipliers[last]);
            let log_hazard = self.add_schoenfeld(row, multiplier, out);
            // Under Efron's method a tied event is spared part of its own step's hazard.
            if let Some((tied, tilt)) = self.sets.tie(last) {
                let hazard = multiplier * log_hazard.exp();
                expected -= hazard * tied.q_mean;
                self.at_exit(row, hazard * tied.q_mean, out);
                add_scaled(out, -hazard * (tied.q_variance + tied.q_mean * tied.q_mean), tilt);
            }
        }
        expected
    }

    /// The logarithm of a row's expected number of events, however small. For scores that have
    /// no multipliers.
    pub fn log_expected(&self, row: &Row<'_>) -> f64 {
        let steps = self.fitted.steps(row.index, row.stratum);
        let log = self.log_exposure(row, steps.clone(), &mut []);
        match row.exit.is_event().then(|| self.sets.tie(steps.end - 1)).flatten() {
            Some((tied, _)) => {
                log + (-tied.q_mean * (self.at_exit(row, 0.0, &mut []) - log).exp()).ln_1p()
            }
            None => log,
        }
    }

    /// Adds `factor` times an event's Schoenfeld residual, and returns ln(e^η d/S) at its step.
    #[inline(always)]
    pub fn add_schoenfeld(&self, row: &Row<'_>, factor: f64, out: &mut [f64]) -> f64 {
        let step = row.exit.end() - 1;
        let Some(anchored) = &self.anchored else {
            self.sets.add_schoenfeld(out, factor, step, row.x);
            return row.eta + self.sets.breslow.log_weights[step];
        };
        self.sets.add_tilt(out, factor, step);
        anchored.at_step(row.index, step, factor, out)
    }

    /// Adds `factor` times x − x̄ at the row's last step, and returns ln(e^η d/S) there.
    #[inline(always)]
    fn at_exit(&self, row: &Row<'_>, factor: f64, out: &mut [f64]) -> f64 {
        let (step, breslow) = (row.exit.end() - 1, &self.sets.breslow);
        if let Some(anchored) = &self.anchored {
            return anchored.at_step(row.index, step, factor, out);
        }
        add_deviation(out, factor, row.x, breslow.vector(step));
        row.eta + breslow.log_weights[step]
    }

    /// Writes −Σ e^η h (x − x̄) over `steps`, and returns Σ e^η h, unless that would lose digits.
    #[inline(always)]
    fn exposure_by_totals(
        &self,
        row: &Row<'_>,
        steps: Range<usize>,
        out: &mut [f64],
    ) -> Option<f64> {
        if self.anchored.is_some() {
            return None;
        }
        let spans = self.fitted.spans;
        let running = self.running.get_or_init(|| {
            let mut running = self.sets.hazards(self.multipliers);
            spans.strata().for_each(|steps| running.accumulate(steps));
            running
        });
        let expected_through = |step: usize| (row.eta + running.log_weights[step]).exp();
        let is_late = steps.start > spans.starts[row.stratum];
        let unexposed = if is_late { expected_through(steps.start - 1) } else { 0.0 };
        if unexposed > MOST_SUBTRACTED {
            return None;
        }
        let expected = expected_through(steps.end - 1);
        out.fill(0.0);
        vectorised!(add_deviation(out, -expected, row.x, running.vector(steps.end - 1)));
        if unexposed > 0.0 {
            add_deviation(out, unexposed, row.x, running.vector(steps.start - 1));
        }
        Some(expected - unexposed)
    }

    /// The same without subtracting, and as a logarithm.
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
