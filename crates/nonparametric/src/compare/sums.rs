//! The sums of a log-rank test. Those of different strata or ranges of time add up.

use super::weighting::Weighting;
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::parallel;
use crate::numeric::simd::{
    Four, Gram, SLACK, add_weighted_rows, block_rows, dot_rows, vectorised,
};
use crate::risk::{AtRisk, Ledger, Moment, RUN, Segment, UnitExits, Visitor};

/// One event time of one stratum.
pub struct EventTime<'a> {
    pub weight: f64,
    /// The mass at risk in each group.
    pub at_risk: &'a [f64],
    /// The mass at risk in all groups.
    pub n: f64,
    /// The mass that has an event.
    pub d: f64,
}

/// How to sum over a ledger.
#[derive(Clone, Copy)]
pub struct Summing {
    pub groups: usize,
    pub weighting: Weighting,
    /// No row has less mass than this, so a much smaller remainder is rounding.
    pub least_mass: f64,
}

/// Vectors have a value for each group.
pub struct Sums {
    /// The mass that leaves the risk set.
    pub exits: Vec<f64>,
    /// Σ w dᵢ.
    pub observed: Vec<f64>,
    /// Σ w d nᵢ / n.
    pub expected: Vec<f64>,
    /// Σ w² d (n − d) nᵢ nⱼ / (n² (n − 1)).
    pub pairs: Matrix,
    /// Whether some event times had no weight because survival had already fallen to 0.
    pub spent: bool,
}

/// Each segment's sums hold a matrix, so many groups are not worth summing side by side.
const MOST_GROUPS_IN_PARALLEL: usize = 64;

impl Summing {
    /// Sums over a ledger, and shows `visit` each event time, from the last stratum's last.
    ///
    /// `survival` holds each stratum's product of [`Weighting`] before the ledger's first time: 1
    /// at the origin. It is left at the product after the last.
    pub fn over(self, ledger: &Ledger, survival: &mut [f64], visit: Option<Observer<'_>>) -> Sums {
        if visit.is_none()
            && !self.weighting.depends_on_survival()
            && self.groups <= MOST_GROUPS_IN_PARALLEL
        {
            let sum = |segment| Adder::new(self, Vec::new(), None).sum(ledger, [segment]);
            return parallel::reduce(ledger.segments(), sum, Sums::merge)
                .expect("a sample has rows");
        }
        let (weights, spent) = self.weights_in_order(ledger, survival);
        Sums {
            spent,
            ..Adder::new(self, weights, visit).sum(ledger, ledger.segments().iter().rev())
        }
    }

    /// The weights of all event times in order, if they depend on earlier times, and whether
    /// survival fell to 0 before the last of them.
    fn weights_in_order(self, ledger: &Ledger, survival: &mut [f64]) -> (Vec<f64>, bool) {
        let (mut weights, mut spent, mut counts) = (Vec::new(), false, Vec::new());
        for (stratum, survival) in
            survival.iter_mut().enumerate().filter(|_| self.weighting.depends_on_survival())
        {
            ledger.sweep(stratum, |moment, at_risk| {
                let d: f64 = moment.records().map(|record| record.mass_if(record.is_event())).sum();
                if d > 0.0 {
                    counts.push((self.all_if_all_fail(at_risk.iter().sum(), d), d));
                }
            });
            weights.extend(counts.drain(..).rev().map(|(n, d)| {
                spent |= self.weighting.is_spent(*survival);
                self.weighting.next(survival, n, d)
            }));
        }
        (weights, spent)
    }

    /// The mass at risk `n`: exactly `d` if all of it has the event.
    #[inline(always)]
    fn all_if_all_fail(self, n: f64, d: f64) -> f64 {
        if n - d < self.least_mass / 2.0 { d } else { n }
    }
}

