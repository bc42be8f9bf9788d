//! Sums of positive weights of any magnitude, each with a vector to average. Weights are kept as
//! logarithms and sets are only ever merged, so nothing overflows or cancels.

use std::ops::Range;

/// A sequence of weighted vectors.
#[derive(Clone, Default)]
pub struct Weighted {
    pub width: usize,
    pub log_weights: Vec<f64>,
    /// One after another.
    pub vectors: Vec<f64>,
}

impl Weighted {
    pub fn zeros(len: usize, width: usize) -> Self {
        Self { width, log_weights: vec![0.0; len], vectors: vec![0.0; len * width] }
    }

    #[inline(always)]
    pub fn vector(&self, index: usize) -> &[f64] {
        &self.vectors[index * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn vector_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.vectors[index * self.width..][..self.width]
    }

    /// Replaces each of some items by the total and mean of those up to it.
    #[inline]
    pub fn accumulate(&mut self, items: impl Iterator<Item = usize>) {
        let (mut sum, mut mean) = (LogSum::EMPTY, vec![0.0; self.width]);
        for index in items {
            sum.add_vector(&mut mean, self.log_weights[index], self.vector(index));
            self.log_weights[index] = sum.log();
            self.vector_mut(index).copy_from_slice(&mean);
        }
    }
}

/// A sum `scaled`·e^`scale`, with `scaled` kept modest.
#[derive(Clone, Copy)]
pub struct LogSum {
    scale: f64,
    scaled: f64,
}

impl LogSum {
    pub const EMPTY: Self = Self { scale: f64::NEG_INFINITY, scaled: 0.0 };

    /// Adds e^`log_weight`, and returns its share of the new sum.
    #[inline]
    pub fn add(&mut self, log_weight: f64) -> f64 {
        if log_weight == f64::NEG_INFINITY {
            return 0.0;
        }
        let mut weight = (-(log_weight - self.scale).abs()).exp();
        if log_weight > self.scale {
            (self.scaled, self.scale, weight) = (self.scaled * weight, log_weight, 1.0);
        }
        self.scaled += weight;
        weight / self.scaled
    }

    /// As [`Self::add`], and keeps `mean` the weighted mean of the vectors.
    #[inline]
    pub fn add_vector(&mut self, mean: &mut [f64], log_weight: f64, vector: &[f64]) -> f64 {
        let share = self.add(log_weight);
        mean.iter_mut().zip(vector).for_each(|(mean, v)| *mean = share * v + (1.0 - share) * *mean);
        share
    }

    pub fn is_empty(self) -> bool {
        self.scaled == 0.0
    }

    #[inline]
    pub fn log(self) -> f64 {
        self.scale + self.scaled.ln()
    }
}

/// The totals of pairs, of pairs of pairs and so on, for the sum over any range in O(log n).
#[derive(Clone)]
pub struct Pyramid(Vec<Weighted>);

impl Pyramid {
    pub fn new(items: Weighted) -> Self {
        let mut levels = vec![items];
        while let Some(below) = levels.last().filter(|level| level.log_weights.len() > 1) {
            let mut level = Weighted::zeros(below.log_weights.len() / 2, below.width);
            for pair in 0..level.log_weights.len() {
                let mut sum = LogSum::EMPTY;
                for i in [2 * pair, 2 * pair + 1] {
                    sum.add_vector(level.vector_mut(pair), below.log_weights[i], below.vector(i));
                }
                level.log_weights[pair] = sum.log();
            }
            levels.push(level);
        }
        Self(levels)
    }

    /// The logarithm of the total weight in `range`. Writes the mean vector into `mean`.
    #[inline]
    pub fn sum(&self, range: Range<usize>, mean: &mut [f64]) -> f64 {
        let (mut sum, mut start, mut end) = (LogSum::EMPTY, range.start, range.end);
        mean.fill(0.0);
        for level in &self.0 {
            let mut add =
                |i: usize| _ = sum.add_vector(mean, level.log_weights[i], level.vector(i));
            if start < end && start % 2 == 1 {
                add(start);
                start += 1;
            }
            if start < end && end % 2 == 1 {
                end -= 1;
                add(end);
            }
            (start, end) = (start / 2, end / 2);
        }
        sum.log()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_equals_the_plain_sum_whatever_surrounds_it() {
        let mut items = Weighted::zeros(13, 1);
        for i in 0..13 {
            items.log_weights[i] = if i % 12 == 0 { 9000.0 } else { (i as f64).ln() - 9000.0 };
            items.vectors[i] = (i * i) as f64;
        }
        let pyramid = Pyramid::new(items);
        for (start, end) in (1..12).flat_map(|start| (start + 1..13).map(move |end| (start, end))) {
            let power = |k: i32| (start..end).map(|i| (i as f64).powi(k)).sum::<f64>();
            let mut mean = [0.0];
            assert!((pyramid.sum(start..end, &mut mean) + 9000.0 - power(1).ln()).abs() < 1e-10);
            assert!((mean[0] - power(3) / power(1)).abs() < 1e-9);
        }
    }
}
