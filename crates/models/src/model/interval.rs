//! The interval of a predicted survival, by the delta method. Covariances come row after row.

use crate::numeric::band::Interval;
use crate::numeric::matrix::dot;

/// Survival with its standard error, lower limit and upper limit.
pub type Band = [f64; 4];

pub fn band(survival: f64, std_error: f64, critical: f64) -> Band {
    let (lower, upper) = Interval::Log.of_probability(survival, critical * std_error);
    [survival, std_error, lower, upper]
}

/// The variance of a function that has these `slopes` by the parameters.
pub fn delta_variance(slopes: &[f64], covariance: &[f64]) -> f64 {
    let rows = slopes.iter().zip(covariance.chunks(slopes.len().max(1)));
    rows.map(|(slope, row)| slope * dot(row, slopes)).sum()
}

/// What is wrong with the covariance of `size` parameters, if anything.
pub fn check_covariance(values: &[f64], size: usize) -> Result<(), String> {
    if values.len() != size * size {
        return Err(format!("covariance has {} values for {size} parameters", values.len()));
    }
    let cell = |i: usize, j: usize| values[i * size + j];
    let sound = |i: usize, j: usize| {
        cell(i, j).is_finite() && cell(i, j) == cell(j, i) && cell(i, i) >= 0.0
    };
    match (0..size).all(|i| (0..size).all(|j| sound(i, j))) {
        true => Ok(()),
        false => Err("covariance is not symmetric with finite variances of at least 0".into()),
    }
}
