//! Harrell's C (Harrell et al., 1982) with its infinitesimal-jackknife error.
//!
//! An event is compared with every row that is at risk at its time and has no event then. One
//! sweep back in time gives each event its pairs; one forward gives each row those in which it
//! is the survivor. Together they are the row's influence on C.

use std::ops::Range;

use bytemuck::Zeroable;
use serde::{Deserialize, Serialize};

use super::rank_sums::{RankSums, Split};
use crate::data::{Sample, Units};
use crate::error::{Result, refuse};
use crate::numeric::simd::vectorised;
use crate::numeric::{parallel, sort};
use crate::risk::{Exit, Spans};

/// How often the higher risk has the earlier event. Without pairs the estimate is NaN.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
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
pub fn concordance(sample: &Sample) -> Result<Concordance> {
    let [risk] = &sample.numbers[..] else { refuse!("concordance needs one column of risks") };
    concordance_of(sample, &risk.values())
}

pub(crate) fn concordance_of(sample: &Sample, risk: &[f64]) -> Result<Concordance> {
    let (spans, ranks) =
        parallel::join(risk.len(), || Spans::new(sample), || Ranks::new(sample, risk));
    let spans = spans?;
    let sweep = Sweep::new(sample, &spans, &ranks);
    let ((as_event, pairs), as_survivor) =
        parallel::join(risk.len(), || sweep.backward(), || sweep.forward());

    let compared = pairs.below + pairs.above + pairs.equal;
    let somers = (pairs.below - pairs.above) / compared;
    let mut influence = vec![0.0; risk.len()];
    for ((row, a), b) in sweep.exits.rows.iter().zip(as_event).zip(as_survivor) {
        influence[row.row as usize] = (a.net + b.net - somers * (a.all + b.all)) / (2.0 * compared);
    }
    Ok(Concordance {
        estimate: (pairs.below + pairs.equal / 2.0) / compared,
        std_error: if compared > 0.0 {
            Units::new(sample).variance(&influence).sqrt()
        } else {
            f64::NAN
        },
        concordant: pairs.below,
        discordant: pairs.above,
        tied_risk: pairs.equal,
        tied_time: tied_events(sample, &spans),
    })
}

/// The pairs of events that share a step.
fn tied_events(sample: &Sample, spans: &Spans) -> f64 {
    let totals = spans.event_totals(sample.mass.as_ref());
    let with_itself = match &sample.weights {
        Some(weights) => {
            spans.event_totals(Some(&sample.or_ones(&sample.mass).zip(weights, |m, w| m * w)))
        }
        None => totals.clone(),
    };
    totals.iter().zip(with_itself).map(|(total, own)| (total * total - own) / 2.0).sum()
}

/// Each row's rank among the distinct risks of its stratum.
struct Ranks {
    of_row: Vec<u32>,
    /// How many each stratum has.
    counts: Vec<usize>,
}

impl Ranks {
    fn new(sample: &Sample, risk: &[f64]) -> Self {
        let strata = (sample.strata.len() > 1).then(|| sample.strata.indices());
        let mut of_row = vec![0; risk.len()];
        let mut counts = vec![0; sample.strata.len()];
        let mut latest = vec![None; counts.len()];
        for item in sort::sort_values(risk) {
            let stratum = strata.as_ref().map_or(0, |strata| strata[item.row as usize] as usize);
            counts[stratum] += usize::from(latest[stratum].replace(item.key) != Some(item.key));
            of_row[item.row as usize] = counts[stratum] as u32 - 1;
        }
        Self { of_row, counts }
    }
}

#[derive(Clone, Copy, Zeroable)]
struct Ranked {
    mass: f64,
    rank: u32,
    /// Among exits, the sample's row. Among entries, the place of the row's exit.
    row: u32,
}

struct Bins {
    rows: Vec<Ranked>,
    starts: Vec<usize>,
}

impl Bins {
    fn new(
        len: usize,
        bins: usize,
        bin: impl Fn(usize) -> usize,
        row: impl Fn(usize) -> Ranked,
    ) -> Self {
        let mut rows = bytemuck::zeroed_vec(len);
        let starts = sort::place(len, bins, bin, |i, to| rows[to] = row(i));
        Self { rows, starts }
    }

    #[inline(always)]
    fn places(&self, bin: usize) -> Range<usize> {
        self.starts[bin]..self.starts[bin + 1]
    }
}

