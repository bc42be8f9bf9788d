//! Harrell's C (Harrell et al., 1982) and Uno's (Uno et al., 2011), with the
//! infinitesimal-jackknife error.
//!
//! An event is compared with every row that is at risk at its time and has no event then. A row's
//! pairs, as the event and as the survivor, make up its influence on C. For one of several causes,
//! it is also compared with the rows that had another cause earlier.

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use super::censoring::{Censoring, refuse_entry};
use super::horizon::own_events;
use super::pairs::{AllPartners, Split, events_survived, survivors};
use super::ranked::Ranked;
use super::rivals::Rivals;
use crate::data::{Sample, Units};
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::special::{Wald, critical_value};
use crate::risk::{RiskTable, Spans};
use crate::time::check_time;

/// What a pair counts for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ConcordanceMethod {
    /// 1.
    #[default]
    Harrell,
    /// 1 / G(t−)², where t is the time of its event and G the chance of not yet being censored.
    Uno,
}

/// Which pairs count, and for how much.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ConcordanceOptions {
    /// What a pair counts for.
    pub method: ConcordanceMethod,
    /// Only pairs whose event is at or before this time count.
    pub tau: Option<f64>,
}

/// How often the higher risk has the earlier event. The estimate is NaN without pairs, and where
/// `tau` is past follow-up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Concordance {
    /// The concordant share of pairs, with those tied in risk counting half.
    pub estimate: f64,
    /// Its standard error.
    pub std_error: f64,
    /// Pairs in which the earlier event has the higher risk.
    pub concordant: f64,
    /// Pairs in which it has the lower.
    pub discordant: f64,
    /// Pairs with equal risks.
    pub tied_risk: f64,
    /// Pairs of events at one time, which are not compared.
    pub tied_time: f64,
}

/// The concordance of the sample's one column of numbers, within its strata.
pub fn concordance(sample: &Sample, options: ConcordanceOptions) -> Result<Concordance> {
    concordance_of_cause(sample, options, None)
}

/// As [`concordance`], for the events of the `cause` with this code, or else for all.
pub fn concordance_of_cause(
    sample: &Sample,
    options: ConcordanceOptions,
    cause: Option<usize>,
) -> Result<Concordance> {
    let [risk] = &sample.numbers[..] else { refuse!("concordance needs one column of risks") };
    let (pairing, risk) = (Pairing::new(sample, options, cause)?, risk.values());
    Ok(match pairing.rivals {
        None => pairing.if_followed(compare(sample, &risk, &pairing.spans, pairing.weights())),
        Some(_) => pairing.with_influences(sample, &risk, &Units::new(sample)).0,
    })
}

/// The concordance of each of the sample's two columns of numbers, and the first less the second
/// with an interval of coverage `level`.
pub fn compare_concordance(
    sample: &Sample,
    options: ConcordanceOptions,
    cause: Option<usize>,
    level: f64,
) -> Result<(Concordance, Concordance, Wald)> {
    let [first, second] = &sample.numbers[..] else {
        refuse!("compare_concordance needs two columns of risks")
    };
    let (pairing, units) = (Pairing::new(sample, options, cause)?, Units::new(sample));
    let (first, mut influences) = pairing.with_influences(sample, &first.values(), &units);
    let (second, others) = pairing.with_influences(sample, &second.values(), &units);
    influences.iter_mut().zip(others).for_each(|(influence, other)| *influence -= other);
    let std_error =
        if first.std_error.is_nan() { f64::NAN } else { units.variance(&influences).sqrt() };
    let mut wald = Wald::new(first.estimate - second.estimate, std_error, critical_value(level)?);
    if std_error == 0.0 {
        wald.p_value = f64::NAN;
    }
    Ok((first, second, wald))
}

/// Which rows make pairs, and what each pair counts for, whatever their risks.
struct Pairing {
    spans: Spans,
    step_weights: Option<Vec<f64>>,
    rivals: Option<Rivals>,
    /// Whether follow-up reaches `tau`.
    is_followed: bool,
}

