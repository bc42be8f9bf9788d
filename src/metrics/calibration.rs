//! Mean predicted survival beside the Kaplan-Meier estimate, in groups of like predictions.

use super::censoring::refuse_entry;
use super::horizon::check_survival;
use crate::curves::{Beyond, CurveOptions, Point, kaplan_meier};
use crate::data::{Column, Labels, Sample};
use crate::error::{Result, refuse};
use crate::numeric::sort::{Keyed, sort_values, value_of};

/// Subjects with like predictions.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CalibrationBin {
    /// How many there are.
    pub n: f64,
    /// Their mean predicted survival.
    pub predicted: f64,
    /// Their Kaplan-Meier estimate, NaN if they are not followed so long.
    pub observed: Point,
}

/// Cuts the sample into at most `bins` by its one column of numbers, the predicted survival at
/// `time`, lowest first. Intervals have the coverage `level`.
pub fn calibration(
    sample: &Sample,
    time: f64,
    bins: u32,
    level: f64,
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
    check_survival(sample, survival)?;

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
    let curves = kaplan_meier(&binned, CurveOptions { level, ..CurveOptions::default() })?;
    let describe = |(bin, sums): (usize, &Sums)| {
        let observed = curves.at(bin, time, Beyond::Null)?;
        Ok(CalibrationBin { n: sums.n, predicted: sums.predicted / sums.mass, observed })
    };
    sums.iter().enumerate().map(describe).collect()
}

#[derive(Default)]
struct Sums {
    n: f64,
    mass: f64,
    predicted: f64,
}
