//! The rows of a fit, a block at a time, with their linear predictors.

use std::ops::Range;

use super::Scores;
use crate::data::{self, Blocks};
use crate::engine::Cohort;
use crate::numeric::matrix::add_scaled;
use crate::numeric::simd::{dot_rows, to_index};

/// Some consecutive rows, centred as their strata's risk sets are.
pub struct Block<'a> {
    pub rows: Range<usize>,
    /// Row after row.
    pub(super) x: &'a [f64],
    pub(super) width: usize,
    pub(super) eta: &'a [f64],
    strata: &'a [f64],
}

impl Block<'_> {
    /// The row at a place in the block.
    #[inline(always)]
    pub fn row(&self, place: usize) -> Row<'_> {
        let (x, stratum) =
            (&self.x[place * self.width..][..self.width], to_index(self.strata[place]));
        Row { index: self.rows.start + place, x, eta: self.eta[place], stratum: stratum as usize }
    }
}

pub struct Row<'a> {
    pub index: usize,
    pub x: &'a [f64],
    pub eta: f64,
    pub stratum: usize,
}

/// One thread's view of the rows.
pub struct Reader<'a> {
    scores: &'a Scores<'a>,
    blocks: Blocks<'a>,
    strata: data::Reader<'a>,
    offsets: Option<data::Reader<'a>>,
    x: Vec<f64>,
    eta: Vec<f64>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(scores: &'a Scores<'a>) -> Self {
        let Cohort { design, strata, .. } = scores.cohort;
        Self {
            scores,
            blocks: design.blocks(&scores.origin),
            strata: strata.codes.reader(),
            offsets: design.offset.as_ref().map(|offset| offset.reader()),
            x: Vec::new(),
            eta: Vec::new(),
        }
    }

    pub fn read(&mut self, rows: Range<usize>) -> Block<'_> {
        let (centres, beta) = (&self.scores.sets.centres, &self.scores.sets.beta);
        let (mut x, strata) = (self.blocks.rows(rows.clone()), self.strata.read(rows.clone()));
        let centre = |place: usize| centres.of(to_index(strata[place]) as usize);
        if centres.shared().is_none() {
            self.x.clear();
            self.x.extend_from_slice(x);
            for place in 0..rows.len() {
                add_scaled(&mut self.x[place * beta.len()..], -1.0, centre(place).0);
            }
            x = &self.x;
        }
        self.eta.resize(rows.len(), 0.0);
        dot_rows(x, beta, &mut self.eta);
        let offsets = self.offsets.as_mut().map_or(&[][..], |offsets| offsets.read(rows.clone()));
        for (place, (eta, offset)) in self.eta.iter_mut().zip(offsets).enumerate() {
            *eta += offset - centre(place).1;
        }
        Block { rows, x, width: beta.len(), eta: &self.eta, strata }
    }
}
