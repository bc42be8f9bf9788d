//! The layout for few steps: rows stay where they are, and each adds to its step's sums.

use std::ops::Range;

use super::hazard::{Hazard, Rows, Steps, Totals};
use super::means::{self, Derivatives, Four, Layout, RiskSet, RowSums, StepSums, add_row, fours};
use super::sparse::{Block, SparseSums, Split};
use crate::data::{BLOCK, Centre, Column, Design, Reader};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{MOST_BLOCK_ROWS, block_rows, prefetch, vectorised};
use crate::risk::{Exit, Spans};

pub struct Tallied<'a> {
    design: Split,
    spans: &'a Spans,
    mass: Option<&'a Column>,
    risk: Vec<f64>,
    /// The rows of each part, and its sums of the dense columns. After differentiating, the first
    /// holds their total.
    parts: Vec<(Range<usize>, Tallies)>,
    /// The total of all columns, where some are not dense.
    joined: Option<Tallies>,
}

impl<'a> Tallied<'a> {
    /// Whether there are enough rows to a step for per-step sums to be the smaller and faster.
    pub fn suits(spans: &Spans) -> bool {
        spans.exit.len() >= 16 * spans.n_steps()
    }

    pub fn new(
        design: &Design,
        centre: &Centre,
        spans: &'a Spans,
        mass: Option<&'a Column>,
    ) -> Self {
        let (len, design) = (design.len, Split::new(design, centre));
        let grain = (64 * spans.n_steps()).min(len / 2).max(GRAIN / design.width().clamp(1, 8));
        let tallies = || Tallies::new(spans.n_steps(), spans.first.is_some(), design.dense.width());
        let parts = parallel::parts(len, grain).map(|rows| (rows, tallies())).collect();
        Self { design, spans, mass, risk: vec![0.0; len], parts, joined: None }
    }

    /// The score and the rows' Gram matrix at the β last weighed. Also fills [`Self::tallies`].
    pub fn sum_rows(&mut self, hazard: &Hazard) -> (Vec<f64>, Matrix) {
        let (design, width) = (&self.design, self.design.dense.width());
        let parts = parallel::map(&mut self.parts, |(part, tallies)| {
            let (mut blocks, mut mass) =
                (design.dense.blocks(&design.centre), self.mass.map(Column::reader));
            let (mut sums, mut sparse) = (RowSums::new(width), design.sums(tallies.places));
            tallies.sums.fill([0.0; 4]);
            for range in parallel::blocks(part.clone(), block_rows(width)) {
                let (x, risk) = (blocks.rows(range.clone()), &self.risk[range.clone()]);
                let rows = view(self.spans, mass.as_mut(), range.clone());
                sums.add(hazard, rows, risk, x);
                tallies.add(rows, risk, x, width);
                if let Some(sparse) = &mut sparse {
                    design.add(sparse, Block { range, rows, risk, x }, &sums, tallies);
                }
            }
            (sums, sparse)
        });
        let (dense, sparse): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (score, products) = RowSums::total(dense, width);
        let ((_, total), others) = self.parts.split_first_mut().expect("a sample has rows");
        for (_, other) in others {
            vectorised!(add_scaled(total.values_mut(), 1.0, other.values()));
        }
        let Some(sparse) = sparse.into_iter().flatten().reduce(SparseSums::merge) else {
            return (score, products);
        };
        let (score, products, joined) = design.join((&score, &products, total), &sparse);
        self.joined = Some(joined);
        (score, products)
    }

    /// Σ r·x by step.
    pub fn tallies(&self) -> &Tallies {
        self.joined.as_ref().unwrap_or(&self.parts[0].1)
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
        let (design, spans, len) = (&self.design, self.spans, self.risk.len());
        let (beta, effects) = design.coefficients(beta);
        let size = self.parts[0].0.len();
        let parts = parallel::map(
            parallel::blocks(0..len, size).zip(self.risk.chunks_mut(size)),
            |(part, risk)| {
                let (mut blocks, mut mass) =
                    (design.dense.blocks(&design.centre), self.mass.map(Column::reader));
                let (mut totals, mut numerators) =
                    (Totals::new(spans.n_steps(), spans.first.is_some()), 0.0);
                for (range, risk) in parallel::blocks(part, BLOCK).zip(risk.chunks_mut(BLOCK)) {
                    blocks.linear_predictor(range.clone(), &beta, risk);
                    design.add_effects(range.clone(), &effects, risk);
                    let rows = view(spans, mass.as_mut(), range);
                    numerators += rows.exponentiate(risk);
                    totals.add(rows, risk);
                }
                (totals, numerators)
            },
        );
        parts.iter().for_each(|(totals, _)| hazard.totals.merge(totals.values()));
        parts.iter().map(|(_, numerators)| numerators).sum()
    }

