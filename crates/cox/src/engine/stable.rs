//! The likelihood and its residuals without overflow or cancellation, for any range of η.
//!
//! Every sum is kept relative to the row that weighs most in it, so that only differences between
//! rows enter. Sums are merged (Chan, Golub and LeVeque, 1983) and never subtracted.
//!
//! To that end a row's event times are covered by a few *nodes*, each of which stands for a range of
//! them. Risk scores flow from the wide nodes down to single event times, and hazards flow back up.
//! A row then expects Σ e^η H events over its nodes, where H is a node's hazard. The information
//! is the spread of x about x̄ under those weights: that of each row about each of its nodes' mean
//! of x̄, and that of x̄ within the nodes.

use std::borrow::Cow;
use std::iter::successors;
use std::ops::Range;

use super::risk_sets::RiskSets;
use super::ties::Efron;
use super::{Cohort, EventTimes};
use crate::data::{Column, Design};
use crate::numeric::log_sums::LogSum;
use crate::numeric::matrix::{Matrix, add_scaled, dot};
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::Gram;

/// The rows' covariates, row after row, and their offsets. They are not centred.
#[derive(Clone)]
pub struct Points {
    x: Vec<f64>,
    offset: Option<Vec<f64>>,
}

impl Points {
    pub fn new(design: &Design) -> Self {
        let offset = design.offset.as_ref().map(|offset| offset.values().into_owned());
        Self { x: design.to_rows(&design.origin()), offset }
    }
}

/// The points at one β.
struct Space<'a> {
    points: Cow<'a, Points>,
    beta: &'a [f64],
}

impl Space<'_> {
    fn x(&self, row: usize) -> &[f64] {
        &self.points.x[row * self.beta.len()..][..self.beta.len()]
    }

    fn offset(&self, row: usize) -> f64 {
        self.points.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    /// The x of `row` less that of `from`.
    fn difference(&self, row: usize, from: usize) -> impl Iterator<Item = f64> {
        self.x(row).iter().zip(self.x(from)).map(|(x, from)| x - from)
    }

    /// The η of `row` less that of `from`.
    fn log_ratio(&self, row: usize, from: usize) -> f64 {
        let terms = self.difference(row, from).zip(self.beta).map(|(x, beta)| x * beta);
        terms.sum::<f64>() + (self.offset(row) - self.offset(from))
    }

    /// A row's x less the mean of a sum.
    fn deviation<'a>(&'a self, row: usize, (sum, mean): Item<'a>) -> impl Iterator<Item = f64> {
        self.difference(row, sum.anchor).zip(mean).map(|(x, mean)| x - mean)
    }
}

/// A sum of risk scores in units of e^η of the row `anchor`, or of hazards in units of its e^−η.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Sum {
    anchor: usize,
    total: f64,
    /// The largest term, which is the anchor's.
    largest: f64,
}

impl Sum {
    fn of(anchor: usize, total: f64) -> Self {
        Self { anchor, total, largest: total }
    }

    fn times(self, factor: f64) -> Self {
        Self { total: self.total * factor, largest: self.largest * factor, ..self }
    }
}

/// A sum with its weighted mean of x, less the anchor's x.
type Item<'a> = (Sum, &'a [f64]);

/// Sums of one kind, which all start empty.
struct Sums {
    /// 1 for risk scores, and −1 for hazards.
    power: f64,
    sums: Vec<Sum>,
    means: Vec<f64>,
    /// After a merge, the mean of what was added less the mean before.
    gap: Vec<f64>,
    /// The mean that is being passed on.
    passed: Vec<f64>,
}

impl Sums {
    fn new(power: f64, len: usize, width: usize) -> Self {
        let (sums, gap) = (bytemuck::zeroed_vec(len), vec![0.0; width]);
        Self { power, sums, means: vec![0.0; len * width], passed: gap.clone(), gap }
    }

