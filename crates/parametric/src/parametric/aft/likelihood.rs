//! The passes over the rows. Each gives a sum, which adds across batches.
//!
//! Parameters are the intercept at the origin, the slopes, and ln σ. Derivatives are taken along
//! the step (δ, s) that turns each z into z (1 − s) − δ·(1, x). They are well conditioned
//! however small σ is, and at a maximum they are those by the coefficients, in units of σ, and ln
//! σ.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::response::{Origin, Response};
use super::term::{Term, Terms};
use crate::data::{Column, Design, Sample, Units};
use crate::distribution::Distribution;
use crate::distribution::standard::{Standard, with_standard};
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Gram, add_weighted_rows_each, block_rows};

/// The sums from which a fit starts: of log times less offsets, measured from the origin.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Moments {
    pub mass: f64,
    pub event_mass: f64,
    pub sum: f64,
    pub sum_of_squares: f64,
    /// The extremes count entries and both bounds of an interval.
    pub min: f64,
    pub max: f64,
    /// Whether any row enters after time 0.
    pub delayed: bool,
}

impl Moments {
    pub const EMPTY: Self = Self {
        mass: 0.0,
        event_mass: 0.0,
        sum: 0.0,
        sum_of_squares: 0.0,
        min: f64::INFINITY,
        max: f64::NEG_INFINITY,
        delayed: false,
    };

    pub fn merge(self, other: Self) -> Self {
        Self {
            mass: self.mass + other.mass,
            event_mass: self.event_mass + other.event_mass,
            sum: self.sum + other.sum,
            sum_of_squares: self.sum_of_squares + other.sum_of_squares,
            min: self.min.min(other.min),
            max: self.max.max(other.max),
            delayed: self.delayed || other.delayed,
        }
    }
}

pub struct Likelihood<'a> {
    sample: &'a Sample,
    design: &'a Design,
    origin: &'a Origin,
    distribution: Distribution,
    response: Response,
    mass: Column,
    /// One in this many blocks of rows is read.
    pub stride: usize,
}

impl<'a> Likelihood<'a> {
    pub fn new(
        sample: &'a Sample,
        design: &'a Design,
        origin: &'a Origin,
        distribution: Distribution,
    ) -> Result<Self> {
        let (response, mass) = (Response::new(sample, origin)?, sample.or_ones(&sample.mass));
        Ok(Self { sample, design, origin, distribution, response, mass, stride: 1 })
    }

    fn block_len(&self) -> usize {
        2 * block_rows(self.design.width())
    }

    /// Hands `work` the blocks of each part of the rows.
    fn each_part<R: Send>(&self, work: impl Fn(Vec<Range<usize>>) -> R + Sync) -> Vec<R> {
        let parts = parallel::parts(self.design.len, GRAIN / 4 * self.stride);
        parallel::map(parts, |part| {
            work(parallel::blocks(part, self.block_len()).step_by(self.stride).collect())
        })
    }

    pub fn moments(&self) -> Moments {
        let Response { time, width, entry } = &self.response;
        let parts = self.each_part(|blocks| {
            let mut design = self.design.blocks(&self.origin.centre);
            let (mut mass, mut event) = (self.mass.reader(), self.sample.event.reader());
            let mut sums = Moments { delayed: entry.is_some(), ..Moments::EMPTY };
            let mut offset = vec![0.0; self.block_len()];
            for rows in blocks {
                design.linear_predictor(rows.clone(), &[], &mut offset[..rows.len()]);
                let (mass, event) = (mass.read(rows.clone()), event.read(rows.clone()));
                // A block's own sums stay in registers.
                let mut own = Moments::EMPTY;
                let entry = entry.as_ref().map(|entry| &entry[rows.clone()]);
                let width = width.as_ref().map(|width| &width[rows.clone()]);
                let terms = time[rows].iter().zip(&offset).zip(mass.iter().zip(event)).enumerate();
                for (i, ((time, offset), (mass, event))) in terms {
                    if !time.is_finite() {
                        continue;
                    }
                    let first = time - offset;
                    let width = width.map(|width| width[i]).filter(|width| width.is_finite());
                    let last = width.map_or(first, |width| first + width);
                    let middle = (first + last) / 2.0;
                    own.mass += mass;
                    own.event_mass += mass * event;
                    own.sum += mass * middle;
                    own.sum_of_squares += mass * middle * middle;
                    let start = entry.map(|entry| entry[i] - offset);
                    let start = start.filter(|start| start.is_finite()).unwrap_or(first);
                    own.min = if start < own.min { start } else { own.min };
                    own.max = if last > own.max { last } else { own.max };
                }
                sums = sums.merge(own);
            }
            sums
        });
        parts.into_iter().fold(Moments::EMPTY, Moments::merge)
    }

    /// Σ mass (1, x)(1, x)ᵀ over the rows that say anything, which shows redundant columns.
    pub fn products(&self) -> Matrix {
        let sums = self.sum(&vec![0.0; self.design.width()], |block, terms| {
            let unit = Term { information: [1.0, 0.0, 0.0], ..Term::default() };
            let time = &self.response.time[block.rows];
            terms.fill(|i| if time[i].is_finite() { unit } else { Term::default() });
        });
        Matrix::from_fn(self.design.width() + 1, |i, j| sums.information[(i, j)])
    }

    /// The log-likelihood at some parameters. With only two, it is that without covariates.
    pub fn evaluate(&self, at: &[f64]) -> Evaluation {
        self.sum(slopes(at), |block, terms| self.terms(at, block, terms))
    }

    /// The sum of the squared scores of the sample's independent units.
    pub fn meat(&self, at: &[f64]) -> Matrix {
        Units::new(self.sample).covariance(at.len(), || self.scorer(at))
    }