impl Pairing {
    fn new(sample: &Sample, options: ConcordanceOptions, cause: Option<usize>) -> Result<Self> {
        let ConcordanceOptions { method, tau } = options;
        tau.map(|tau| check_time("tau", tau)).transpose()?;
        if cause.is_some() {
            refuse_entry(sample, "concordance with cause=")?;
        }
        let spans = match own_events(sample, cause)? {
            Some(event) => Spans::new(&Sample { event, ..sample.clone() })?,
            None => Spans::new(sample)?,
        };
        let until_tau = |mut weights: Vec<f64>| {
            for (times, &tau) in spans.strata().zip(tau.iter().cycle()) {
                let kept = sample.rules.tolerance.count_through(&spans.times[times.clone()], tau);
                weights[times][kept..].fill(0.0);
            }
            weights
        };
        let counted = || tau.map(|_| until_tau(vec![1.0; spans.n_event_times()]));
        let (step_weights, as_case, followed) = match method {
            ConcordanceMethod::Harrell => {
                (counted(), None, tau.map(|tau| is_followed(sample, tau)).transpose()?)
            }
            ConcordanceMethod::Uno => {
                let censoring = Censoring::for_metric(sample, "concordance with method=\"uno\"")?;
                let weights =
                    censoring.before_event_times(&spans).into_iter().map(|g| 1.0 / (g * g));
                let as_case = cause.map(|_| censoring.as_case(sample)).transpose()?;
                let mut strata = 0..sample.strata.len();
                let followed = tau.map(|tau| strata.all(|s| covers(&censoring.table, s, tau)));
                (Some(until_tau(weights.collect())), as_case, followed)
            }
        };
        let rivals = cause.map(|_| Rivals::new(sample, &spans, as_case, counted()));
        Ok(Self { spans, step_weights, rivals, is_followed: followed != Some(false) })
    }

    fn weights(&self) -> Option<&[f64]> {
        self.step_weights.as_deref()
    }

    fn if_followed(&self, found: Concordance) -> Concordance {
        if self.is_followed {
            found
        } else {
            Concordance { estimate: f64::NAN, std_error: f64::NAN, ..found }
        }
    }

    /// C, and the influence on it of one unit of each row's mass.
    fn with_influences(
        &self,
        sample: &Sample,
        risk: &[f64],
        units: &Units,
    ) -> (Concordance, Vec<f64>) {
        let compared = Compared::new(sample, risk, &self.spans, self.weights());
        let (mut pairs, mut own) = (compared.pairs, compared.by_row(|own| own));
        if let Some(rivals) = &self.rivals {
            rivals.add(sample, risk, &mut pairs, &mut own);
        }
        let influences: Vec<f64> = own.into_iter().map(pairs.influence()).collect();
        let lone_cluster = sample.cluster.is_some() && units.len == 1;
        (self.if_followed(pairs.concordance(units.variance(&influences), lone_cluster)), influences)
    }
}

/// Harrell's C of any risks.
pub fn concordance_of(sample: &Sample, risk: &[f64]) -> Result<Concordance> {
    Ok(compare(sample, risk, &Spans::new(sample)?, None))
}

/// Whether a stratum is followed until `tau`, or until all have had the event.
fn covers(table: &RiskTable, stratum: usize, tau: f64) -> bool {
    let covered =
        |last: usize| table.n_censor[last] == 0.0 || !table.tolerance.before(table.time[last], tau);
    table.rows(stratum).last().is_none_or(covered)
}

/// Whether anyone is followed until `tau`, or all until they have had the event.
fn is_followed(sample: &Sample, tau: f64) -> Result<bool> {
    if !sample.rules.tolerance.before(sample.time.profile().max, tau) {
        return Ok(true);
    }
    let table = RiskTable::new(sample)?;
    Ok((0..table.n_groups()).all(|stratum| covers(&table, stratum, tau)))
}

/// The mass of the pairs of each kind. That of separate sets of pairs adds up.
#[derive(Clone, Copy)]
pub struct Pairs {
    pub concordant: f64,
    pub discordant: f64,
    pub tied_risk: f64,
    pub tied_time: f64,
}

impl Pairs {
    fn compared(&self) -> f64 {
        self.concordant + self.discordant + self.tied_risk
    }

