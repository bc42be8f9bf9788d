//! What a maximised likelihood says about its parameters.

use serde::{Deserialize, Serialize};

use super::cholesky::{Cholesky, REDUNDANT};
use super::matrix::Matrix;
use super::newton::Status;
use super::special::{Wald, critical_value};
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

    /// −2 log L plus `penalty` for each parameter: 2 for AIC, and ln n for BIC.
    pub fn criterion(&self, log_likelihood: f64, penalty: f64) -> f64 {
        penalty * self.df() as f64 - 2.0 * log_likelihood
    }
}
