//! The layout for few steps: rows stay where they are, and each adds to its step's sums.

use std::ops::Range;

use super::hazard::{Hazard, Rows, Steps, Totals};
use super::means::{self, Derivatives, Layout, RiskSet, RowSums};
use super::sparse::{Block, SparseSums, Split};
use super::tallies::{Entries, Tallies};
use crate::data::{BLOCK, Centre, Column, Design, Reader};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{block_rows, vectorised};
use crate::risk::Spans;

pub struct Tallied<'a> {
    design: Split,
    spans: &'a Spans,
    mass: Option<&'a Column>,
    risk: Vec<f64>,
    parts: Vec<Part>,
    /// The total of all columns, where some are not dense.
    joined: Option<Tallies>,
}

/// What one thread adds up.
struct Part {
    rows: Range<usize>,
    entries: Entries,
    /// Of the dense columns. After differentiating, the first part's are the total of all.
    tallies: Tallies,
}

impl<'a> Tallied<'a> {
    /// Whether there are enough rows to a step for per-step sums to be the smaller and faster.
    pub fn suits(spans: &Spans) -> bool {
        spans.exit.len() >= 16 * spans.n_event_times()
    }

    pub fn new(
        design: &Design,
        centre: &Centre,
        spans: &'a Spans,
        mass: Option<&'a Column>,
    ) -> Self {
        let (len, design) = (design.len, Split::new(design, centre));
        let grain =
            (64 * spans.n_event_times()).min(len / 2).max(GRAIN / design.width().clamp(1, 8));
        let parts = parallel::map(parallel::parts(len, grain), |rows| Part {
            entries: Entries::new(spans, rows.clone()),
            tallies: Tallies::new(spans.n_event_times(), design.dense.width()),
            rows,
        });
        Self { design, spans, mass, risk: vec![0.0; len], parts, joined: None }
    }

    /// The score and the rows' Gram matrix at the β last weighed. Also fills [`Self::tallies`].
    pub fn sum_rows(&mut self, hazard: &Hazard) -> (Vec<f64>, Matrix) {
        let (design, width) = (&self.design, self.design.dense.width());
        let parts = parallel::map(&mut self.parts, |Part { rows: part, entries, tallies }| {
            let (mut blocks, mut mass) =
                (design.dense.blocks(&design.centre), self.mass.map(Column::reader));
            let (mut sums, mut sparse) = (RowSums::new(width), design.sums(self.spans.n_bins()));
            let mut terms = entries.terms();
            tallies.values_mut().fill(0.0);
            for range in parallel::blocks(part.clone(), block_rows(width)) {
                let (x, risk) = (blocks.rows(range.clone()), &self.risk[range.clone()]);
                let rows = view(self.spans, mass.as_mut(), range.clone());
                sums.add(hazard, rows, risk, x);
                let terms = terms(range.clone(), &self.spans.exit, &self.risk);
                tallies.add(terms, x, width);
                if let Some(sparse) = &mut sparse {
                    design.add(sparse, Block { range, terms, x }, &sums);
                }
            }
            (sums, sparse)
        });
        let (dense, sparse): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (score, products) = RowSums::total(dense);
        let (Part { tallies: total, .. }, others) =
            self.parts.split_first_mut().expect("a sample has rows");
        for other in others {
            vectorised!(add_scaled(total.values_mut(), 1.0, other.tallies.values()));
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
        self.joined.as_ref().unwrap_or(&self.parts[0].tallies)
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
        let size = self.parts[0].rows.len();
        // Where follow-up ends on one day, one sum takes a large share of the rows. Adding them in
        // stretches keeps its rounding errors from piling up.
        let stretch = (4 * spans.n_event_times()).max(1).next_multiple_of(4 * BLOCK);
        let parts = parallel::map(
            parallel::blocks(0..len, size).zip(self.risk.chunks_mut(size)),
            |(part, risk)| {
                let (mut blocks, mut mass) =
                    (design.dense.blocks(&design.centre), self.mass.map(Column::reader));
                let totals = || Totals::new(spans.n_event_times(), spans.first.is_some());
                let (mut totals, mut recent, mut numerators) = (totals(), totals(), 0.0);
                let stretches = parallel::blocks(part, stretch).zip(risk.chunks_mut(stretch));
                for (stretch, risk) in stretches {
                    for (range, risk) in
                        parallel::blocks(stretch, BLOCK).zip(risk.chunks_mut(BLOCK))
                    {
                        blocks.linear_predictor(range.clone(), &beta, risk);
                        design.add_effects(range.clone(), &effects, risk);
                        let rows = view(spans, mass.as_mut(), range);
                        numerators += rows.exponentiate(risk);
                        recent.add(rows, risk);
                    }
                    totals.absorb(&mut recent);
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