    /// A function that writes the scores of a block of rows, row after row.
    pub fn scorer(&self, at: &[f64]) -> impl FnMut(Range<usize>, &mut [f64]) {
        let width = self.design.width();
        let (mut design, mut event) =
            (self.design.blocks(&self.origin.centre), self.sample.event.reader());
        let (mut location, mut terms) = (Vec::new(), Terms::default());
        move |rows: Range<usize>, scores: &mut [f64]| {
            terms.resize(rows.len());
            location.resize(rows.len(), 0.0);
            design.linear_predictor(rows.clone(), slopes(at), &mut location);
            let event = event.read(rows.clone());
            self.terms(at, Block { rows: rows.clone(), location: &location, event }, &mut terms);
            let x = design.rows(rows);
            for (i, score) in scores.chunks_exact_mut(width + 2).enumerate() {
                let [shift, stretch] = [terms.0[1][i], terms.0[2][i]];
                (score[0], score[width + 1]) = (shift, stretch);
                let slopes = score[1..=width].iter_mut().zip(&x[i * width..]);
                slopes.for_each(|(score, x)| *score = shift * x);
            }
        }
    }

    /// Sums, by mass, the terms that `fill` makes, with `slopes` for all covariates or for none.
    fn sum(&self, slopes: &[f64], fill: impl Fn(Block, &mut Terms) + Sync) -> Evaluation {
        let width = slopes.len();
        let parts = self.each_part(|blocks| {
            let (mut design, mut location) = (self.design.blocks(&self.origin.centre), Vec::new());
            let (mut mass, mut event) = (self.mass.reader(), self.sample.event.reader());
            let (mut terms, mut gram) = (Terms::default(), Gram::new(width));
            let mut totals = [0.0; 6];
            let [mut score, mut with_intercept, mut with_sigma] = [(); 3].map(|_| vec![0.0; width]);
            for rows in blocks {
                terms.resize(rows.len());
                location.resize(rows.len(), 0.0);
                design.linear_predictor(rows.clone(), slopes, &mut location);
                let event = event.read(rows.clone());
                fill(Block { rows: rows.clone(), location: &location, event }, &mut terms);
                if self.sample.mass.is_some() {
                    terms.scale(mass.read(rows.clone()));
                }
                terms.add_to(&mut totals);
                if width > 0 {
                    let ([_, shift, _, curvature, mixed, _], x) = (&terms.0, design.rows(rows));
                    gram.add_rows(x, curvature);
                    let sums = [&mut score[..], &mut with_intercept, &mut with_sigma];
                    add_weighted_rows_each(sums, x, [shift, curvature, mixed]);
                }
            }
            let [value, shift, stretch, curvature, mixed, stretches] = totals;
            let (gram, last) = (gram.finish(), width + 1);
            let gradient = [shift].into_iter().chain(score).chain([stretch]).map(|g| -g).collect();
            let information = Matrix::from_fn(width + 2, |i, j| match (i.min(j), i.max(j)) {
                (0, 0) => curvature,
                (0, j) if j == last => mixed,
                (0, j) => with_intercept[j - 1],
                (i, _) if i == last => stretches,
                (i, j) if j == last => with_sigma[i - 1],
                (i, j) => gram[(i - 1, j - 1)],
            });
            Evaluation { value, gradient, information, cancellation: 1.0 }
        });
        let mut total = Evaluation::zeros(width + 2);
        parts.iter().for_each(|part| total.add(part));
        total
    }

    fn terms(&self, at: &[f64], block: Block, terms: &mut Terms) {
        with_standard!(self.distribution, S => self.terms_of::<S>(at, block, terms));
    }

    /// The terms of one unit of mass on each row.
    fn terms_of<S: Standard>(&self, at: &[f64], block: Block, terms: &mut Terms) {
        let Block { rows, location, event } = block;
        let (intercept, log_sigma) = (at[0], at[at.len() - 1]);
        let time = &self.response.time[rows.clone()];
        let (precision, log_unit) = ((-log_sigma).exp(), log_sigma + self.origin.time.ln());
        let z = move |y: f64, i: usize| (y - intercept - location[i]) * precision;
        let nothing = Term::default();
        let entry = self.response.entry.as_ref().map(|entry| &entry[rows.clone()]);

        if let Some(width) = &self.response.width {
            return terms.fill(|i| {
                let delayed = entry.map(|entry| entry[i]).filter(|entry| entry.is_finite());
                let entered = delayed.map_or(nothing, |entry| Term::after::<S>(z(entry, i)));
                match (z(time[i], i), width[rows.start + i]) {
                    _ if time[i] == f64::NEG_INFINITY => nothing,
                    (z, 0.0) => Term::ending::<S>(z, event[i] == 1.0, -log_unit - time[i])
                        .plus(-1.0, entered),
                    (z, f64::INFINITY) => Term::before::<S>(z),
                    (z, width) => Term::within::<S>(z, width * precision, entered),
                }
            });
        }
        terms.fill(
            #[inline(always)]
            move |i| {
                let term = Term::ending::<S>(z(time[i], i), event[i] == 1.0, -log_unit - time[i]);
                if time[i] > f64::NEG_INFINITY { term } else { nothing }
            },
        );
        if let Some(entry) = entry {
            terms.update(
                #[inline(always)]
                move |i, term| match entry[i] > f64::NEG_INFINITY {
                    true => term.plus(-1.0, Term::after::<S>(z(entry[i], i))),
                    false => term,
                },
            );
        }
    }
}

/// Some rows, with their centred linear predictors.
struct Block<'a> {
    rows: Range<usize>,
    location: &'a [f64],
    event: &'a [f64],
}

fn slopes(at: &[f64]) -> &[f64] {
    &at[1..at.len() - 1]
}
