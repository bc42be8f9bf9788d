//! A regression's covariates, read as blocks of centred rows.

use std::ops::Range;

use super::column::{Column, Reader};
use super::labels::Labels;
use super::sample::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::fours::{centred_dot, interleave};
use crate::numeric::simd::{SLACK, Scatter, block_rows, vectorised};

use serde::{Deserialize, Serialize};

/// One covariate of a regression.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Covariate {
    /// The sample's column of numbers with this index.
    Number(usize),
    /// The indicator of one level of a factor.
    Level {
        /// The index among the sample's factors.
        index: usize,
        /// The level's place in sorted order, if the sample has it.
        code: Option<usize>,
    },
}

/// The columns of a design matrix, and the offset.
#[derive(Clone)]
pub struct Design {
    pub columns: Vec<Column>,
    pub offset: Option<Column>,
    /// Each column's largest value less its smallest.
    pub ranges: Vec<f64>,
    pub len: usize,
    /// Which of the columns are indicators, by factor.
    pub factors: Vec<Indicators>,
}

#[derive(Clone)]
pub struct Indicators {
    pub labels: Labels,
    /// Each level's code, with its column.
    pub levels: Vec<(usize, usize)>,
}

/// Values to subtract from the columns and the offset, to keep their sums small.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Centre {
    pub columns: Vec<f64>,
    pub offset: f64,
}

impl Centre {
    /// This point's linear predictor less that of `other`.
    pub fn log_risk_over(&self, other: &Self, beta: &[f64]) -> f64 {
        let terms =
            self.columns.iter().zip(&other.columns).zip(beta).map(|((a, b), beta)| (a - b) * beta);
        terms.sum::<f64>() + (self.offset - other.offset)
    }
}

impl Design {
    pub fn new(sample: &Sample, covariates: &[Covariate]) -> crate::error::Result<Self> {
        let design = Self::without_ranges(sample, covariates)?;
        let range = |(covariate, column): (&Covariate, &Column)| match covariate {
            Covariate::Number(_) => column.profile().max - column.profile().min,
            Covariate::Level { .. } => 1.0,
        };
        Ok(Self { ranges: covariates.iter().zip(&design.columns).map(range).collect(), ..design })
    }

    /// As [`Self::new`], without reading any column.
    pub fn without_ranges(sample: &Sample, covariates: &[Covariate]) -> crate::error::Result<Self> {
        let mut columns = Vec::new();
        let indicators =
            |labels: &Labels| Indicators { labels: labels.clone(), levels: Vec::new() };
        let mut factors: Vec<_> = sample.factors.iter().map(indicators).collect();
        for &covariate in covariates {
            match covariate {
                Covariate::Number(index) if index < sample.numbers.len() => {
                    columns.push(sample.numbers[index].clone());
                }
                Covariate::Level { index, code } if index < sample.factors.len() => {
                    let Indicators { labels, levels } = &mut factors[index];
                    let is_new = |&code: &usize| {
                        code < labels.len() && levels.iter().all(|level| level.0 != code)
                    };
                    levels.extend(code.filter(is_new).map(|code| (code, columns.len())));
                    columns.push(labels.indicator(code.unwrap_or(usize::MAX)));
                }
                _ => crate::error::refuse!("the sample has no covariate {covariate:?}"),
            }
        }
        Ok(Self { factors, ..Self::of_columns(columns, sample.offset.clone(), sample.len()) })
    }