pub type Observer<'a> = &'a mut dyn FnMut(&EventTime<'_>);

/// Collects event times without a branch on whether a time has events, which follows no pattern,
/// and adds them up a block at a time.
struct Adder<'a> {
    summing: Summing,
    /// Those still to come, if they depend on earlier times; the next is the last.
    weights: Vec<f64>,
    visit: Option<Observer<'a>>,
    exits: Vec<f64>,
    observed: Vec<f64>,
    expected: Vec<f64>,
    pairs: Gram,
    /// For each collected time, the mass at risk in each group, padded to whole fours.
    at_risk: Vec<Four>,
    n_event: Vec<f64>,
    len: usize,
    /// Under a weighting: each collected event's time, group and mass.
    events: Vec<(usize, usize, f64)>,
}

impl<'a> Adder<'a> {
    fn new(summing: Summing, weights: Vec<f64>, visit: Option<Observer<'a>>) -> Self {
        let width = summing.groups.next_multiple_of(4);
        let (zeros, block) = (|| vec![0.0; width], 2 * block_rows(width));
        let (at_risk, n_event) = (vec![[0.0; 4]; (block * width + SLACK) / 4], vec![0.0; block]);
        let (exits, observed, expected, pairs) = (zeros(), zeros(), zeros(), Gram::new(width));
        Self {
            summing,
            weights,
            visit,
            exits,
            observed,
            expected,
            pairs,
            at_risk,
            n_event,
            events: Vec::new(),
            len: 0,
        }
    }

    fn sum<'l>(mut self, ledger: &Ledger, segments: impl IntoIterator<Item = &'l Segment>) -> Sums {
        for segment in segments {
            vectorised!(ledger.sweep_segment(segment, &mut self));
        }
        self.add_block();
        let (groups, pairs) = (self.summing.groups, self.pairs.finish());
        let [exits, observed, expected] =
            [self.exits, self.observed, self.expected].map(|sums| sums[..groups].to_vec());
        Sums {
            exits,
            observed,
            expected,
            pairs: Matrix::from_fn(groups, |i, j| pairs[(i, j)]),
            spent: false,
        }
    }

    #[inline(never)]
    fn add_block(&mut self) {
        let len = std::mem::take(&mut self.len);
        let (summing, width, rows) =
            (self.summing, self.expected.len(), self.at_risk.as_flattened());
        let n_event = &self.n_event[..len];
        let mut totals = vec![0.0; len];
        dot_rows(rows, &vec![1.0; width], &mut totals);
        vectorised!(for (n, &d) in totals.iter_mut().zip(n_event) {
            *n = summing.all_if_all_fail(*n, d);
        });
        let (mut rates, mut spreads) = (vec![1.0; len], vec![0.0; len]);
        if summing.weighting != Weighting::Equal {
            for (weight, (&n, &d)) in rates.iter_mut().zip(totals.iter().zip(n_event)) {
                *weight =
                    self.weights.pop().unwrap_or_else(|| summing.weighting.next(&mut 1.0, n, d));
            }
            self.events
                .drain(..)
                .for_each(|(time, group, mass)| self.observed[group] += mass * rates[time]);
        }
        if let Some(visit) = &mut self.visit {
            for (i, at_risk) in rows.chunks(width).take(len).enumerate() {
                visit(&EventTime {
                    weight: rates[i],
                    at_risk: &at_risk[..summing.groups],
                    n: totals[i],
                    d: n_event[i],
                });
            }
        }
        vectorised!(for ((rate, spread), (&n, &d)) in
            rates.iter_mut().zip(&mut spreads).zip(totals.iter().zip(n_event))
        {
            let weight = *rate;
            *rate = weight * d / n;
            *spread = if n > d { weight * *rate * (n - d) / (n * (n - 1.0)) } else { 0.0 };
        });
        add_weighted_rows(&mut self.expected, rows, &rates);
        self.pairs.add_rows(rows, &spreads);
    }
}

