//! The running totals of a sweep through the ledger.

use std::ops::Deref;

use crate::numeric::running_sum::two_sum;
use crate::numeric::simd::Four;

/// A mass of 1 in each of four groups.
const UNIT: [Four; 4] = [[1., 0., 0., 0.], [0., 1., 0., 0.], [0., 0., 1., 0.], [0., 0., 0., 1.]];

/// The mass at risk in each group. Sums from which fractions are subtracted carry their rounding
/// error along, so that a heavy row leaves no trace when it goes.
pub struct AtRisk {
    pub(super) sums: Vec<Four>,
    groups: usize,
    errors: Vec<f64>,
    residue: Option<f64>,
}

impl AtRisk {
    pub(super) fn new(groups: usize, residue: Option<f64>) -> Self {
        let errors = vec![0.0; residue.map_or(0, |_| groups)];
        Self { sums: vec![[0.0; 4]; groups.div_ceil(4)], groups, errors, residue }
    }

    pub(super) fn clear(&mut self) {
        self.sums.fill([0.0; 4]);
        self.errors.fill(0.0);
    }

    /// The masses, padded with zeros.
    #[inline(always)]
    pub fn fours(&self) -> &[Four] {
        &self.sums
    }

    #[inline(always)]
    pub(super) fn add(&mut self, group: usize, mass: f64) {
        let four = &mut self.sums[group / 4];
        let Some(residue) = self.residue else {
            // A reader of whole fours would stall on a store to one number of them.
            return *four = std::array::from_fn(|i| four[i] + mass * UNIT[group % 4][i]);
        };
        let (sum, error) = two_sum(four[group % 4], mass);
        let (sum, error) = two_sum(sum, error + self.errors[group]);
        (four[group % 4], self.errors[group]) =
            if sum < residue { (0.0, 0.0) } else { (sum, error) };
    }
}

impl Deref for AtRisk {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.sums.as_flattened()[..self.groups]
    }
}
