//! Gray's test (1988) of equal cumulative incidence of one cause, with weight exponent ρ = 0.
//!
//! In group g, let hᵍ = nᵍ / Sᵍ₋ estimate how many would be under observation if nobody had
//! events. Then Rᵍ = hᵍ (1 − Fᵍ₋) is the risk set of the subdistribution hazard, and the score is
//! Σ (dᵍ − d Rᵍ / ΣR). Under the null hypothesis the common incidence F⁰ rises by d / Σh.

use super::causes;
use crate::compare::LogRank;
use crate::data::Sample;
use crate::error::{Result, refuse};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::simd::Gram;
use crate::numeric::special::ChiSquareTest;
use crate::risk::Ledger;

/// Each event time costs the cube of the number of groups.
const MOST_GROUPS: usize = 200;

/// One group at one event time.
#[derive(Clone, Copy, Default)]
struct Cell {
    n_risk: f64,
    n_own: f64,
    n_other: f64,
    /// Survival from all causes just before.
    before: f64,
}

impl Cell {
    fn observable(&self) -> f64 {
        if self.n_risk > 0.0 { self.n_risk / self.before } else { 0.0 }
    }

    fn survival(&self) -> f64 {
        let survivors = self.n_risk - self.n_own - self.n_other;
        if self.n_risk > 0.0 { self.before * (survivors / self.n_risk) } else { self.before }
    }
}

/// All groups at one event time.
struct Pooled {
    n_own: f64,
    observable: f64,
    /// F⁰ just before.
    incidence: f64,
}

/// Compares the sample's groups within its strata, for the cause with the code `cause`.
pub fn gray_test(sample: &Sample, cause: usize) -> Result<LogRank> {
    causes(sample)?;
    let Some(groups) = &sample.group else { refuse!("Gray's test needs groups: give by=") };
    if sample.weights.is_some() {
        refuse!("Gray's test does not support weights");
    }
    let k = groups.len();
    if k > MOST_GROUPS {
        refuse!(
            "column '{}' makes {k} groups, and at most {MOST_GROUPS} can be compared. For a \
             continuous variable, use fine_gray",
            groups.codes.name()
        );
    }
    let ledger = Ledger::new(sample)?;
    let (mut n, mut observed, mut expected) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
    let (mut products, mut cells) = (Gram::new(k), Vec::new());
    for stratum in 0..ledger.n_strata() {
        cells.clear();
        ledger.sweep(stratum, |moment, at_risk| {
            let start = cells.len();
            if moment.records().any(|record| record.is_event()) {
                cells.extend(at_risk.iter().map(|&n_risk| Cell { n_risk, ..Cell::default() }));
            }
            for record in moment.records() {
                n[record.group()] +=
                    f64::from(record.is_event() | record.is_censoring()) * record.mass;
                if record.is_event() {
                    let cell = &mut cells[start + record.group()];
                    let own = record.has(cause);
                    *(if own { &mut cell.n_own } else { &mut cell.n_other }) += record.mass;
                }
            }
        });
        let pooled = add_scores(&mut cells, &mut observed, &mut expected)?;
        add_covariance(&cells, &pooled, k, &mut products);
    }
    let mut result = LogRank::new([n, observed, expected], products.finish(), false);
    if !is_positive(&result.covariance) {
        result.test = ChiSquareTest::new(f64::NAN, k - 1);
    }
    Ok(result)
}