impl Visitor for Adder<'_> {
    #[inline(always)]
    fn moment(&mut self, _stratum: usize, moment: &Moment<'_>, at_risk: &AtRisk) {
        let (mut d, len) = (0.0, self.len);
        for record in moment.records() {
            let events = record.mass_if(record.is_event());
            self.exits[record.group()] += record.mass_if(!record.is_entry());
            d += events;
            if self.summing.weighting == Weighting::Equal {
                self.observed[record.group()] += events;
            } else if events > 0.0 {
                self.events.push((len, record.group(), events));
            }
        }
        match at_risk.fours() {
            [four] => self.at_risk[len] = *four,
            fours if d > 0.0 => {
                self.at_risk[len * fours.len()..][..fours.len()].copy_from_slice(fours)
            }
            _ => {}
        }
        self.n_event[len] = d;
        self.len += usize::from(d > 0.0);
        if self.len == self.n_event.len() {
            self.add_block();
        }
    }

    /// With up to four groups, their counts within a run fit in one word.
    #[inline(always)]
    fn unit_exits(&mut self, _stratum: usize, exits: UnitExits<'_>, at_risk: &mut [Four]) -> bool {
        let ([at_risk], Weighting::Equal) = (at_risk, self.summing.weighting) else { return false };
        if self.len + RUN >= self.n_event.len() {
            self.add_block();
        }
        let (mut units, mut events, records) =
            ([0u64; RUN], [0u64; RUN], exits.records().len().min(RUN));
        let mut observed = 0;
        for ((unit, event), (_, record)) in units.iter_mut().zip(&mut events).zip(exits.records()) {
            (*unit, *event) = (1 << (16 * (record.group() % 4)), u64::from(record.is_event()));
            observed += *unit & event.wrapping_neg();
        }
        if exits.n_moments() < records {
            // The earliest record of a moment, where all of it is at risk, takes its events.
            let times = || exits.records().map(|(time, _)| time);
            for (i, (earlier, time)) in (1..records).zip(times().zip(times().skip(1))).rev() {
                let moved = events[i] & u64::from(earlier == time).wrapping_neg();
                (events[i - 1], events[i]) = (events[i - 1] + moved, events[i] - moved);
            }
        }
        let (mut running, mut counted, mut len) = (0, [(0, 0); RUN], 0);
        for (unit, &events) in units[..records].iter().zip(&events).rev() {
            running += unit;
            counted[len % RUN] = (running, events);
            len += usize::from(events > 0);
        }
        let by_group = |counts: u64| -> Four {
            std::array::from_fn(|group| f64::from((counts >> (16 * group)) as u16))
        };
        let (before, times) =
            (*at_risk, self.at_risk[self.len..].iter_mut().zip(&mut self.n_event[self.len..]));
        for ((at_risk, n_event), &(counts, events)) in times.zip(&counted[..len]) {
            (*at_risk, *n_event) = (before, f64::from(events as u32));
            add_scaled(at_risk, 1.0, &by_group(counts));
        }
        add_scaled(&mut self.observed, 1.0, &by_group(observed));
        add_scaled(&mut self.exits, 1.0, &by_group(running));
        add_scaled(at_risk, 1.0, &by_group(running));
        self.len += len;
        true
    }
}

impl Sums {
    fn merge(mut self, other: Self) -> Self {
        add_scaled(&mut self.exits, 1.0, &other.exits);
        add_scaled(&mut self.observed, 1.0, &other.observed);
        add_scaled(&mut self.expected, 1.0, &other.expected);
        self.pairs.add(1.0, &other.pairs);
        self
    }

    /// The hypergeometric covariance of observed less expected. Its rows sum to zero, which gives
    /// the diagonal without cancellation.
    pub fn covariance(&self) -> Matrix {
        let (pairs, size) = (&self.pairs, self.pairs.size());
        let others = |i: usize| (0..size).filter(|&j| j != i).map(|j| pairs[(i, j)]).sum();
        Matrix::from_fn(size, |i, j| if i == j { others(i) } else { 0.0 - pairs[(i, j)] })
    }
}