    fn get(&self, index: usize) -> Item<'_> {
        (self.sums[index], &self.means[index * self.gap.len()..][..self.gap.len()])
    }

    /// Merges an item into a sum. Returns the shares of the old and the new in the result.
    fn merge(&mut self, space: &Space<'_>, index: usize, (new, new_mean): Item<'_>) -> [f64; 2] {
        let (sum, width) = (&mut self.sums[index], self.gap.len());
        let mean = &mut self.means[index * width..][..width];
        if new.total == 0.0 {
            return [1.0, 0.0];
        } else if sum.total == 0.0 {
            *sum = new;
            mean.copy_from_slice(new_mean);
            return [0.0, 1.0];
        }
        let ratio = (self.power * space.log_ratio(new.anchor, sum.anchor)).exp();
        let leads = new.largest * ratio > sum.largest;
        let (old_total, new_total) =
            if leads { (sum.total / ratio, new.total) } else { (sum.total, new.total * ratio) };
        let total = old_total + new_total;
        let shares = [old_total / total, new_total / total];
        let pairs = space.difference(new.anchor, sum.anchor).zip(new_mean);
        for ((mean, gap), (apart, new_mean)) in mean.iter_mut().zip(&mut self.gap).zip(pairs) {
            *gap = apart + new_mean - *mean;
            *mean = if leads { new_mean - shares[0] * *gap } else { *mean + shares[1] * *gap };
        }
        *sum = Sum { total, ..if leads { new } else { *sum } };
        shares
    }

    /// Merges `factor` times one of these sums into another.
    fn pass(&mut self, space: &Space<'_>, from: usize, factor: f64, to: usize) -> [f64; 2] {
        let mut mean = std::mem::take(&mut self.passed);
        mean.copy_from_slice(self.get(from).1);
        let shares = self.merge(space, to, (self.sums[from].times(factor), &mean));
        self.passed = mean;
        shares
    }
}

/// The nodes, in runs of one for each event time t.
#[derive(Clone, Copy)]
struct Nodes {
    /// The number of event times. Node t is the events at t.
    len: usize,
    /// From the stratum's first event time through t.
    through: usize,
    /// A binary tree of twice the length for rows that enter late, if any do. Its leaves are its
    /// second half, and before them node i joins 2i and 2i + 1.
    tree: Option<usize>,
    /// From t to the stratum's last event time, where there are competing events.
    onward: Option<usize>,
    /// All who are at risk at t without an event there. No row is placed here.
    survivors: usize,
    count: usize,
}

impl Nodes {
    fn new(cohort: &Cohort) -> Self {
        let (len, mut count) = (cohort.spans.n_event_times(), 0);
        let mut take = |runs: usize| {
            count += runs * len;
            count - runs * len
        };
        let (_, through) = (take(1), take(1));
        let tree = cohort.spans.first.as_ref().map(|_| take(2));
        let onward = cohort.competing.as_ref().map(|_| take(1));
        // Without other kinds of node, the survivors are those of `through`.
        let survivors = if tree.or(onward).is_some() { take(1) } else { through };
        Self { len, through, tree, onward, survivors, count }
    }

    /// Calls `visit(node, weight)` for each node of a row.
    fn of_row(
        self,
        cohort: &Cohort,
        row: usize,
        stratum: usize,
        mut visit: impl FnMut(usize, f64),
    ) {
        let (Range { start, mut end }, starts) = (cohort.span(row, stratum), &cohort.spans.starts);
        if let Some((onward, weights)) = self.onward.zip(cohort.competing.as_ref())
            && weights[row] > 0.0
            && end < starts[stratum + 1]
        {
            visit(onward + end, weights[row]);
        }
        if cohort.spans.exit[row].is_event() {
            end -= 1;
            visit(end, 1.0);
        }
        if let Some(tree) = self.tree.filter(|_| start > starts[stratum]) {
            let up = |&(start, end): &(usize, usize)| Some((start.div_ceil(2), end / 2));
            let levels = successors(Some((start + self.len, end + self.len)), up);
            for (start, end) in levels.take_while(|(start, end)| start < end) {
                (start % 2 == 1).then(|| visit(tree + start, 1.0));
                (end % 2 == 1).then(|| visit(tree + end - 1, 1.0));
            }
        } else if start < end {
            visit(self.through + end - 1, 1.0);
        }
    }

