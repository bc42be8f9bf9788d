//! Cholesky's factorisation of a positive semi-definite matrix, leaving out redundant columns.
//!
//! Libraries pivot by size. Here columns are taken in the order given, so that of two redundant
//! terms it is always the later one that is left out, as people who fit models expect.

use super::matrix::{Matrix, add_scaled, dot};

/// A column is redundant when the earlier ones explain all but this share of its diagonal.
pub const REDUNDANT: f64 = 1e-11;

pub struct Cholesky {
    /// Lower triangular, with zero rows and columns for what was left out.
    lower: Matrix,
    kept: Vec<bool>,
}

impl Cholesky {
    /// Factorises the rows and columns of `matrix` that are `wanted`.
    pub fn new(matrix: &Matrix, wanted: &[bool], tolerance: f64) -> Self {
        let size = matrix.size();
        let mut factor = Self { lower: Matrix::zeros(size), kept: vec![false; size] };
        let mut row = Vec::with_capacity(size);
        for i in (0..size).filter(|&i| wanted[i]) {
            row.clear();
            row.extend_from_slice(&matrix.row(i)[..i]);
            factor.substitute(&mut row);
            let pivot = matrix[(i, i)] - dot(&row, &row);
            if pivot > tolerance * matrix[(i, i)].abs() && pivot.is_normal() {
                factor.kept[i] = true;
                factor.lower.row_mut(i)[..i].copy_from_slice(&row);
                factor.lower[(i, i)] = pivot.sqrt();
            }
        }
        factor
    }

    /// Which columns are in the factorisation.
    pub fn kept(&self) -> &[bool] {
        &self.kept
    }

    pub fn rank(&self) -> usize {
        self.kept.iter().filter(|&&kept| kept).count()
    }

    /// L⁻¹ b, over the leading `b.len()` columns.
    fn forward(&self, b: &[f64]) -> Vec<f64> {
        let mut x = b.to_vec();
        self.substitute(&mut x);
        x
    }

    /// As [`Self::forward`], in place.
    fn substitute(&self, x: &mut [f64]) {
        let first = x.iter().position(|&value| value != 0.0).unwrap_or(x.len());
        for i in first..x.len() {
            let row = self.lower.row(i);
            x[i] = if self.kept[i] {
                (x[i] - dot(&row[first..i], &x[first..i])) / row[i]
            } else {
                0.0
            };
        }
    }

    /// M⁻¹ b, with zeros for the columns left out.
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x = self.forward(b);
        for i in (0..b.len()).rev().filter(|&i| self.kept[i]) {
            let row = self.lower.row(i);
            x[i] /= row[i];
            let solved = x[i];
            add_scaled(&mut x[..i], -solved, row);
        }
        x
    }

    /// bᵀ M⁻¹ b.
    pub fn inverse_form(&self, b: &[f64]) -> f64 {
        let x = self.forward(b);
        dot(&x, &x)
    }

    /// M⁻¹, with zero rows and columns for those left out.
    pub fn inverse(&self) -> Matrix {
        let size = self.kept.len();
        let unit = |i: usize| (0..size).map(|j| f64::from(i == j)).collect::<Vec<_>>();
        let columns: Vec<_> = (0..size).map(|i| self.solve(&unit(i))).collect();
        Matrix::from_fn(size, |i, j| columns[i.min(j)][i.max(j)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_later_of_two_redundant_columns_is_left_out() {
        let rows = [[4.0, 8.0, 2.0], [8.0, 16.0, 4.0], [2.0, 4.0, 2.0]];
        let factor = Cholesky::new(&Matrix::from_fn(3, |i, j| rows[i][j]), &[true; 3], REDUNDANT);
        assert_eq!(factor.kept(), [true, false, true]);
        assert_eq!(factor.inverse().values(), [0.5, 0.0, -0.5, 0.0, 0.0, 0.0, -0.5, 0.0, 1.0]);
        assert_eq!(factor.inverse_form(&[2.0, 4.0, 3.0]), 5.0);
    }
}
