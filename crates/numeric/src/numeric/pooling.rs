//! One estimate from those of separate sets of rows, each weighted by its information I:
//! (Σ I)⁻¹ Σ I·β.

use super::cholesky::{Cholesky, REDUNDANT};
use super::inference::Estimates;
use super::matrix::{Matrix, dot};
use super::newton::Status;

/// I·β and then I, which add up. `None` if an estimate is unbounded.
pub fn terms(estimates: &Estimates) -> Option<Vec<f64>> {
    let information = Cholesky::new(&estimates.covariance, &estimates.free(), REDUNDANT).inverse();
    let weighted = (0..information.size()).map(|j| dot(information.row(j), &estimates.beta));
    let terms = Vec::from_iter(weighted.chain(information.values().iter().copied()));
    (!estimates.status.contains(&Status::Unbounded) && terms.iter().all(|term| term.is_finite()))
        .then_some(terms)
}

/// The estimate from the total of [`terms`], with 0 for a parameter that no set could estimate.
pub fn pooled(total: &[f64]) -> Vec<f64> {
    let (weighted, information) = total.split_at(total.len().isqrt());
    let information = Matrix::from_values(weighted.len(), information);
    Cholesky::new(&information, &vec![true; weighted.len()], REDUNDANT).solve(weighted)
}