    fn differentiate(&mut self, steps: &Steps, hazard: &Hazard) -> Derivatives {
        let (score, rows) = self.sum_rows(hazard);
        let means = means::mean_products(
            self.tallies(),
            (steps, hazard),
            0..steps.starts.len() - 1,
            score.len(),
        );
        Derivatives { score, rows, means }
    }

    fn describe(&self, steps: &Steps, hazard: &Hazard, visit: &mut dyn FnMut(RiskSet<'_>)) {
        means::describe(self.tallies(), (steps, hazard), self.design.width(), visit);
    }
}

/// Σ r·x by exit bin, then by first step.
pub struct Tallies {
    sums: Vec<Four>,
    places: usize,
    stride: usize,
    entries: Option<usize>,
}

impl Tallies {
    pub fn new(steps: usize, delayed: bool, width: usize) -> Self {
        let bins = Exit::at(steps, false).bin();
        let (entries, len) = if delayed { (Some(bins), bins + steps) } else { (None, bins) };
        Self {
            sums: vec![[0.0; 4]; len * fours(width)],
            places: len,
            stride: fours(width),
            entries,
        }
    }

    pub fn values(&self) -> &[f64] {
        self.sums.as_flattened()
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.sums.as_flattened_mut()
    }

    /// Tallies of `width` columns, of which `fill(place, these sums, those)` writes each place.
    pub fn widened(&self, width: usize, fill: impl Fn(usize, &[f64], &mut [f64])) -> Self {
        let mut sums = vec![[0.0; 4]; self.places * fours(width)];
        for (place, wide) in sums.chunks_mut(fours(width)).enumerate() {
            fill(place, self.from(place), wide.as_flattened_mut());
        }
        Self { sums, stride: fours(width), ..*self }
    }

    /// Shows `work` each of a block's rows with the place that it adds to: once for its exit, and
    /// again for its entry unless that is at the very first step, which is never subtracted.
    #[inline(always)]
    pub fn with_places(&self, rows: Rows<'_>, work: impl FnOnce(&[(u32, u32)])) {
        with_places(self.entries, rows, work);
    }

    fn add(&mut self, rows: Rows<'_>, risk: &[f64], x: &[f64], width: usize) {
        let sums = &mut self.sums[..];
        // A stride that the compiler knows turns the loop over it into straight code.
        with_places(self.entries, rows, |places| match self.stride {
            0 => {}
            1 => vectorised!(scatter(sums, 1, places, risk, x, width)),
            2 => vectorised!(scatter(sums, 2, places, risk, x, width)),
            3 => vectorised!(scatter(sums, 3, places, risk, x, width)),
            4 => vectorised!(scatter(sums, 4, places, risk, x, width)),
            stride => vectorised!(scatter(sums, stride, places, risk, x, width)),
        });
    }

    #[inline(always)]
    fn from(&self, place: usize) -> &[f64] {
        self.sums[place * self.stride..].as_flattened()
    }
}

#[inline(always)]
fn with_places(entries: Option<usize>, rows: Rows<'_>, work: impl FnOnce(&[(u32, u32)])) {
    let (mut places, mut len) = ([(0, 0); 2 * MOST_BLOCK_ROWS], rows.exit.len());
    for (row, (place, exit)) in places.iter_mut().zip(rows.exit).enumerate() {
        *place = (row as u32, exit.bin() as u32);
    }
    for (row, &first) in rows.first.unwrap_or_default().iter().enumerate() {
        places[len] = (row as u32, entries.unwrap_or_default() as u32 + first);
        len += usize::from(first > 0);
    }
    work(&places[..len]);
}

/// Adds r·x of each row to the sum at its place.
#[inline(always)]
fn scatter(
    sums: &mut [Four],
    stride: usize,
    places: &[(u32, u32)],
    risk: &[f64],
    x: &[f64],
    width: usize,
) {
    let ahead = (24 / stride).max(2);
    for (i, &(row, place)) in places.iter().enumerate() {
        if let Some(&(_, later)) = places.get(i + ahead) {
            (0..stride)
                .step_by(2)
                .chain([stride - 1])
                .for_each(|four| prefetch(sums, later as usize * stride + four));
        }
        let (sum, x) = (
            &mut sums[place as usize * stride..][..stride],
            &x[row as usize * width..][..4 * stride],
        );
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
