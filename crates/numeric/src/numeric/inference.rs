//! What a maximised likelihood says about its parameters.

use serde::{Deserialize, Serialize};

use super::cholesky::{Cholesky, REDUNDANT};
use super::matrix::Matrix;
use super::newton::Status;
use super::special::{ChiSquareTest, Wald, critical_value};
use crate::error::Result;

/// One parameter of a fit. Statistics that do not exist are NaN.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Coefficient {
    /// The estimate with its test and interval.
    pub wald: Wald,
    /// Whether the parameter has an estimate.
    pub status: Status,
}

/// The estimates of a regression.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Estimates {
    /// The parameters, with 0 for aliased ones.
    pub beta: Vec<f64>,
    /// Whether each has an estimate.
    pub status: Vec<Status>,
    /// Their covariance: 0 for aliased ones, and without meaning for unbounded ones.
    pub covariance: Matrix,
}

impl Estimates {
    /// Each parameter with its test, and its interval of coverage `level`.
    pub fn coefficients(&self, level: f64) -> Result<Vec<Coefficient>> {
        let critical = critical_value(level)?;
        let coefficient = |(j, &status): (usize, &Status)| {
            let (estimate, std_error) = match status {
                Status::Ok => (self.beta[j], self.covariance[(j, j)].sqrt()),
                Status::Unbounded => (self.beta[j], f64::NAN),
                Status::Aliased => (f64::NAN, f64::NAN),
            };
            Coefficient { wald: Wald::new(estimate, std_error, critical), status }
        };
        Ok(self.status.iter().enumerate().map(coefficient).collect())
    }

    /// Which parameters are not aliased.
    pub fn free(&self) -> Vec<bool> {
        self.status.iter().map(|&status| status != Status::Aliased).collect()
    }

    /// The number of parameters that are not aliased.
    pub fn df(&self) -> usize {
        self.status.iter().filter(|&&status| status != Status::Aliased).count()
    }

    /// Wald's statistic for the `tested` parameters being 0, none of which may be aliased. It is
    /// NaN if their covariance is singular, or any parameter is unbounded.
    pub fn wald(&self, tested: &[bool]) -> f64 {
        let factor = Cholesky::new(&self.covariance, tested, REDUNDANT);
        let exists = factor.kept() == tested && !self.status.contains(&Status::Unbounded);
        if exists { factor.inverse_form(&self.beta) } else { f64::NAN }
    }

    /// Wald's test that the parameters at some `places` are 0: βᵀV⁻¹β over those of them that are
    /// not aliased. It has no statistic if one is unbounded, or their covariance is singular.
    pub fn test(&self, places: &[usize]) -> ChiSquareTest {
        let free: Vec<usize> =
            places.iter().copied().filter(|&j| self.status[j] != Status::Aliased).collect();
        let own = Self {
            beta: free.iter().map(|&j| self.beta[j]).collect(),
            status: free.iter().map(|&j| self.status[j]).collect(),
            covariance: Matrix::from_fn(free.len(), |i, j| self.covariance[(free[i], free[j])]),
        };
        ChiSquareTest::new(own.wald(&own.free()), free.len())
    }

    /// c·β + `offset`, whose variance is cᵀVc. `c` starts at the parameter `first`. It is NaN if
    /// it draws on a parameter that has no estimate.
    pub fn contrast(&self, first: usize, c: &[f64], offset: f64, critical: f64) -> Wald {
        let used: Vec<(usize, f64)> =
            (first..).zip(c.iter().copied()).filter(|&(_, c)| c != 0.0).collect();
        let estimate = used.iter().fold(offset, |sum, &(j, c)| sum + c * self.beta[j]);
        if !estimate.is_finite() || used.iter().any(|&(j, _)| self.status[j] != Status::Ok) {
            return Wald::new(f64::NAN, f64::NAN, critical);
        }
        let with = |i| used.iter().map(|&(j, c)| c * self.covariance[(i, j)]).sum::<f64>();
        let variance = used.iter().fold(0.0, |sum, &(i, c)| sum + c * with(i));
        let wald = Wald::new(estimate, variance.sqrt(), critical);
        // An offset alone is assumed, and not estimated.
        if used.is_empty() { Wald { p_value: f64::NAN, ..wald } } else { wald }
    }

    /// −2 log L plus `penalty` for each parameter: 2 for AIC, and ln n for BIC.
    pub fn criterion(&self, log_likelihood: f64, penalty: f64) -> f64 {
        penalty * self.df() as f64 - 2.0 * log_likelihood
    }
}
