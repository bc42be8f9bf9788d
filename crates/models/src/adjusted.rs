//! Adjusted survival curves, also called direct standardisation or the g-formula: the mean of the
//! survival that a model predicts for a population, with one covariate set to each level in turn.
//!
//! Cox and accelerated failure time models both predict S = P(Z > z), where z is a shift, which
//! depends on the stratum and the time, plus a multiple of the linear predictor. A row influences
//! the mean in two ways: as a member of the population, and through the fit. The variance is the
//! sum of the squared influences. Times are taken a few at once, so memory does not grow with them.

use std::ops::Range;

use serde::Deserialize;

use crate::data::{Blocks, Centre, Column, Design, Reader, Sample, Units};
use crate::distribution::Distribution;
use crate::distribution::standard::{Standard, with_standard};
use crate::error::{Result, refuse};
use crate::model::{Band, band};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{self, vectorised};
use crate::numeric::special::{Wald, critical_value};
use crate::time::{Beyond, check_time};

/// About how many means share a pass over the rows.
const MEANS_A_PASS: usize = 24;
const BLOCK: usize = 256;

/// Writes a value for each of a block of rows and each mean, row after row.
pub type Filler<'a> = Box<dyn FnMut(Range<usize>, &mut [f64]) + 'a>;

/// Where a column of the population comes from. Indices are among its sample's numbers.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Number(usize),
    /// The indicator of one code.
    Level(usize, f64),
    Constant(f64),
}

/// The population, with one covariate set to one level.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    pub covariates: Vec<Source>,
    pub offset: Source,
    /// The place among the fit's strata.
    pub stratum: Source,
}

/// What to adjust for whom.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    pub settings: Vec<Setting>,
    pub times: Vec<f64>,
    pub beyond: Beyond,
    pub level: f64,
    /// Whether the population is the fit's sample with more numbers, or else independent of it.
    pub is_fitted: bool,
}

/// A model in the form z = shift + `slope` × ((x − `centre`)·β + offset).
pub struct Form<'a> {
    pub distribution: Distribution,
    pub beta: &'a [f64],
    pub centre: &'a Centre,
    pub slope: f64,
    /// Whether weights are sampling weights. Otherwise they count subjects.
    pub robust: bool,
    /// Whether every parameter has a variance.
    pub bounded: bool,
}

/// A fit, with its rows.
pub trait Fitted: Sync {
    fn sample(&self) -> &Sample;

    fn form(&self) -> Form<'_>;

    /// Each stratum's shift; NaN where it is unknown.
    fn shifts(&self, time: f64, beyond: Beyond) -> Vec<f64>;

    /// Makes, for each thread, a filler of how a unit of mass on a row moves the `means` through
    /// the fit.
    fn influences<'a>(&'a self, means: &'a [Mean]) -> impl Fn() -> Filler<'a> + Sync;
}

/// The mean survival at one level and time, and the means of f = −∂S/∂z that its derivatives need.
pub struct Mean {
    pub time: f64,
    pub survival: f64,
    /// Of f in each stratum, with 0 for rows of others.
    pub density: Vec<f64>,
    /// Of f·(x − centre).
    pub with_x: Vec<f64>,
    /// Of f·z.
    pub with_z: f64,
}

impl Mean {
    fn add(&mut self, other: &Self) {
        self.survival += other.survival;
        self.with_z += other.with_z;
        add_scaled(&mut self.density, 1.0, &other.density);
        add_scaled(&mut self.with_x, 1.0, &other.with_x);
    }

    fn divide(&mut self, mass: f64) {
        let values = self.density.iter_mut().chain(&mut self.with_x);
        values.chain([&mut self.survival, &mut self.with_z]).for_each(|value| *value /= mass);
    }
}

/// Both lists hold one time after another.
pub struct Adjusted {
    /// By level.
    pub curves: Vec<Vec<Band>>,
    /// By pair of levels: the first, the second, and the first's survival less the second's.
    pub differences: Vec<(usize, usize, Vec<Wald>)>,
}

