//! Sums that are each kept relative to the row that weighs most in them, so that only differences
//! between rows enter. They are merged (Chan, Golub and LeVeque, 1983) and never subtracted.

use std::borrow::Cow;

use super::nodes::Points;

/// The points at one β.
pub struct Space<'a> {
    pub points: Cow<'a, Points>,
    pub beta: &'a [f64],
}

impl Space<'_> {
    #[inline(always)]
    pub fn x(&self, row: usize) -> &[f64] {
        &self.points.x[row * self.beta.len()..][..self.beta.len()]
    }

    pub fn offset(&self, row: usize) -> f64 {
        self.points.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    /// The x of `row` less that of `from`.
    pub fn difference(&self, row: usize, from: usize) -> impl Iterator<Item = f64> {
        self.x(row).iter().zip(self.x(from)).map(|(x, from)| x - from)
    }

    /// The η of `row` less that of `from`.
    #[inline(always)]
    pub fn log_ratio(&self, row: usize, from: usize) -> f64 {
        let terms = self.difference(row, from).zip(self.beta).map(|(x, beta)| x * beta);
        terms.sum::<f64>() + (self.offset(row) - self.offset(from))
    }

    /// A row's x less the mean of a sum.
    pub fn deviation<'a>(&'a self, row: usize, (sum, mean): Item<'a>) -> impl Iterator<Item = f64> {
        self.difference(row, sum.anchor).zip(mean).map(|(x, mean)| x - mean)
    }
}

/// A sum of risk scores in units of e^η of the row `anchor`, or of hazards in units of its e^−η.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Sum {
    pub anchor: usize,
    pub total: f64,
    /// The largest term, which is the anchor's.
    largest: f64,
}

impl Sum {
    pub fn of(anchor: usize, total: f64) -> Self {
        Self { anchor, total, largest: total }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { total: self.total * factor, largest: self.largest * factor, ..self }
    }
}

/// A sum with its weighted mean of x, less the anchor's x.
pub type Item<'a> = (Sum, &'a [f64]);

/// Sums of one kind, which all start empty.
pub struct Sums {
    /// 1 for risk scores, and −1 for hazards.
    power: f64,
    pub sums: Vec<Sum>,
    means: Vec<f64>,
    /// After a merge, the mean of what was added less the mean before.
    pub gap: Vec<f64>,
    /// The mean that is being passed on.
    passed: Vec<f64>,
}

impl Sums {
    pub fn new(power: f64, len: usize, width: usize) -> Self {
        let (sums, gap) = (bytemuck::zeroed_vec(len), vec![0.0; width]);
        Self { power, sums, means: vec![0.0; len * width], passed: gap.clone(), gap }
    }

    pub fn get(&self, index: usize) -> Item<'_> {
        (self.sums[index], &self.means[index * self.gap.len()..][..self.gap.len()])
    }

    /// Merges an item into a sum. Returns the shares of the old and the new in the result.
    pub fn merge(
        &mut self,
        space: &Space<'_>,
        index: usize,
        (new, new_mean): Item<'_>,
    ) -> [f64; 2] {
        let (sum, width) = (&mut self.sums[index], self.gap.len());
        let mean = &mut self.means[index * width..][..width];
        if new.total == 0.0 {
            self.gap.fill(0.0);
            return [1.0, 0.0];
        } else if sum.total == 0.0 {
            *sum = new;
            mean.copy_from_slice(new_mean);
            return [0.0, 1.0];
        }
        let ratio = (self.power * space.log_ratio(new.anchor, sum.anchor)).exp();
        let leads = new.largest * ratio > sum.largest;
        let (old_total, new_total) =
            if leads { (sum.total / ratio, new.total) } else { (sum.total, new.total * ratio) };
        let total = old_total + new_total;
        let shares = [old_total / total, new_total / total];
        let pairs = space.difference(new.anchor, sum.anchor).zip(new_mean);
        for ((mean, gap), (apart, new_mean)) in mean.iter_mut().zip(&mut self.gap).zip(pairs) {
            *gap = apart + new_mean - *mean;
            *mean = if leads { new_mean - shares[0] * *gap } else { *mean + shares[1] * *gap };
        }
        *sum = Sum { total, ..if leads { new } else { *sum } };
        shares
    }

    /// Merges `factor` times one of these sums into another.
    pub fn pass(&mut self, space: &Space<'_>, from: usize, factor: f64, to: usize) -> [f64; 2] {
        let mut mean = std::mem::take(&mut self.passed);
        mean.copy_from_slice(self.get(from).1);
        let shares = self.merge(space, to, (self.sums[from].times(factor), &mean));
        self.passed = mean;
        shares
    }
}