/// Goes forwards through one stratum's `cells`, stored latest first, and fills in survival.
fn add_scores(
    cells: &mut [Cell],
    observed: &mut [f64],
    expected: &mut [f64],
) -> Result<Vec<Pooled>> {
    let k = observed.len();
    let (mut survival, mut free, mut exposed) = (vec![1.0; k], vec![1.0; k], vec![0.0; k]);
    let (mut pooled, mut incidence) = (Vec::with_capacity(cells.len() / k), 0.0);
    for cells in cells.chunks_exact_mut(k).rev() {
        let (mut n_own, mut observable) = (0.0, 0.0);
        for (g, cell) in cells.iter_mut().enumerate() {
            if survival[g] == 0.0 && cell.n_risk > 0.0 {
                refuse!(
                    "a group's survival falls to 0 before some of its rows enter, so its incidence \
                     cannot be estimated from there on. cumulative_incidence shows where; keep the \
                     rows that end after that time"
                );
            }
            cell.before = survival[g];
            survival[g] = cell.survival();
            exposed[g] = cell.observable() * free[g];
            if cell.n_own > 0.0 {
                free[g] = (free[g] - cell.before * (cell.n_own / cell.n_risk)).max(survival[g]);
            }
            observed[g] += cell.n_own;
            n_own += cell.n_own;
            observable += cell.observable();
        }
        let total: f64 = exposed.iter().sum();
        expected.iter_mut().zip(&exposed).for_each(|(sum, part)| *sum += n_own * (part / total));
        pooled.push(Pooled { n_own, observable, incidence });
        incidence += n_own / observable;
    }
    Ok(pooled)
}

/// An event in group g moves the scores at once, by aᵍ = hᵍ (eᵍ − h / Σh), and later through the
/// group's risk set, in proportion to cᵍ = Σ aᵍ dF⁰ / (1 − F⁰₋) over the times after it. The
/// covariance is the sum of the squares of those moves, each weighted by the variance of dFᵍ.
fn add_covariance(cells: &[Cell], pooled: &[Pooled], k: usize, products: &mut Gram) {
    let (mut later, mut direct, mut shares) = (Matrix::zeros(k), vec![0.0; k], vec![0.0; k]);
    for (cells, pooled) in cells.chunks_exact(k).zip(pooled.iter().rev()) {
        let rise = pooled.n_own / pooled.observable;
        let free = 1.0 - pooled.incidence - rise;
        shares
            .iter_mut()
            .zip(cells)
            .for_each(|(s, cell)| *s = cell.observable() / pooled.observable);
        for (g, cell) in cells.iter().enumerate().filter(|(_, cell)| cell.n_risk > 0.0) {
            let (own, survival) = (cell.observable(), cell.survival());
            let odds = if survival > 0.0 { free / survival } else { 0.0 };
            if cell.n_other > 0.0 {
                let variance = ties(cell.n_other, cell.n_risk) * cell.n_other / (own * own);
                products.push(variance * odds * odds)[..k].copy_from_slice(later.row(g));
            }
            if pooled.n_own > 0.0 {
                direct.iter_mut().zip(&shares).for_each(|(a, share)| *a = -own * share);
                direct[g] = own * (1.0 - shares[g]);
                let variance = ties(pooled.n_own, pooled.observable * cell.before) * rise / own;
                let row = &mut products.push(variance)[..k];
                row.copy_from_slice(&direct);
                add_scaled(row, 1.0 - odds, later.row(g));
                if shares[g] < 1.0 {
                    add_scaled(later.row_mut(g), rise / (1.0 - pooled.incidence), &direct);
                }
            }
        }
    }
}

/// The finite-population correction for `events` tied among `at_risk`.
fn ties(events: f64, at_risk: f64) -> f64 {
    if events > 1.0 { (at_risk - events) / (at_risk - 1.0) } else { 1.0 }
}

/// Whether no variance is negative. In tiny, heavily tied samples the correction for ties can make
/// one so, and then there is no test.
fn is_positive(covariance: &Matrix) -> bool {
    let k = covariance.size();
    let slack = 1e-9 * (0..k).map(|g| covariance[(g, g)].abs()).sum::<f64>() + 1e-300;
    let lifted = Matrix::from_fn(k, |i, j| covariance[(i, j)] + f64::from(i == j) * slack);
    Cholesky::new(&lifted, &vec![true; k], 0.0).rank() == k
}
