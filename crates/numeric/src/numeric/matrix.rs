//! A small dense square matrix.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

/// A square matrix, indexed by `(row, column)`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    size: usize,
    values: Vec<f64>,
}

impl Matrix {
    pub fn zeros(size: usize) -> Self {
        Self { size, values: vec![0.0; size * size] }
    }

    pub fn from_fn(size: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(size);
        for i in 0..size {
            matrix.row_mut(i).iter_mut().enumerate().for_each(|(j, cell)| *cell = value(i, j));
        }
        matrix
    }

    /// The matrix whose values, row by row, begin `values`.
    pub fn from_values(size: usize, values: &[f64]) -> Self {
        Self { size, values: values[..size * size].to_vec() }
    }

    /// The sum of some matrices of one `size`, in order.
    pub fn sum(size: usize, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut total = parts.next().unwrap_or_else(|| Self::zeros(size));
        parts.for_each(|part| total.add(1.0, &part));
        total
    }

    /// The number of rows, and of columns.
    pub fn size(&self) -> usize {
        self.size
    }

    /// All values, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.size..][..self.size]
    }

    #[inline]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.size..][..self.size]
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    pub fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    /// Adds `factor` times `other`.
    pub fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.values, factor, &other.values);
    }

    /// Adds `factor` times v vᵀ.
    pub fn add_outer(&mut self, factor: f64, v: &[f64]) {
        for (i, &value) in v.iter().enumerate() {
            add_scaled(self.row_mut(i), factor * value, v);
        }
    }

    /// M `meat` M, where both are symmetric.
    pub fn sandwich(&self, meat: &Self) -> Self {
        let half = Self::from_fn(self.size, |i, j| dot(self.row(i), meat.row(j)));
        Self::from_fn(self.size, |i, j| dot(half.row(i.min(j)), self.row(i.max(j))))
    }

    /// vᵀ M v.
    pub fn quadratic_form(&self, v: &[f64]) -> f64 {
        v.iter().enumerate().map(|(i, value)| value * dot(self.row(i), v)).sum()
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.row(i)[j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.row_mut(i)[j]
    }
}

/// a · b, over the length of the shorter.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// `sums += factor * values`, over the length of the shorter.
#[inline(always)]
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor * value;
    }
}
