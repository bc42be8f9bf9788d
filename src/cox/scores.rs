//! Each row's expected events and score residual (Therneau and Grambsch, 2000, chapter 4).
//!
//! The residual is δ(x − x̄) − Σ e^η h (x − x̄) over the row's steps. Running totals of the hazard h
//! and of its mean give that sum in O(p); a row for which their difference would cancel gets it
//! from a pyramid of merged steps instead.

use std::ops::Range;
use std::sync::OnceLock;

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

/// One row, centred as its stratum's risk sets are.
pub struct Row<'a> {
    pub index: usize,
    pub x: &'a [f64],
    pub exit: Exit,
    eta: f64,
    stratum: usize,
}

pub struct Scores<'a> {
    fitted: Fitted<'a>,
    sets: &'a RiskSets,
    beta: &'a [f64],
    multipliers: Option<&'a [f64]>,
    origin: Centre,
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
        let origin = fitted.design.origin();
        Self {
            fitted,
            sets,
            beta,
            multipliers,
            origin,
            running: OnceLock::new(),
            pyramid: OnceLock::new(),
        }
    }

    /// A function that shows each of a block of rows to a visitor.
    pub fn visitor(&self) -> impl FnMut(Range<usize>, &mut dyn FnMut(Row<'_>)) {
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
        let spans = self.fitted.spans;
        let Some(last) = row.exit.end().checked_sub(1) else {
            out.fill(0.0);
            return 0.0;
        };
        let running = self.running.get_or_init(|| {
            let mut running = self.sets.hazards(self.multipliers);
            spans.strata().for_each(|steps| running.accumulate(steps));
            running
        });
        let first = spans.first.as_ref().map_or(0, |first| first[row.index] as usize);
        let expected_through = |step: usize| (row.eta + running.log_weights[step]).exp();
        let unexposed =
            if first > spans.starts[row.stratum] { expected_through(first - 1) } else { 0.0 };
        let mut expected;
        if unexposed <= MOST_SUBTRACTED {
            expected = expected_through(last);
            out.fill(0.0);
            vectorised!(add_deviation(out, -expected, row.x, running.vector(last)));
            if unexposed > 0.0 {
                expected -= unexposed;
                add_deviation(out, unexposed, row.x, running.vector(first - 1));
            }
        } else {
            let pyramid =
                self.pyramid.get_or_init(|| Pyramid::new(self.sets.hazards(self.multipliers)));
            expected = (row.eta + pyramid.sum(first..last + 1, out)).exp();
            out.iter_mut().zip(row.x).for_each(|(out, x)| *out = expected * (*out - x));
        }
        if row.exit.is_event() {
            let multiplier = self.multipliers.map_or(1.0, |multipliers| multipliers[last]);
            self.sets.add_schoenfeld(out, multiplier, last, row.x);
            // Under Efron's method a tied event is spared part of its own step's hazard.
            if let Some((tied, tilt)) = self.sets.tie(last) {
                let hazard = multiplier * (row.eta + self.sets.breslow.log_weights[last]).exp();
                expected -= hazard * tied.q_mean;
                add_deviation(out, hazard * tied.q_mean, row.x, self.sets.breslow.vector(last));
                add_scaled(out, -hazard * (tied.q_variance + tied.q_mean * tied.q_mean), tilt);
            }
        }
        expected
    }
}