/// `watch` is called before each pass, and stops the work by returning an error.
pub fn adjusted_curves(
    fit: &impl Fitted,
    population: &Sample,
    question: &Question,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<Adjusted> {
    question.times.iter().try_for_each(|&time| check_time("at", time))?;
    let (critical, form) = (critical_value(question.level)?, fit.form());
    let level = |setting| Level::new(population, setting, &form, fit.sample().strata.len());
    let levels = question.settings.iter().map(level).collect::<Result<Vec<_>>>()?;
    let (k, mass) = (levels.len(), population.subject_mass());
    let pairs = (0..k).flat_map(|a| (a + 1..k).map(move |b| (a, b, Vec::new())));
    let mut found = Adjusted { curves: vec![Vec::new(); k], differences: pairs.collect() };
    for times in question.times.chunks(MEANS_A_PASS.div_ceil(k.max(1))) {
        watch()?;
        let shifts: Vec<_> = times.iter().map(|&time| fit.shifts(time, question.beyond)).collect();
        let means = levels.iter().flat_map(|level| level.means(times, &shifts, &mass));
        let means: Vec<Mean> = means.collect();
        let members = Members { population, levels: &levels, shifts: &shifts, means: &means };
        let covariance = members.covariance(fit, question.is_fitted);
        let error = |variance: f64| match form.bounded && !variance.is_nan() {
            true => variance.max(0.0).sqrt(),
            false => f64::NAN,
        };
        for t in 0..times.len() {
            for (level, curve) in found.curves.iter_mut().enumerate() {
                let i = level * times.len() + t;
                curve.push(band(means[i].survival, error(covariance[(i, i)]), critical));
            }
            for (first, second, differences) in &mut found.differences {
                let [i, j] = [*first, *second].map(|level| level * times.len() + t);
                let variance = covariance[(i, i)] + covariance[(j, j)] - 2.0 * covariance[(i, j)];
                let difference = means[i].survival - means[j].survival;
                differences.push(Wald::new(difference, error(variance), critical));
            }
        }
    }
    Ok(found)
}

/// The population at one level.
struct Level<'a> {
    form: &'a Form<'a>,
    design: Design,
    strata: Column,
}

impl<'a> Level<'a> {
    fn new(sample: &Sample, setting: &Setting, form: &'a Form<'a>, strata: usize) -> Result<Self> {
        let column = |source: &Source| match *source {
            Source::Number(index) => sample.numbers[index].clone(),
            Source::Level(index, code) => sample.numbers[index].map(move |x| f64::from(x == code)),
            Source::Constant(value) => Column::constant(value, sample.len()),
        };
        let (columns, offset) = (setting.covariates.iter().map(column), column(&setting.offset));
        let design = Design::of_columns(columns.collect(), Some(offset), sample.len());
        let level = Self { form, design, strata: column(&setting.stratum) };
        if level.design.width() != form.beta.len() || level.strata.profile().max >= strata as f64 {
            refuse!("the population does not have the fit's covariates and strata");
        }
        Ok(level)
    }

    fn means(&self, times: &[f64], shifts: &[Vec<f64>], mass: &Column) -> Vec<Mean> {
        let (strata, width) = (shifts[0].len(), self.design.width());
        let of_part = |part: Range<usize>| {
            let zeros = |&time: &f64| {
                let (density, with_x) = (vec![0.0; strata], vec![0.0; width]);
                Mean { time, survival: 0.0, density, with_x, with_z: 0.0 }
            };
            let (mut sums, mut total) = (times.iter().map(zeros).collect::<Vec<_>>(), 0.0);
            let (mut block, mut mass) = (Block::new(self), mass.reader());
            for rows in parallel::blocks(part, BLOCK) {
                let mass = mass.read(rows.clone());
                block.read(rows.clone());
                total += simd::sum(mass);
                for (sum, shifts) in sums.iter_mut().zip(shifts) {
                    block.predict(shifts);
                    block.add_to(sum, rows.clone(), mass);
                }
            }
            (sums, total)
        };
        let parts = parallel::parts(self.design.len, GRAIN.max(32 * strata));
        let merged = parallel::reduce(parts, of_part, |(mut sums, total), (others, more)| {
            sums.iter_mut().zip(&others).for_each(|(sum, other)| sum.add(other));
            (sums, total + more)
        });
        let (mut means, total) = merged.expect("a sample has rows");
        means.iter_mut().for_each(|mean| mean.divide(total));
        means
    }
}

/// One thread's view of a level: some rows, with their predictions at one time.
struct Block<'a> {
    level: &'a Level<'a>,
    blocks: Blocks<'a>,
    codes: Reader<'a>,
    strata: Vec<usize>,
    eta: Vec<f64>,
    z: Vec<f64>,
    survival: Vec<f64>,
    density: Vec<f64>,
}

impl<'a> Block<'a> {
    fn new(level: &'a Level<'a>) -> Self {
        let (blocks, codes) = (level.design.blocks(level.form.centre), level.strata.reader());
        let (strata, [eta, z, survival, density]) = Default::default();
        Self { level, blocks, codes, strata, eta, z, survival, density }
    }

