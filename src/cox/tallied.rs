//! The layout for few steps: rows stay where they are, and each adds to its step's sums.

use std::ops::Range;

use super::hazard::{Hazard, Rows, Steps};
use super::means::{self, Derivatives, Four, Layout, RiskSet, RowSums, StepSums, add_row, fours};
use crate::data::{BLOCK, Centre, Column, Design, Reader};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{MOST_BLOCK_ROWS, block_rows, prefetch, vectorised};
use crate::risk::{Exit, Spans};

pub struct Tallied<'a> {
    design: &'a Design,
    centre: Centre,
    spans: &'a Spans,
    mass: Option<&'a Column>,
    risk: Vec<f64>,
    /// The rows of each part, and its sums. After differentiating, the first holds the total.
    parts: Vec<(Range<usize>, Tallies)>,
}

impl<'a> Tallied<'a> {
    /// Whether there are enough rows to a step for per-step sums to be the smaller and faster.
    pub fn suits(spans: &Spans) -> bool {
        spans.exit.len() >= 16 * spans.n_steps()
    }

    pub fn new(
        design: &'a Design,
        centre: Centre,
        spans: &'a Spans,
        mass: Option<&'a Column>,
    ) -> Self {
        let grain =
            (64 * spans.n_steps()).min(design.len / 2).max(GRAIN / design.width().clamp(1, 8));
        let parts = parallel::parts(design.len, grain).map(|rows| {
            (rows, Tallies::new(spans.n_steps(), spans.first.is_some(), design.width()))
        });
        Self { design, centre, spans, mass, risk: vec![0.0; design.len], parts: parts.collect() }
    }

    /// The score, the rows' Gram matrix, and Σ r·x by step, at the β last weighed.
    pub fn sum_rows(&mut self, hazard: &Hazard) -> (Vec<f64>, Matrix, &Tallies) {
        let width = self.design.width();
        let parts = parallel::map(&mut self.parts, |(part, tallies)| {
            let (mut blocks, mut mass) =
                (self.design.blocks(&self.centre), self.mass.map(Column::reader));
            let mut sums = RowSums::new(width);
            tallies.sums.fill([0.0; 4]);
            for range in parallel::blocks(part.clone(), block_rows(width)) {
                let (x, risk) = (blocks.rows(range.clone()), &self.risk[range.clone()]);
                let rows = view(self.spans, mass.as_mut(), range);
                sums.add(hazard, rows, risk, x);
                tallies.add(rows, risk, x, width);
            }
            sums
        });
        let (score, rows) = RowSums::total(parts, width);
        let ((_, total), others) = self.parts.split_first_mut().expect("a sample has rows");
        for (_, other) in others {
            vectorised!(add_scaled(total.values_mut(), 1.0, other.values()));
        }
        (score, rows, total)
    }
}

fn view<'a>(spans: &'a Spans, mass: Option<&'a mut Reader<'_>>, rows: Range<usize>) -> Rows<'a> {
    Rows {
        exit: &spans.exit[rows.clone()],
        first: spans.first.as_ref().map(|first| &first[rows.clone()]),
        mass: mass.map(|mass| mass.read(rows)),
    }
}

impl Layout for Tallied<'_> {
    fn weigh(&mut self, beta: &[f64], hazard: &mut Hazard) -> f64 {
        let sums = parallel::fill(&mut self.risk, GRAIN, |part, risk| {
            let (mut blocks, mut mass) =
                (self.design.blocks(&self.centre), self.mass.map(Column::reader));
            let weigh = |(rows, risk): (Range<usize>, &mut [f64])| {
                blocks.linear_predictor(rows.clone(), beta, risk);
                view(self.spans, mass.as_mut(), rows).exponentiate(risk)
            };
            parallel::blocks(part, BLOCK).zip(risk.chunks_mut(BLOCK)).map(weigh).sum::<f64>()
        });
        hazard.add(view(self.spans, None, 0..self.design.len), &self.risk);
        sums.iter().sum()
    }

    fn differentiate(&mut self, steps: &Steps, hazard: &Hazard) -> Derivatives {
        let width = self.design.width();
        let (score, rows, total) = self.sum_rows(hazard);
        let means = means::mean_products(total, (steps, hazard), 0..steps.starts.len() - 1, width);
        Derivatives { score, rows, means }
    }

    fn describe(&self, steps: &Steps, hazard: &Hazard, visit: &mut dyn FnMut(RiskSet<'_>)) {
        means::describe(&self.parts[0].1, (steps, hazard), self.design.width(), visit);
    }
}

