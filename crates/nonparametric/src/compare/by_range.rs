//! The log-rank test of rows that lie in parts, each of which holds a range of times and has a
//! counted row for each group that crosses it.

use super::logrank::{LogRank, logrank_from};
use super::weighting::Weighting;
use crate::data::Sample;
use crate::error::Result;
use crate::numeric::matrix::Matrix;
use crate::risk::Cuts;

pub struct Part<'a> {
    pub cuts: &'a Cuts,
    pub index: usize,
    /// The key of each of its strata.
    pub keys: Vec<u64>,
    /// The number that each of its groups has among all `n_groups`.
    pub groups: Vec<usize>,
    pub n_groups: usize,
}

impl Part<'_> {
    /// Sums that add up over the parts, and the weighting's product for the stratum that runs on
    /// into the next part. A weighting with memory needs the `products` that the earlier parts give
    /// when they are given none.
    pub fn sums(
        &self,
        sample: &Sample,
        weighting: Weighting,
        products: &[f64],
    ) -> Result<(Vec<f64>, f64)> {
        let ends = &self.cuts.ends;
        let product = |key: &u64| {
            let earlier = ends[..self.index].iter().zip(products).filter(|(end, _)| end.0 == *key);
            earlier.map(|(_, product)| product).product()
        };
        let mut survival: Vec<f64> = self.keys.iter().map(product).collect();
        let own = logrank_from(sample, weighting, &mut survival)?;

        let k = self.n_groups;
        let mut sums = vec![0.0; (k + 2) * k + 1];
        let covariance =
            (0..self.groups.len()).map(|i| (2 + self.groups[i], own.covariance.row(i)));
        for (row, values) in
            [(0, &own.observed[..]), (1, &own.expected)].into_iter().chain(covariance)
        {
            self.groups
                .iter()
                .zip(values)
                .for_each(|(group, &value)| sums[row * k + group] = value);
        }
        sums[(k + 2) * k] = f64::from(own.weights_spent);
        let last =
            self.keys.iter().position(|key| ends.get(self.index).is_some_and(|end| end.0 == *key));
        Ok((sums, last.map_or(1.0, |stratum| survival[stratum])))
    }
}

/// The test from the total of [`Part::sums`], for groups of `n` subjects.
pub fn test(sums: &[f64], n: Vec<f64>) -> LogRank {
    let k = n.len();
    let by_group = [n, sums[..k].to_vec(), sums[k..2 * k].to_vec()];
    LogRank::new(by_group, Matrix::from_values(k, &sums[2 * k..]), sums[(k + 2) * k] > 0.0)
}