    fn read(&mut self, rows: Range<usize>) {
        for values in [&mut self.eta, &mut self.z, &mut self.survival, &mut self.density] {
            values.resize(rows.len(), 0.0);
        }
        self.blocks.linear_predictor(rows.clone(), self.level.form.beta, &mut self.eta);
        self.strata.clear();
        self.strata.extend(self.codes.read(rows).iter().map(|&code| code as usize));
    }

    fn predict(&mut self, shifts: &[f64]) {
        let Form { distribution, slope, .. } = *self.level.form;
        for (z, (eta, &stratum)) in self.z.iter_mut().zip(self.eta.iter().zip(&self.strata)) {
            *z = (shifts[stratum] + slope * eta).clamp(-FARTHEST, FARTHEST);
        }
        let (z, survival, density) = (&self.z[..], &mut self.survival[..], &mut self.density[..]);
        with_standard!(distribution, S => vectorised!(survival_at::<S>(z, survival, density)));
    }

    fn add_to(&mut self, sums: &mut Mean, rows: Range<usize>, mass: &[f64]) {
        let times = |values: &mut [f64], factors: &[f64]| {
            values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
            simd::sum(values)
        };
        sums.survival += times(&mut self.survival, mass);
        let density = times(&mut self.density, mass);
        match &mut sums.density[..] {
            [only] => *only += density,
            each => self.strata.iter().zip(&self.density).for_each(|(&s, f)| each[s] += f),
        }
        self.blocks.add_weighted(rows, &self.density, &mut sums.with_x);
        sums.with_z += times(&mut self.z, &self.density);
    }
}

/// At this distance from 0, and at the logarithm of survival this far below it, the density is 0
/// to within 1e-130. Smaller numbers would only make their squares slow.
const FARTHEST: f64 = 300.0;

#[inline(always)]
fn survival_at<S: Standard>(z: &[f64], survival: &mut [f64], density: &mut [f64]) {
    for (&z, (survival, density)) in z.iter().zip(survival.iter_mut().zip(density)) {
        let log = S::log_survival(z);
        let value = if log.value > -FARTHEST { simd::exp(log.value) } else { 0.0 };
        *survival = if z.is_nan() { z } else { value };
        *density = if z.abs() < FARTHEST { -log.slope * value } else { 0.0 };
    }
}

/// The population's members, at each level and at a few times.
struct Members<'a> {
    population: &'a Sample,
    levels: &'a [Level<'a>],
    shifts: &'a [Vec<f64>],
    /// Level after level.
    means: &'a [Mean],
}

impl Members<'_> {
    fn covariance(&self, fit: &impl Fitted, is_fitted: bool) -> Matrix {
        let (width, through_fit) = (self.means.len(), fit.influences(self.means));
        let units = |sample: &Sample| {
            let units = Units::new(sample);
            match sample.mass.as_ref().filter(|_| !fit.form().robust) {
                Some(mass) => Units { factor: mass.map(f64::sqrt), ..units },
                None => units,
            }
        };
        let total = self.population.subject_mass().profile().sum;
        let last = self.population.subjects.as_ref().map(|subjects| subjects.last.clone());
        let share = &self.population.or_ones(&last).map(move |last| last / total);
        let mut covariance = units(self.population).covariance(width, || {
            let (mut fill, mut add) = (is_fitted.then(&through_fit), self.adder(share));
            move |rows: Range<usize>, out: &mut [f64]| {
                match &mut fill {
                    Some(fill) => fill(rows.clone(), out),
                    None => out.fill(0.0),
                }
                add(rows, out);
            }
        });
        if !is_fitted {
            covariance.add(1.0, &units(fit.sample()).covariance(width, through_fit));
        }
        covariance
    }

    /// A function that adds the influences of a block of rows as members, each with its `share`.
    fn adder<'a>(&'a self, share: &'a Column) -> impl FnMut(Range<usize>, &mut [f64]) + 'a {
        let mut blocks: Vec<_> = self.levels.iter().map(Block::new).collect();
        let (mut share, width) = (share.reader(), self.means.len());
        move |rows, out| {
            let (share, mut means) = (share.read(rows.clone()), self.means.iter().enumerate());
            for block in &mut blocks {
                block.read(rows.clone());
                for (shifts, (column, mean)) in self.shifts.iter().zip(&mut means) {
                    block.predict(shifts);
                    let own = out.chunks_mut(width).zip(block.survival.iter().zip(share));
                    own.for_each(|(out, (s, share))| out[column] += share * (s - mean.survival));
                }
            }
        }
    }
}
