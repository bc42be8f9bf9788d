//! Mean predicted survival beside the Kaplan-Meier estimate, or a cause's predicted incidence
//! beside the Aalen-Johansen estimate, in groups of like predictions.

use super::censoring::refuse_entry;
use super::horizon::check_survival;
use crate::competing::cumulative_incidence;
use crate::curves::{CurveOptions, kaplan_meier};
use crate::data::{Column, Labels, Sample};
use crate::error::{Result, refuse};
use crate::numeric::band::Interval;
use crate::numeric::sort::{Keyed, sort_values, value_of};
use crate::time::Beyond;

/// Subjects with like predictions.
#[derive(Clone, Copy, Debug)]
pub struct CalibrationBin {
    /// How many there are.
    pub n: f64,
    /// Their mean prediction.
    pub predicted: f64,
    /// The estimate from their outcomes, NaN if they are not followed so long.
    pub observed: f64,
    /// Its lower limit.
    pub lower: f64,
    /// Its upper limit.
    pub upper: f64,
}

/// Cuts the sample into at most `bins` by its one column of numbers, the predicted survival at
/// `time` or the predicted incidence of the `cause` with this code, lowest first. Intervals have
/// the coverage `level`.
pub fn calibration(
    sample: &Sample,
    time: f64,
    bins: u32,
    level: f64,
    cause: Option<usize>,
) -> Result<Vec<CalibrationBin>> {
    let [survival] = &sample.numbers[..] else {
        refuse!("calibration needs one column of predictions")
    };
    if sample.strata.len() > 1 {
        refuse!("calibration does not support strata");
    }
    if bins == 0 {
        refuse!("bins must be at least 1");
    }
    refuse_entry(sample, "calibration")?;
    check_survival(sample, survival, cause)?;

    let [counts, mass] = [&sample.counts, &sample.mass].map(|c| c.as_ref().map(Column::values));
    let count = |item: &Keyed| counts.as_ref().map_or(1.0, |counts| counts[item.row as usize]);
    let mut bin_of = vec![0.0; sample.len()];
    let mut sums: Vec<Sums> = Vec::new();
    let (total, mut lower, mut previous) = (sample.n(), 0.0, None);
    for run in sort_values(&survival.values()).chunk_by(|a, b| a.key == b.key) {
        // Equal predictions stay together, in the bin of their middle rank.
        let n: f64 = run.iter().map(count).sum();
        let bin = ((lower + n / 2.0) * f64::from(bins) / total) as u32;
        lower += n;
        if previous.replace(bin) != Some(bin) {
            sums.push(Sums::default());
        }
        let bin = sums.len() - 1;
        sums[bin].n += n;
        for item in run {
            let mass = mass.as_ref().map_or(1.0, |mass| mass[item.row as usize]);
            sums[bin].mass += mass;
            sums[bin].predicted += mass * value_of(item.key);
            bin_of[item.row as usize] = bin as f64;
        }
    }

    let binned = Sample { strata: Labels::new(&Column::new("bin", bin_of)), ..sample.clone() };
    let observed: Vec<Result<[f64; 3]>> = if let Some(cause) = cause {
        let curves = cumulative_incidence(&binned, level, Interval::LogLog)?;
        let place = curves.causes.partition_point(|&code| code < cause);
        let read = |bin| {
            let (estimate, error) =
                curves.at(bin * curves.causes.len() + place, time, Beyond::Null)?;
            let (lower, upper) = curves.limits(&[estimate], &[error]);
            Ok([estimate, lower[0], upper[0]])
        };
        (0..sums.len()).map(read).collect()
    } else {
        let curves = kaplan_meier(&binned, CurveOptions { level, ..CurveOptions::default() })?;
        let read =
            |bin| curves.at(bin, time, Beyond::Null).map(|at| [at.estimate, at.lower, at.upper]);
        (0..sums.len()).map(read).collect()
    };
    let describe = |(sums, observed): (&Sums, Result<[f64; 3]>)| {
        let ([observed, lower, upper], predicted) = (observed?, sums.predicted / sums.mass);
        Ok(CalibrationBin { n: sums.n, predicted, observed, lower, upper })
    };
    sums.iter().zip(observed).map(describe).collect()
}

#[derive(Default)]
struct Sums {
    n: f64,
    mass: f64,
    predicted: f64,
}