    /// A function that gives the influence on C of one unit of a row's mass, from its pairs: the
    /// concordant less the discordant, and all.
    #[inline(always)]
    pub fn influence(&self) -> impl Fn([f64; 2]) -> f64 + Copy + use<> {
        let compared = self.compared();
        let somers = (self.concordant - self.discordant) / compared;
        move |[net, all]| (net - somers * all) / (2.0 * compared)
    }

    /// The influences of a `lone_cluster` cancel whatever the data, so it gives no error.
    pub fn concordance(self, variance: f64, lone_cluster: bool) -> Concordance {
        let (compared, Self { concordant, discordant, tied_risk, tied_time }) =
            (self.compared(), self);
        Concordance {
            estimate: (concordant + tied_risk / 2.0) / compared,
            std_error: if compared > 0.0 && !lone_cluster { variance.sqrt() } else { f64::NAN },
            concordant,
            discordant,
            tied_risk,
            tied_time,
        }
    }
}

/// The pairs of a sample, and those of each row.
pub(super) struct Compared<'a> {
    pub pairs: Pairs,
    ranked: Ranked<'a>,
    survivors: AllPartners,
    survived: AllPartners,
}

impl<'a> Compared<'a> {
    pub fn new(
        sample: &Sample,
        risk: &[f64],
        spans: &'a Spans,
        weights: Option<&'a [f64]>,
    ) -> Self {
        let (ranked, tied_time) = parallel::join(
            risk.len(),
            || Ranked::new(sample, risk, spans, weights),
            || tied_events(sample, spans, weights),
        );
        let ((survivors, Split { lower, equal, higher }), survived) =
            parallel::join(risk.len(), || survivors(&ranked), || events_survived(&ranked));
        let pairs = Pairs { concordant: lower, discordant: higher, tied_risk: equal, tied_time };
        Self { pairs, ranked, survivors, survived }
    }

    /// What [`Pairs::influence`] takes, for the row at a place.
    #[inline(always)]
    fn at(&self, place: usize) -> [f64; 2] {
        let (a, b) = (self.survivors.of(place), self.survived.of(place));
        let as_event = self.ranked.event_weight(place);
        [as_event * a.net - b.net, as_event * a.all + b.all]
    }

    /// A function of that for each row, and zeros for one that is never at risk.
    pub fn by_row<T: Zeroable>(self, finish: impl Fn([f64; 2]) -> T) -> Vec<T> {
        let mut by_row = bytemuck::zeroed_vec(self.ranked.spans.exit.len());
        for (place, item) in self.ranked.rows.iter().enumerate() {
            by_row[item.row as usize] = finish(self.at(place));
        }
        by_row
    }
}

fn compare(sample: &Sample, risk: &[f64], spans: &Spans, weights: Option<&[f64]>) -> Concordance {
    let (compared, units) = (Compared::new(sample, risk, spans, weights), Units::new(sample));
    let (pairs, influence) = (compared.pairs, compared.pairs.influence());
    let variance: f64 = if units.of_row.is_none() && sample.mass.is_none() {
        let squares = parallel::map(parallel::parts(compared.ranked.rows.len(), GRAIN), |part| {
            part.map(|place| influence(compared.at(place)).powi(2)).sum::<f64>()
        });
        squares.iter().sum()
    } else {
        units.variance(&compared.by_row(influence))
    };
    pairs.concordance(variance, sample.cluster.is_some() && units.len == 1)
}

/// The pairs of events that share an event time, those among the copies of one row included.
fn tied_events(sample: &Sample, spans: &Spans, step_weights: Option<&[f64]>) -> f64 {
    let [mass, weights] = [&sample.mass, &sample.weights].map(|c| c.as_ref().map(|c| c.values()));
    let (mut earlier, mut pairs) = (vec![0.0; spans.n_event_times() + 1], 0.0);
    for (row, exit) in spans.exit.iter().enumerate() {
        let mass = f64::from(exit.is_event()) * mass.as_ref().map_or(1.0, |mass| mass[row]);
        let copies = mass - weights.as_ref().map_or(1.0, |weights| weights[row]);
        let weight = step_weights.and_then(|weights| weights.get(exit.end().wrapping_sub(1)));
        pairs += weight.unwrap_or(&1.0) * mass * (earlier[exit.end()] + copies / 2.0);
        earlier[exit.end()] += mass;
    }
    pairs
}
