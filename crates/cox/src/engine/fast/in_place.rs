//! The layout for few event times: rows stay where they are, and each adds to the bins of its own.

use std::ops::Range;

use super::Layout;
use super::bins::{Extras, S1Bins};
use super::derivatives::{self, Derivatives, RowSums};
use super::hazard::{Hazard, Rows, S0Bins, Wide};
use super::sparse::{SparseSums, Split};
use crate::data::{BLOCK, Centre, Column};
use crate::engine::risk_sets::Centres;
use crate::engine::{Cohort, EventTimes, RiskSets};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{block_rows, vectorised};
use crate::risk::Spans;

pub struct InPlace<'a> {
    cohort: &'a Cohort,
    centre: Centre,
    design: Split,
    risk: Vec<f64>,
    parts: Vec<Part>,
    /// The total of all columns, where some are not dense.
    joined: Option<S1Bins>,
}

/// What one thread adds up.
struct Part {
    rows: Range<usize>,
    extras: Extras,
    /// Of the dense columns. After differentiating, the first part's are the total of all.
    s1: S1Bins,
}

impl<'a> InPlace<'a> {
    /// Whether there are enough rows to an event time for bins to be the smaller and faster.
    pub fn suits(spans: &Spans) -> bool {
        spans.exit.len() >= 16 * spans.n_event_times()
    }

    pub fn new(cohort: &'a Cohort, centre: Centre) -> Self {
        let (len, times) = (cohort.design.len, cohort.spans.n_event_times());
        let design = Split::new(&cohort.design, &centre);
        let grain = (64 * times).min(len / 2).max(GRAIN / design.width().clamp(1, 8));
        let parts = parallel::map(parallel::parts(len, grain), |rows| Part {
            extras: Extras::new(cohort, rows.clone()),
            s1: S1Bins::new(times, cohort.competing.is_some(), design.dense.width()),
            rows,
        });
        Self { cohort, centre, design, risk: vec![0.0; len], parts, joined: None }
    }

    /// The score and the rows' Gram matrix at the last risk scores. Also fills [`Self::s1`].
    pub fn sum_rows(&mut self, hazard: &Hazard) -> (Vec<f64>, Matrix) {
        let (cohort, design, width) = (self.cohort, &self.design, self.design.dense.width());
        let parts = parallel::map(&mut self.parts, |Part { rows: part, extras, s1 }| {
            let (mut blocks, mut mass) =
                (design.dense.blocks(&design.centre), cohort.mass.as_ref().map(Column::reader));
            let (mut sums, mut sparse) = (RowSums::new(width), design.sums(s1.bins));
            let mut terms = extras.terms();
            s1.values_mut().fill(0.0);
            for range in parallel::blocks(part.clone(), block_rows(width)) {
                let (x, risk) = (blocks.rows(range.clone()), &self.risk[range.clone()]);
                let rows = Rows::of(cohort, None, range.clone());
                let mass = mass.as_mut().map(|mass| mass.read(range.clone()));
                sums.add(hazard, Rows { mass, ..rows }, risk, x);
                let terms = terms(range.start, rows, risk);
                s1.add(terms, x, width);
                if let Some(sparse) = &mut sparse {
                    design.add(sparse, range.clone(), x, &sums);
                    design.add_terms(sparse, range, terms);
                }
            }
            (sums, sparse)
        });
        let (dense, sparse): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (score, products) = RowSums::total(dense);
        let (Part { s1: total, .. }, others) =
            self.parts.split_first_mut().expect("a sample has rows");
        for other in others {
            vectorised!(add_scaled(total.values_mut(), 1.0, other.s1.values()));
        }
        let Some(sparse) = sparse.into_iter().flatten().reduce(SparseSums::merge) else {
            return (score, products);
        };
        self.joined = Some(design.join_bins(total, &sparse));
        design.join(&score, &products, &sparse)
    }

    pub fn s1(&self) -> &S1Bins {
        self.joined.as_ref().unwrap_or(&self.parts[0].s1)
    }
}

impl Layout for InPlace<'_> {
    fn risk_scores_within(&mut self, beta: &[f64], highest: f64, bins: &mut S0Bins) -> Vec<Wide> {
        let (cohort, design, size) = (self.cohort, &self.design, self.parts[0].rows.len());
        let (beta, effects) = design.coefficients(beta);
        // Where follow-up ends on one day, one sum takes a large share of the rows. Adding them in
        // stretches keeps its rounding errors from piling up.
        let stretch = (4 * cohort.spans.n_event_times()).max(1).next_multiple_of(4 * BLOCK);
        let parts = parallel::blocks(0..self.risk.len(), size).zip(self.risk.chunks_mut(size));
        let mut parts = parallel::map(parts, |(part, risk)| {
            let (mut blocks, mut mass) =
                (design.dense.blocks(&design.centre), cohort.mass.as_ref().map(Column::reader));
            let (mut total, mut recent) = (S0Bins::of(cohort), S0Bins::of(cohort));
            let mut wide = Vec::new();
            for (stretch, risk) in parallel::blocks(part, stretch).zip(risk.chunks_mut(stretch)) {
                for (range, risk) in parallel::blocks(stretch, BLOCK).zip(risk.chunks_mut(BLOCK)) {
                    blocks.linear_predictor(range.clone(), &beta, risk);
                    design.add_effects(range.clone(), &effects, risk);
                    let rows =
                        Rows::of(cohort, mass.as_mut().map(|m| m.read(range.clone())), range);
                    recent.numerators += rows.exponentiate(risk, highest, &mut wide);
                    recent.add(rows, risk);
                }
                total.absorb(&mut recent);
            }
            (total, wide)
        });
        parts.iter_mut().for_each(|part| bins.absorb(&mut part.0));
        parts.into_iter().flat_map(|part| part.1).collect()
    }

    fn row(&self, place: usize) -> (usize, Vec<f64>) {
        let mut dense = self.design.dense.row(place).columns;
        add_scaled(&mut dense, -1.0, &self.design.centre.columns);
        (place, self.design.row(place, &dense))
    }

    fn score(&self, hazard: &Hazard) -> Vec<f64> {
        let (cohort, design) = (self.cohort, &self.design);
        design.score(|| {
            let (mut blocks, mut mass) =
                (design.dense.blocks(&design.centre), cohort.mass.as_ref().map(Column::reader));
            move |range: Range<usize>, residual: &mut [f64], score: &mut [f64]| {
                let mass = mass.as_mut().map(|mass| mass.read(range.clone()));
                let (rows, risk) =
                    (Rows::of(cohort, mass, range.clone()), &self.risk[range.clone()]);
                hazard.expect(rows, risk, &mut [0.0; BLOCK][..risk.len()], residual);
                blocks.add_weighted(range, residual, score);
            }
        })
    }

    fn differentiate(&mut self, times: &EventTimes, hazard: &Hazard) -> Derivatives {
        let ((score, rows), strata) = (self.sum_rows(hazard), 0..times.starts.len() - 1);
        let means = derivatives::mean_products(self.s1(), (times, hazard), strata, score.len());
        Derivatives { score, rows, means }
    }

    fn describe(&self, times: &EventTimes, hazard: &Hazard, sets: &mut RiskSets) {
        derivatives::describe(self.s1(), (times, hazard), sets);
    }

    fn centres(&self) -> Centres {
        self.centre.clone().into()
    }
}
