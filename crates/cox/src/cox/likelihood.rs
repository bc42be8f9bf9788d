//! The partial likelihood: the fast form wherever it keeps its digits, else the careful one.

use std::cell::OnceCell;

use super::careful::Careful;
use super::hazard::{Hazard, Steps};
use super::means::{Layout, RiskSet};
use super::scores::Fitted;
use super::sorted::Sorted;
use super::tallied::Tallied;
use super::ties::Ties;
use crate::data::{Centre, Design, Sample};
use crate::numeric::matrix::Matrix;
use crate::numeric::newton::Evaluation;
use crate::risk::Spans;

/// The most that cancellation may magnify the fast form's rounding errors.
const MOST_LOSS: f64 = 1e5;

/// The covariates and offset from which each stratum's risk sets are measured.
pub struct Centres {
    width: usize,
    /// One row for each stratum, or one for all.
    columns: Vec<f64>,
    offsets: Vec<f64>,
}

impl Centres {
    /// The covariates, if all strata have the same.
    pub fn shared(&self) -> Option<&[f64]> {
        (self.offsets.len() == 1).then_some(&self.columns)
    }

    /// A stratum's covariates and offset.
    #[inline]
    pub fn of(&self, stratum: usize) -> (&[f64], f64) {
        let index = stratum.min(self.offsets.len() - 1);
        (&self.columns[index * self.width..][..self.width], self.offsets[index])
    }
}

enum Centring<'a> {
    Shared(Centre),
    OnRows(&'a Design, Vec<u32>),
}

pub struct Likelihood<'a> {
    pub steps: Steps,
    centring: Centring<'a>,
    layout: Box<dyn Layout + 'a>,
    hazard: Hazard,
    /// Absent where only sums are at hand; the careful form then cannot be used.
    rows: Option<Fitted<'a>>,
    careful: OnceCell<Careful<'a>>,
}

impl<'a> Likelihood<'a> {
    pub fn new(sample: &'a Sample, design: &'a Design, spans: &'a Spans, ties: Ties) -> Self {
        let mass = sample.mass.as_ref();
        let (layout, centring): (Box<dyn Layout>, _) = if Tallied::suits(spans) {
            let centre = design.centre(|row| row, design.len);
            (Box::new(Tallied::new(design, &centre, spans, mass)), Centring::Shared(centre))
        } else {
            let (layout, rows) = Sorted::new(design, spans, mass);
            (Box::new(layout), Centring::OnRows(design, rows))
        };
        let hazard = Hazard::new(spans.n_event_times(), spans.first.is_some());
        let (steps, rows) =
            (Steps::new(sample, spans, ties), Some(Fitted { sample, design, spans }));
        Self { steps, centring, layout, hazard, rows, careful: OnceCell::new() }
    }

    /// A likelihood without rows, to be used only where [`Self::fast`] succeeds.
    pub fn of_sums(
        steps: Steps,
        centre: Centre,
        layout: Box<dyn Layout + 'a>,
        hazard: Hazard,
    ) -> Self {
        Self {
            steps,
            centring: Centring::Shared(centre),
            layout,
            hazard,
            rows: None,
            careful: OnceCell::new(),
        }
    }

