//! Harrell's C (Harrell et al., 1982) and Uno's (Uno et al., 2011), with the
//! infinitesimal-jackknife error.
//!
//! An event is compared with every row that is at risk at its time and has no event then. A row's
//! pairs, as the event and as the survivor, make up its influence on C.

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use super::censoring::Censoring;
use super::pairs::{AllPartners, Split, events_survived, survivors};
use super::ranked::Ranked;
use crate::data::{Sample, Units};
use crate::error::{Result, refuse};
use crate::numeric::parallel::{self, GRAIN};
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
    let [risk] = &sample.numbers[..] else { refuse!("concordance needs one column of risks") };
    let ConcordanceOptions { method, tau } = options;
    tau.map(|tau| check_time("tau", tau)).transpose()?;
    let spans = Spans::new(sample)?;
    let (mut step_weights, followed) = match method {
        ConcordanceMethod::Harrell => {
            let followed = tau.map(|tau| is_followed(sample, tau)).transpose()?;
            (tau.map(|_| vec![1.0; spans.n_event_times()]), followed)
        }
        ConcordanceMethod::Uno => {
            let censoring = Censoring::for_metric(sample, "concordance with method=\"uno\"")?;
            let weights = censoring.before_event_times(&spans).into_iter().map(|g| 1.0 / (g * g));
            let mut strata = 0..sample.strata.len();
            let followed = tau.map(|tau| strata.all(|s| covers(&censoring.table, s, tau)));
            (Some(weights.collect()), followed)
        }
    };
    if let (Some(tau), Some(weights)) = (tau, &mut step_weights) {
        for times in spans.strata() {
            let kept = sample.rules.tolerance.count_through(&spans.times[times.clone()], tau);
            weights[times][kept..].fill(0.0);
        }
    }
    let mut found = compare(sample, &risk.values(), &spans, step_weights.as_deref());
    if followed == Some(false) {
        (found.estimate, found.std_error) = (f64::NAN, f64::NAN);
    }
    Ok(found)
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