    /// Each node with a narrower one that it covers, and the weight that it has there. A node is
    /// listed as the narrower before it is listed as the wider.
    fn links(self, times: &EventTimes) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
        let Self { len, through, tree, onward, survivors, .. } = self;
        let later = || times.strata().flat_map(|own| own.start + 1..own.end);
        let back = later().rev().map(move |t| (through + t, through + t - 1, 1.0));
        let down =
            tree.into_iter().flat_map(move |o| (2..2 * len).map(move |i| (o + i / 2, o + i, 1.0)));
        let forward = later().filter_map(move |t| onward.map(|o| (o + t - 1, o + t, 1.0)));
        let joined = (0..len).filter(move |_| survivors != through).flat_map(move |t| {
            let competing = onward.zip(times.uncensored.as_ref()).map(|(o, g)| (o + t, g[t]));
            let parts = [Some((through + t, 1.0)), tree.map(|o| (o + len + t, 1.0)), competing];
            parts.into_iter().flatten().map(move |(node, weight)| (node, survivors + t, weight))
        });
        back.chain(down).chain(forward).chain(joined)
    }
}

/// The risk sets and hazards of a cohort at one β.
pub struct Stable<'a> {
    cohort: &'a Cohort,
    space: Space<'a>,
    nodes: Nodes,
    strata: Vec<u32>,
    /// By event time: S⁰ and x̄, the events' mass, Efron's averages, and his shift of the mean.
    risk_sets: Sums,
    events: Vec<f64>,
    efron: Vec<Efron>,
    shifts: Vec<f64>,
    /// By node: the hazard, and its mean of x̄.
    hazards: Sums,
    /// The part of the information that lies within the nodes.
    within: Matrix,
}

impl<'a> Stable<'a> {
    pub fn new(
        cohort: &'a Cohort,
        times: &EventTimes,
        points: Cow<'a, Points>,
        beta: &'a [f64],
    ) -> Self {
        let (space, nodes, width) = (Space { points, beta }, Nodes::new(cohort), beta.len());
        let (strata, mass) = (cohort.strata.indices(), cohort.mass.as_ref().map(Column::values));
        let (mut risks, mut mean) = (Sums::new(1.0, nodes.count, width), vec![0.0; width]);
        for (row, &stratum) in strata.iter().enumerate() {
            let mass = mass.as_ref().map_or(1.0, |mass| mass[row]);
            nodes.of_row(cohort, row, stratum as usize, |node, weight| {
                risks.merge(&space, node, (Sum::of(row, mass * weight), &mean));
            });
        }
        nodes.links(times).for_each(|(wide, narrow, by)| _ = risks.pass(&space, wide, by, narrow));

        let mut risk_sets = Sums::new(1.0, nodes.len, width);
        let (mut hazards, mut within) = (Sums::new(-1.0, nodes.count, width), Gram::new(width));
        let (mut efron, mut shifts) = (Vec::new(), vec![0.0; nodes.len * width]);
        for (t, &events) in times.mass().iter().enumerate() {
            risk_sets.merge(&space, t, risks.get(nodes.survivors + t));
            let [staying, leaving] = risk_sets.merge(&space, t, risks.get(t));
            let (tied, shift) =
                (times.ties.average(times.count[t], leaving), &mut shifts[t * width..][..width]);
            if tied.q_mean > 0.0 && staying > 0.0 {
                add_scaled(shift, -staying * leaving, &risk_sets.gap);
            }
            // The hazard of each part of the risk set, and the mean of q that it weights.
            let (stays, leaves) = (tied.hazard_factor(), 1.0 - staying * tied.q_mean);
            let q = [tied.weighted_q() / stays, (tied.q_mean - staying * tied.q_square()) / leaves];
            let (s0, centre) = risk_sets.get(t);
            for (node, factor, q) in [(nodes.survivors + t, stays, q[0]), (t, leaves, q[1])] {
                mean.copy_from_slice(centre);
                add_scaled(&mut mean, q, shift);
                hazards.merge(
                    &space,
                    node,
                    (Sum::of(s0.anchor, factor * events / s0.total), &mean),
                );
            }
            if tied.q_mean > 0.0 {
                let between = staying * stays * leaving * leaves * (q[0] - q[1]).powi(2);
                within.push(events * (tied.q_variance - between))[..width].copy_from_slice(shift);
            }
            efron.push(tied);
        }
        for (wide, narrow, by) in nodes.links(times).rev() {
            let [old, new] = hazards.pass(&space, narrow, by, wide);
            let (risk, hazard) = (risks.sums[wide], hazards.sums[wide]);
            if old * new > 0.0 && risk.total > 0.0 {
                let expected = space.log_ratio(risk.anchor, hazard.anchor).exp() * hazard.total;
                within.push(risk.total * expected * old * new)[..width]
                    .copy_from_slice(&hazards.gap);
            }
        }
        let (events, within) = (times.mass().to_vec(), within.finish());
        Self { cohort, space, nodes, strata, risk_sets, events, efron, shifts, hazards, within }
    }