    /// A design whose ranges are not needed.
    pub fn of_columns(columns: Vec<Column>, offset: Option<Column>, len: usize) -> Self {
        Self { columns, offset, ranges: Vec::new(), len, factors: Vec::new() }
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// The medians over a few of `rows`. Unlike a mean, that ignores an outlier, and turns a
    /// constant column and a rare indicator's usual value into exact zeros.
    pub fn centre(&self, rows: impl Fn(usize) -> usize, count: usize) -> Centre {
        const FEW: usize = 15;
        let few = count.min(FEW);
        let median = |column: &Column| {
            let mut values = [0.0; FEW];
            for (i, value) in values[..few].iter_mut().enumerate() {
                *value = column.get(rows((2 * i + 1) * count / (2 * few)));
            }
            *values[..few].select_nth_unstable_by(few / 2, f64::total_cmp).1
        };
        Centre {
            columns: self.columns.iter().map(median).collect(),
            offset: self.offset.as_ref().map_or(0.0, median),
        }
    }

    /// One row's values.
    pub fn row(&self, row: usize) -> Centre {
        self.centre(|_| row, 1)
    }

    /// The centre that leaves the values as they are.
    pub fn origin(&self) -> Centre {
        Centre { columns: vec![0.0; self.width()], offset: 0.0 }
    }

    /// Each column's mean, weighted by `mass`.
    pub fn means(&self, mass: &Column) -> Vec<f64> {
        if mass.profile().min == mass.profile().max {
            return self.columns.iter().map(|x| x.profile().sum / self.len as f64).collect();
        }
        let mean = |(column, centre): (&Column, f64)| {
            let sum = column.zip(mass, move |x, mass| (x - centre) * mass).profile().sum;
            centre + sum / mass.profile().sum
        };
        self.columns.iter().zip(self.centre(|row| row, self.len).columns).map(mean).collect()
    }

    pub fn blocks<'a>(&'a self, centre: &'a Centre) -> Blocks<'a> {
        Blocks {
            columns: self.columns.iter().map(Column::reader).collect(),
            offset: self.offset.as_ref().map(Column::reader),
            centre,
            rows: Vec::new(),
        }
    }

    /// (x − centre)·β plus the centred offset, for every row.
    pub fn linear_predictor(&self, centre: &Centre, beta: &[f64]) -> Vec<f64> {
        let mut eta = vec![0.0; self.len];
        parallel::fill(&mut eta, GRAIN, |part, eta| {
            let mut blocks = self.blocks(centre);
            for (rows, eta) in
                parallel::blocks(part, super::BLOCK).zip(eta.chunks_mut(super::BLOCK))
            {
                blocks.linear_predictor(rows, beta, eta);
            }
        });
        eta
    }

    /// A copy of the centred matrix, with each row at its place and [`SLACK`] after the last.
    /// Writing whole rows misses the cache once a row, and gathering once a value.
    pub fn scatter(&self, places: &[u32], centre: &Centre) -> Vec<f64> {
        let width = self.width();
        let mut x = vec![0.0; self.len * width + SLACK];
        let shared = Scatter::new(&mut x);
        parallel::map(parallel::parts(self.len, GRAIN), |part| {
            let mut blocks = self.blocks(centre);
            for rows in parallel::blocks(part, block_rows(width)) {
                let block = blocks.rows(rows.clone());
                for (i, row) in rows.enumerate() {
                    shared.prefetch_row(
                        places.get(row + 8).map_or(0, |&place| place as usize),
                        width,
                    );
                    shared.write(places[row] as usize * width, &block[i * width..][..width]);
                }
            }
        });
        x
    }
}

/// One thread's view of a design.
pub struct Blocks<'a> {
    columns: Vec<Reader<'a>>,
    offset: Option<Reader<'a>>,
    centre: &'a Centre,
    rows: Vec<f64>,
}

impl Blocks<'_> {
    /// The centred rows one after another, with [`SLACK`] after the last.
    pub fn rows(&mut self, rows: Range<usize>) -> &[f64] {
        let width = self.columns.len();
        self.rows.resize(rows.len() * width + SLACK, 0.0);
        let groups = self.columns.chunks_mut(4).zip(self.centre.columns.chunks(4));
        // The last group may be short. It goes first, so that the others overwrite its padding.
        for (group, (readers, centres)) in groups.enumerate().rev() {
            let mut readers = readers.iter_mut().map(|reader| reader.read(rows.clone()));
            let first = readers.next().unwrap_or_default();
            let [b, c, d] = [(); 3].map(|()| readers.next().unwrap_or(first));
            let centres = std::array::from_fn(|j| *centres.get(j).unwrap_or(&centres[0]));
            interleave([first, b, c, d], centres, width, &mut self.rows[4 * group..]);
        }
        &self.rows
    }

    /// Adds Σ w·(x − centre) to `sums`.
    pub fn add_weighted(&mut self, rows: Range<usize>, weights: &[f64], sums: &mut [f64]) {
        for ((column, &centre), sum) in self.columns.iter_mut().zip(&self.centre.columns).zip(sums)
        {
            *sum += centred_dot(column.read(rows.clone()), centre, weights);
        }
    }

    /// Writes (x − centre)·β plus the centred offset into `eta`.
    pub fn linear_predictor(&mut self, rows: Range<usize>, beta: &[f64], eta: &mut [f64]) {
        eta.fill(0.0);
        let offset = self.offset.iter_mut().map(|offset| (offset, (&self.centre.offset, &1.0)));
        let terms = self.columns.iter_mut().zip(self.centre.columns.iter().zip(beta));
        let mut terms = terms
            .chain(offset)
            .filter(|(_, (_, beta))| **beta != 0.0)
            .map(|(column, (&centre, &beta))| (column.read(rows.clone()), centre, beta));
        // Several columns at a time keep more reads from memory in flight.
        while let Some(first) = terms.next() {
            let [b, c, d] = [(); 3].map(|()| terms.next().unwrap_or((first.0, first.1, 0.0)));
            vectorised!(add_terms(eta, [first, b, c, d]));
        }
    }
}

/// Adds β(x − centre) for some columns, each given with its centre and β.
#[inline(always)]
fn add_terms(eta: &mut [f64], [a, b, c, d]: [(&[f64], f64, f64); 4]) {
    let term = |(_, centre, beta): (&[f64], f64, f64), value: f64| beta * (value - centre);
    for (eta, (((&w, &x), &y), &z)) in eta.iter_mut().zip(a.0.iter().zip(b.0).zip(c.0).zip(d.0)) {
        *eta = *eta + term(a, w) + term(b, x) + term(c, y) + term(d, z);
    }
}
