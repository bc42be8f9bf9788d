//! The partial likelihood as a textbook has it (Therneau and Grambsch, 2000, chapters 3 and 4). It
//! is the specification, and takes time in proportion to rows × events.

use super::Ties;
use crate::numeric::matrix::{Matrix, add_scaled, dot};

/// A row that is followed on (`entry`, `exit`].
pub struct Row {
    pub stratum: usize,
    pub entry: f64,
    pub exit: f64,
    pub event: bool,
    /// Whether it stays at risk after its exit, as in Fine and Gray's model.
    pub competing: bool,
    pub weight: f64,
    pub x: Vec<f64>,
    pub offset: f64,
}

pub struct Plain {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    pub information: Matrix,
    /// Each row's expected events and score residual, for one unit of its weight.
    pub expected: Vec<f64>,
    pub residuals: Vec<Vec<f64>>,
}

/// `g(t)` is the chance of being uncensored just before t.
pub fn plain(rows: &[Row], beta: &[f64], ties: Ties, g: impl Fn(f64) -> f64) -> Plain {
    let (n, p) = (rows.len(), beta.len());
    let eta: Vec<f64> = rows.iter().map(|row| dot(&row.x, beta) + row.offset).collect();
    let (mut log_likelihood, mut score, mut information) = (0.0, vec![0.0; p], Matrix::zeros(p));
    let (mut expected, mut residuals) = (vec![0.0; n], vec![vec![0.0; p]; n]);

    for (own, &Row { stratum, exit: t, .. }) in rows.iter().enumerate().filter(|(_, r)| r.event) {
        let is_tied = |row: &Row| row.event && row.stratum == stratum && row.exit == t;
        let tied: Vec<usize> = (0..n).filter(|&i| is_tied(&rows[i])).collect();
        let d = tied.len() as f64;
        // Tied events share their mean weight. Under Efron's method, k/d of each has left the risk
        // set by the k-th of them.
        let weight = tied.iter().map(|&i| rows[i].weight).sum::<f64>() / d;
        let k = tied.iter().filter(|&&i| i < own).count() as f64;
        let at_risk = |row: &Row| match row {
            _ if row.stratum != stratum || t <= row.entry => 0.0,
            _ if is_tied(row) && ties == Ties::Efron => 1.0 - k / d,
            _ if t <= row.exit => 1.0,
            _ if row.competing => g(t) / g(row.exit),
            _ => 0.0,
        };

        let risk: Vec<f64> = (0..n).map(|i| at_risk(&rows[i]) * eta[i].exp()).collect();
        let (mut s0, mut s1) = (0.0, vec![0.0; p]);
        for (row, risk) in rows.iter().zip(&risk) {
            s0 += row.weight * risk;
            add_scaled(&mut s1, row.weight * risk, &row.x);
        }
        log_likelihood += rows[own].weight * eta[own] - weight * s0.ln();
        for (i, row) in rows.iter().enumerate() {
            let deviation: Vec<f64> = (0..p).map(|j| row.x[j] - s1[j] / s0).collect();
            let (observed, hazard) = (f64::from(is_tied(row)) / d, risk[i] * weight / s0);
            add_scaled(&mut score, row.weight * observed, &deviation);
            information.add_outer(row.weight * hazard, &deviation);
            expected[i] += hazard;
            add_scaled(&mut residuals[i], observed - hazard, &deviation);
        }
    }
    Plain { log_likelihood, score, information, expected, residuals }
}