    fn careful(&self) -> &Careful<'a> {
        let Fitted { sample, design, spans } =
            self.rows.expect("sums are used only where they hold");
        self.careful.get_or_init(|| Careful::new(design, spans, sample.mass.as_ref()))
    }

    /// The likelihood at `beta`, with derivatives that are accurate for the `free` columns.
    pub fn evaluate(&mut self, beta: &[f64], free: &[bool]) -> Evaluation {
        self.fast(beta, free).unwrap_or_else(|| self.careful().evaluate(&self.steps, beta, None))
    }

    /// The information with each step's part multiplied by a number that is not negative.
    pub fn information_with(&mut self, beta: &[f64], free: &[bool], multipliers: &[f64]) -> Matrix {
        let scaled = self.steps.scaled(multipliers);
        let steps = std::mem::replace(&mut self.steps, scaled);
        let information = self.evaluate(beta, free).information;
        self.steps = steps;
        information
    }

    /// Shows each step's risk set at `beta` to `visit`, in no set order.
    /// Returns the centres that they are measured from, and the likelihood.
    pub fn describe(
        &mut self,
        beta: &[f64],
        free: &[bool],
        visit: &mut dyn FnMut(RiskSet<'_>),
    ) -> (Centres, Evaluation) {
        let centres = self.centres();
        let found = match self.fast(beta, free) {
            Some(found) => {
                self.layout.describe(&self.steps, &self.hazard, visit);
                found
            }
            None => self.careful().evaluate(&self.steps, beta, Some((&centres, visit))),
        };
        (centres, found)
    }

    fn centres(&self) -> Centres {
        let (columns, offsets): (Vec<f64>, Vec<f64>) = match &self.centring {
            Centring::Shared(centre) => (centre.columns.clone(), vec![centre.offset]),
            Centring::OnRows(design, rows) => {
                let rows = || rows.iter().map(|&row| row as usize);
                let offset = |row| design.offset.as_ref().map_or(0.0, |offset| offset.get(row));
                let values = |row| design.columns.iter().map(move |column| column.get(row));
                (rows().flat_map(values).collect(), rows().map(offset).collect())
            }
        };
        Centres { width: columns.len() / offsets.len(), columns, offsets }
    }

    /// The fast form, if it keeps enough digits.
    pub fn fast(&mut self, beta: &[f64], free: &[bool]) -> Option<Evaluation> {
        self.hazard.totals.clear();
        let numerators = self.layout.weigh(beta, &mut self.hazard);
        let swept = numerators.is_finite().then(|| self.hazard.sweep(&self.steps))?;
        if !(swept.loss <= MOST_LOSS && swept.log_denominators.is_finite()) {
            return None;
        }
        let sums = self.layout.differentiate(&self.steps, &self.hazard);
        let mut information = sums.rows.clone();
        information.add(-1.0, &sums.means);
        let mut loss = swept.loss;
        for j in (0..beta.len()).filter(|&j| free[j] && sums.rows[(j, j)] != 0.0) {
            let lost = swept.loss * sums.rows[(j, j)] / information[(j, j)];
            if !(information[(j, j)] > 0.0 && (0.0..=MOST_LOSS).contains(&lost)) {
                return None;
            }
            loss = loss.max(lost);
        }
        let value = numerators - swept.log_denominators;
        Some(Evaluation { value, gradient: sums.score, information, loss })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Column, Covariate, Roles, Rules};

    #[test]
    fn both_layouts_equal_the_careful_form() {
        let mut random = fastrand::Rng::with_seed(4);
        for (len, days, width) in [(90, 40, 1), (900, 6, 5), (3000, 1_000_000, 9), (70_000, 30, 3)]
        {
            let mut draw = |value: &mut dyn FnMut(&mut fastrand::Rng) -> f64| {
                Column::new("", (0..len).map(|_| value(&mut random)).collect())
            };
            let time = draw(&mut |r| r.u32(1..=days).into());
            let roles = Roles {
                entry: Some(
                    time.zip(&draw(&mut |r| r.f64() - 0.4), |t, share| (t * share).floor()),
                ),
                time,
                event: Some(draw(&mut |r| r.bool().into())),
                counts: Some(draw(&mut |r| r.u8(1..3).into())),
                weights: Some(draw(&mut |r| 0.5 + r.f64())),
                offset: Some(draw(&mut |r| r.f64())),
                strata: vec![draw(&mut |r| r.u8(..3).into())],
                numbers: (0..width).map(|_| draw(&mut |r| 5.0 + r.f64())).collect(),
                ..Roles::default()
            };
            let sample = Sample::new(roles, Rules::default()).unwrap();
            let covariates: Vec<_> = (0..width).map(Covariate::Number).collect();
            let design = Design::new(&sample, &covariates).unwrap();
            let spans = Spans::new(&sample).unwrap();
            assert_eq!(Tallied::suits(&spans), days <= 30);
            let beta: Vec<f64> = (0..width).map(|_| random.f64() - 0.5).collect();
            for ties in [Ties::Efron, Ties::Breslow] {
                let mut likelihood = Likelihood::new(&sample, &design, &spans, ties);
                let (mut fast, mut slow) = (Vec::new(), Vec::new());
                let record = |all: &mut Vec<f64>, set: RiskSet<'_>| {
                    let values = [&[set.log_sum, set.tied.q_mean], set.mean, set.tilt].concat();
                    all.resize(spans.n_event_times() * values.len(), f64::NAN);
                    all[set.step * values.len()..][..values.len()].copy_from_slice(&values);
                };
                let free = vec![true; width];
                let (centres, _) =
                    likelihood.describe(&beta, &free, &mut |set| record(&mut fast, set));
                let careful = Careful::new(&design, &spans, sample.mass.as_ref());
                let observer: &mut dyn FnMut(RiskSet<'_>) = &mut |set| record(&mut slow, set);
                let expected =
                    careful.evaluate(&likelihood.steps, &beta, Some((&centres, observer)));
                let found = likelihood.fast(&beta, &free).unwrap();
                for (all, one) in [(&mut fast, found), (&mut slow, expected)] {
                    let numbers =
                        one.gradient.iter().chain(one.information.values()).chain([&one.value]);
                    all.extend(numbers.map(|number| number / len as f64));
                }
                assert_eq!(fast.len(), slow.len());
                assert!(fast.iter().zip(&slow).all(|(a, b)| (a - b).abs() < 1e-11));
            }
        }
    }
}
