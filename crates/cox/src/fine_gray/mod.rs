//! Proportional subdistribution hazards (Fine and Gray, 1999), with Breslow's handling of ties.
//!
//! A row with a competing event at s stays in the risk set, at t with weight G(t−)/G(s−), where G
//! is the product-limit estimate of staying uncensored. The variance allows for G being estimated.

mod variance;

use serde::{Deserialize, Serialize};

use self::variance::Influences;
use crate::competing::causes;
use crate::cox::baseline::baselines;
use crate::data::{Column, Covariate, Sample};
use crate::driver::{self, InMemory};
use crate::engine::{Cohort, EventTimes, Likelihood, Scores, Ties};
use crate::error::{Error, Result, refuse};
use crate::metrics::{Censoring, CensoringTies};
use crate::model::{Baseline, FineGrayModel, ProportionalModel};
use crate::numeric::inference::Estimates;
use crate::numeric::special::ChiSquareTest;
use crate::numeric::{parallel, sort};
use crate::risk::{Exit, Spans};

/// What to fit, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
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
    let is_own = sample
        .event
        .zip(&causes(sample)?.codes, move |event, code| event * f64::from(code == cause));
    // Without entry a subject has one row, so ids group nothing.
    let any = Sample { cause: None, subjects: None, ..sample.clone() };
    let own = Sample { event: is_own, ..any.clone() };
    let n_events = own.n_events();
    if n_events == 0.0 {
        return Err(Error::NoAnswer("no row ends in the cause that is to be fitted".into()));
    }
    let curve = || Censoring::new(&any, options.censoring_ties);
    let (censoring, spans) = parallel::join(any.len(), curve, || Spans::with_exit_times(&own));
    let (censoring, (spans, exits)) = (censoring?, spans?);
    let mut cohort = Cohort::on(spans, &own, &options.covariates)?;
    let uncensored = censoring.before_event_times(&cohort.spans);
    let early = keep_at_risk(
        &mut cohort,
        &any,
        sort::gather(&exits, &censoring.before_rows()),
        &uncensored,
    );
    let mut times = EventTimes::new(&own, &cohort.spans, Ties::Breslow);
    times.uncensored = Some(uncensored);

    let influences = Influences { sample: &any, censoring: &censoring, exits: &exits, early };
    let covariance = &|scores: &Scores<'_>| influences.covariance(scores);
    let mut rows =
        InMemory { likelihood: Likelihood::new(&cohort, &times), watch, covariance, sets: None };
    let problem = rows.problem(options.max_iter);
    let (maximum, meat) = driver::maximise(&mut rows, &problem, true)?;
    let (meat, mut sets) = meat.zip(rows.sets).expect("a robust fit ends with its covariance");
    sets.forget_means();
    let covariance = maximum.inverse.sandwich(&meat.matrix);
    let estimates = Estimates { beta: maximum.estimate, status: maximum.status, covariance };
    Ok(FineGrayFit {
        log_likelihood: maximum.last.value,
        null_log_likelihood: maximum.initial.value,
        wald: ChiSquareTest::new(estimates.wald(&estimates.free()), estimates.df()),
        estimates,
        n_events,
        n_competing: sample.n_events() - n_events,
        iterations: maximum.iterations,
        converged: maximum.converged,
        baselines: baselines(&sets, &times, &cohort.spans.times, &sample.last_times(), None),
    })
}

/// Gives the rows with a competing event their weights, which replace G just before each row's
/// exit. `at_events` is G just before each event time.
///
/// A row that leaves at s before its stratum's first event time t is followed through t instead,
/// with its mass multiplied by G(t−)/G(s−). Returns those factors, unless all are 1.
fn keep_at_risk(
    cohort: &mut Cohort,
    any: &Sample,
    mut weights: Vec<f64>,
    at_events: &[f64],
) -> Option<Column> {
    let (Spans { exit, starts, .. }, mut early) = (&mut cohort.spans, None);
    let events = any.event.values();
    for (row, (weight, exit)) in weights.iter_mut().zip(exit).enumerate() {
        let uncensored = *weight;
        *weight = (events[row] - f64::from(exit.is_event())) / uncensored;
        if *exit == Exit::NEVER && *weight > 0.0 {
            let stratum = any.strata.codes.get(row) as usize;
            let first = (starts[stratum]..starts[stratum + 1]).next();
            (*exit, *weight) =
                first.map_or((*exit, 0.0), |t| (Exit::at(t, false), 1.0 / at_events[t]));
            if let Some(t) = first.filter(|&t| at_events[t] != uncensored) {
                early.get_or_insert_with(|| vec![1.0; any.len()])[row] = at_events[t] / uncensored;
            }
        }
    }
    cohort.competing = Some(weights);
    let early = Column::new("", early?);
    cohort.mass = Some(any.or_ones(&any.mass).zip(&early, |mass, factor| mass * factor));
    Some(early)
}
