//! Proportional subdistribution hazards (Fine and Gray, 1999), with Breslow's handling of ties.
//!
//! A row with a competing event at s stays in the risk set, at t with weight G(t−)/G(s−), where G
//! is the product-limit estimate of staying uncensored. The variance allows for G being estimated.
//! [`CensoringTies`] says who is at risk of censoring at a time that also has events.

mod cells;
mod cohort;
mod likelihood;
mod pool;
mod variance;

use serde::{Deserialize, Serialize};

use self::cohort::{Cohort, Ending, Stratum};
use self::likelihood::Likelihood;
use crate::competing::causes;
use crate::data::{Covariate, Design, Sample};
use crate::error::{Error, Result, refuse};
use crate::model::{Baseline, FineGrayModel, ProportionalModel};
use crate::numeric::inference::Estimates;
use crate::numeric::matrix::dot;
use crate::numeric::newton::{self, Problem};
use crate::numeric::special::ChiSquareTest;

/// Whether a row with an event at t is at risk of being censored at t.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CensoringTies {
    /// It is not, since a row censored at t is known to have outlived t.
    #[default]
    EventsFirst,
    /// It is, as in R's `crr`. That overestimates G on coarse times.
    Together,
}

/// What to fit, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct FineGrayOptions {
    /// The covariates, in the order of their coefficients.
    pub covariates: Vec<Covariate>,
    /// The cause's code, which is its place among the sorted values of the column of causes.
    pub cause: usize,
    /// How G treats events and censorings at one time.
    pub censoring_ties: CensoringTies,
    /// The most Newton steps to take.
    pub max_iter: usize,
}

impl Default for FineGrayOptions {
    fn default() -> Self {
        Self { covariates: Vec::new(), cause: 1, censoring_ties: Default::default(), max_iter: 100 }
    }
}

/// A fitted Fine-Gray model. Statistics that do not exist are NaN.
#[derive(Clone, Serialize, Deserialize)]
pub struct FineGrayFit {
    /// The log subdistribution hazard ratios, with their sandwich covariance.
    pub estimates: Estimates,
    /// The log pseudo-likelihood at the estimates.
    pub log_likelihood: f64,
    /// The same at β = 0.
    pub null_log_likelihood: f64,
    /// Wald's test of β = 0.
    pub wald: ChiSquareTest,
    /// The events of the cause, each as often as its count.
    pub n_events: f64,
    /// The events of other causes, likewise.
    pub n_competing: f64,
    /// The Newton steps taken.
    pub iterations: usize,
    /// Whether the likelihood stopped rising within them.
    pub converged: bool,
    /// Each stratum's subdistribution hazard.
    pub baselines: Vec<Baseline>,
}

impl FineGrayFit {
    /// What scoring needs of the fit.
    pub fn model(&self) -> FineGrayModel {
        let (coefficients, baselines) = (self.estimates.beta.clone(), self.baselines.clone());
        FineGrayModel(ProportionalModel {
            coefficients,
            covariance: None,
            only_at: None,
            baselines,
        })
    }
}

/// Fits a Fine-Gray model. Each stratum has its own baseline and its own G. `watch` is called
/// before each pass over the rows, and stops the fit by returning an error.
pub fn fine_gray(
    sample: &Sample,
    options: &FineGrayOptions,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<FineGrayFit> {
    if sample.entry.is_some() {
        refuse!("a Fine-Gray model does not support entry");
    }
    if let Some(cluster) = sample.cluster.as_ref().filter(|cluster| cluster.len() == 1) {
        refuse!("column '{}' makes one cluster, and a variance needs more", cluster.codes.name());
    }
    let cause = options.cause as f64;
    let ending = sample.event.zip(&causes(sample)?.codes, move |event, code| {
        let ending = if code == cause { Ending::Own } else { Ending::Competing };
        f64::from(if event == 1.0 { ending } else { Ending::Censored } as u8)
    });
    let is_own = |ending, count| f64::from(ending == f64::from(Ending::Own as u8)) * count;
    let n_events = ending.zip(&sample.or_ones(&sample.counts), is_own).profile().sum;
    if n_events == 0.0 {
        return Err(Error::NoAnswer("no row ends in the cause that is to be fitted".into()));
    }
    let design = Design::new(sample, &options.covariates)?;
    let cohort = Cohort::new(sample, &design, &ending, options.censoring_ties)?;
    let mut likelihood = Likelihood::new(&cohort);
    let event_mass = cohort.step_masses.iter().sum();
    let problem = Problem::from_zero(design.ranges.clone(), event_mass, options.max_iter);
    let maximum = newton::maximise(&problem, |beta, _| {
        watch()?;
        Ok(likelihood.evaluate(beta))
    })?;

    watch()?;
    likelihood.evaluate(&maximum.estimate);
    let covariance = maximum.inverse.sandwich(&likelihood.score_covariance(sample));
    let estimates = Estimates { beta: maximum.estimate, status: maximum.status, covariance };
    let wald = estimates.wald(&estimates.free());
    let baseline = |Stratum { steps, centre, last_time, .. }: &Stratum| {
        let eta = dot(&centre.columns, &estimates.beta) + centre.offset;
        let logs = likelihood.sums[steps.clone()].iter().map(|sums| sums.hazard.ln() - eta);
        Baseline::new(cohort.step_times[steps.clone()].to_vec(), logs.collect(), *last_time, None)
    };
    let baselines = cohort.strata.iter().map(baseline).collect();
    Ok(FineGrayFit {
        log_likelihood: maximum.last.value,
        null_log_likelihood: maximum.initial.value,
        wald: ChiSquareTest::new(wald, estimates.df()),
        estimates,
        n_events,
        n_competing: sample.n_events() - n_events,
        iterations: maximum.iterations,
        converged: maximum.converged,
        baselines,
    })
}