/// The mass that a row is paired with.
#[derive(Clone, Copy, Zeroable)]
struct Partners {
    /// Concordant less discordant.
    net: f64,
    all: f64,
}

impl Partners {
    /// Adds `sign` times the mass in `split`, of which that `below` is concordant if `direction` is 1.
    #[inline(always)]
    fn add(&mut self, sign: f64, direction: f64, split: Split) {
        self.net += sign * direction * (split.below - split.above);
        self.all += sign * (split.below + split.above + split.equal);
    }
}

struct Sweep<'a> {
    spans: &'a Spans,
    ranks: &'a Ranks,
    exits: Bins,
    /// By first step plus one.
    entries: Option<Bins>,
}

impl<'a> Sweep<'a> {
    fn new(sample: &Sample, spans: &'a Spans, ranks: &'a Ranks) -> Self {
        let mass = sample.mass.as_ref().map(|mass| mass.values());
        let ranked = |row: usize| Ranked {
            mass: mass.as_ref().map_or(1.0, |mass| mass[row]),
            rank: ranks.of_row[row],
            row: row as u32,
        };
        let exits = Bins::new(sample.len(), spans.n_bins(), |row| spans.exit[row].bin(), ranked);
        let entries = spans.first.as_ref().map(|first| {
            let bin = |place: usize| {
                let row = exits.rows[place].row as usize;
                if spans.exit[row] == Exit::NEVER { 0 } else { first[row] as usize + 1 }
            };
            let entry = |place: usize| Ranked { row: place as u32, ..exits.rows[place] };
            Bins::new(sample.len(), spans.n_steps() + 1, bin, entry)
        });
        Self { spans, ranks, exits, entries }
    }

    #[inline(always)]
    fn leaving(&self, step: usize, event: bool) -> impl Iterator<Item = (usize, &Ranked)> {
        let places = self.exits.places(Exit::at(step, event).bin());
        places.clone().zip(&self.exits.rows[places])
    }

    #[inline(always)]
    fn entering(&self, step: usize) -> &[Ranked] {
        self.entries.as_ref().map_or(&[], |entries| &entries.rows[entries.places(step + 1)])
    }

    /// Each event's partners among its survivors, and all pairs by the survivor's side.
    fn backward(&self) -> (Vec<Partners>, Split) {
        let mut partners: Vec<Partners> = bytemuck::zeroed_vec(self.exits.rows.len());
        let (mut survivors, mut pairs) = (RankSums::default(), Split::default());
        vectorised!(for (steps, &ranks) in self.spans.strata().zip(&self.ranks.counts) {
            survivors.reset(ranks);
            for step in steps.rev() {
                for (_, row) in self.leaving(step, false) {
                    survivors.add(row.rank as usize, row.mass);
                }
                for (place, row) in self.leaving(step, true) {
                    let split = survivors.split(row.rank as usize);
                    partners[place].add(1.0, 1.0, split);
                    pairs.below += row.mass * split.below;
                    pairs.equal += row.mass * split.equal;
                    pairs.above += row.mass * split.above;
                }
                for (_, row) in self.leaving(step, true) {
                    survivors.add(row.rank as usize, row.mass);
                }
                for row in self.entering(step) {
                    survivors.add(row.rank as usize, -row.mass);
                }
            }
        });
        (partners, pairs)
    }

    /// Each row's partners among the events that it survived.
    fn forward(&self) -> Vec<Partners> {
        let mut partners: Vec<Partners> = bytemuck::zeroed_vec(self.exits.rows.len());
        let mut events = RankSums::default();
        vectorised!(for (steps, &ranks) in self.spans.strata().zip(&self.ranks.counts) {
            events.reset(ranks);
            for step in steps {
                for row in self.entering(step) {
                    partners[row.row as usize].add(-1.0, -1.0, events.split(row.rank as usize));
                }
                for (place, row) in self.leaving(step, true) {
                    partners[place].add(1.0, -1.0, events.split(row.rank as usize));
                }
                for (_, row) in self.leaving(step, true) {
                    events.add(row.rank as usize, row.mass);
                }
                for (place, row) in self.leaving(step, false) {
                    partners[place].add(1.0, -1.0, events.split(row.rank as usize));
                }
            }
        });
        partners
    }
}