    fn shift(&self, t: usize) -> &[f64] {
        &self.shifts[t * self.space.beta.len()..][..self.space.beta.len()]
    }

    /// Calls `visit(ln of the expected events, hazard)` for each node of a row.
    fn exposures(&self, row: usize, mut visit: impl FnMut(f64, Item<'_>)) {
        self.nodes.of_row(self.cohort, row, self.strata[row] as usize, |node, weight| {
            let hazard = self.hazards.get(node);
            if hazard.0.total > 0.0 {
                let log = self.space.log_ratio(row, hazard.0.anchor);
                visit(log + (weight * hazard.0.total).ln(), hazard);
            }
        });
    }

    pub fn evaluate(&self) -> Evaluation {
        let (space, width) = (&self.space, self.space.beta.len());
        let mass = self.cohort.mass.as_ref().map(Column::values);
        let parts = parallel::map(parallel::parts(self.strata.len(), GRAIN), |rows| {
            let (mut part, mut products) = (Evaluation::zeros(width), Gram::new(width));
            for row in rows {
                let (mass, exit) =
                    (mass.as_ref().map_or(1.0, |m| m[row]), self.cohort.spans.exit[row]);
                self.exposures(row, |log, hazard| {
                    let out = products.push(mass * log.exp());
                    out.iter_mut().zip(space.deviation(row, hazard)).for_each(|(out, x)| *out = x);
                });
                if exit.is_event() {
                    let (s0, efron) =
                        (self.risk_sets.sums[exit.end() - 1], self.efron[exit.end() - 1]);
                    let log = space.log_ratio(row, s0.anchor) - s0.total.ln() - efron.log_shrink;
                    part.value += mass * log;
                    self.add_schoenfeld(row, mass, &mut part.gradient);
                }
            }
            Evaluation { information: products.finish(), ..part }
        });
        let mut total = Evaluation { information: self.within.clone(), ..Evaluation::zeros(width) };
        parts.iter().for_each(|part| total.add(part));
        total
    }

    /// Adds `factor` times the Schoenfeld residual of a row that has an event.
    pub fn add_schoenfeld(&self, row: usize, factor: f64, out: &mut [f64]) {
        let t = self.cohort.spans.exit[row].end() - 1;
        let terms = self.space.deviation(row, self.risk_sets.get(t)).zip(self.shift(t));
        for (out, (deviation, shift)) in out.iter_mut().zip(terms) {
            *out += factor * (deviation - self.efron[t].q_mean * shift);
        }
    }

    /// Writes a row's score residual, and returns the logarithm of its expected number of events.
    /// `multiplier` is that by which the mass at its last event time has been scaled.
    pub fn residual(&self, row: usize, multiplier: f64, out: &mut [f64]) -> f64 {
        let mut total = LogSum::EMPTY;
        out.fill(0.0);
        self.exposures(row, |log, hazard| {
            let (expected, deviation) = (log.exp(), self.space.deviation(row, hazard));
            out.iter_mut().zip(deviation).for_each(|(out, x)| *out -= expected * x);
            total.add(log);
        });
        if self.cohort.spans.exit[row].is_event() {
            self.add_schoenfeld(row, multiplier, out);
        }
        total.log()
    }

    /// Fills in `sets`, which are measured from their strata's centres.
    pub fn describe(&self, sets: &mut RiskSets) {
        for (t, &efron) in self.efron.iter().enumerate() {
            let (s0, mean) = self.risk_sets.get(t);
            let (centre, offset) = sets.centres.of(self.strata[s0.anchor] as usize);
            let mut x: Vec<f64> =
                self.space.x(s0.anchor).iter().zip(centre).map(|(x, c)| x - c).collect();
            let eta = dot(&x, self.space.beta) + (self.space.offset(s0.anchor) - offset);
            add_scaled(&mut x, 1.0, mean);
            sets.set(t, self.events[t].ln() - eta - s0.total.ln(), &x, efron, self.shift(t));
        }
    }
}