/// Σ r·x by exit bin, then by first step.
pub struct Tallies {
    sums: Vec<Four>,
    stride: usize,
    entries: Option<usize>,
}

impl Tallies {
    pub fn new(steps: usize, delayed: bool, width: usize) -> Self {
        let bins = Exit::at(steps, false).bin();
        let (entries, len) = if delayed { (Some(bins), bins + steps) } else { (None, bins) };
        Self { sums: vec![[0.0; 4]; len * fours(width)], stride: fours(width), entries }
    }

    pub fn values(&self) -> &[f64] {
        self.sums.as_flattened()
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.sums.as_flattened_mut()
    }

    fn add(&mut self, rows: Rows<'_>, risk: &[f64], x: &[f64], width: usize) {
        let mut places = [(0, 0); 2 * MOST_BLOCK_ROWS];
        let mut len = rows.exit.len();
        for (row, (place, exit)) in places.iter_mut().zip(rows.exit).enumerate() {
            *place = (row as u32, exit.bin() as u32);
        }
        // Rows that are there from the very first step need never be subtracted.
        for (row, &first) in rows.first.unwrap_or_default().iter().enumerate() {
            places[len] = (row as u32, self.entries.unwrap_or_default() as u32 + first);
            len += usize::from(first > 0);
        }
        let (sums, places) = (&mut self.sums[..], &places[..len]);
        // A stride that the compiler knows turns the loop over it into straight code.
        match self.stride {
            0 => {}
            1 => vectorised!(scatter(sums, 1, places, risk, x, width)),
            2 => vectorised!(scatter(sums, 2, places, risk, x, width)),
            3 => vectorised!(scatter(sums, 3, places, risk, x, width)),
            4 => vectorised!(scatter(sums, 4, places, risk, x, width)),
            stride => vectorised!(scatter(sums, stride, places, risk, x, width)),
        }
    }

    #[inline(always)]
    fn from(&self, place: usize) -> &[f64] {
        self.sums[place * self.stride..].as_flattened()
    }
}

/// Adds r·x of each row to the sum at its place.
#[inline(always)]
fn scatter(sums: &mut [Four], stride: usize, places: &[(u32, u32)], risk: &[f64], x: &[f64], width: usize) {
    let ahead = (24 / stride).max(2);
    for (i, &(row, place)) in places.iter().enumerate() {
        if let Some(&(_, later)) = places.get(i + ahead) {
            (0..stride).step_by(2).chain([stride - 1]).for_each(|four| prefetch(sums, later as usize * stride + four));
        }
        let (sum, x) = (&mut sums[place as usize * stride..][..stride], &x[row as usize * width..][..4 * stride]);
        let factor = risk[row as usize];
        sum.as_flattened_mut().iter_mut().zip(x).for_each(|(sum, x)| *sum += factor * x);
    }
}

impl StepSums for Tallies {
    #[inline(always)]
    fn add_exits(&self, step: usize, event: bool, sum: &mut [Four]) {
        add_row(sum, 1.0, self.from(Exit::at(step, event).bin()));
    }

    #[inline(always)]
    fn subtract_entries(&self, step: usize, sum: &mut [Four]) {
        if let Some(entries) = self.entries {
            add_row(sum, -1.0, self.from(entries + step));
        }
    }
}
