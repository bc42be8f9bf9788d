//! The likelihood and its residuals without overflow or cancellation, for any range of η.
//!
//! Risk scores are merged from wide [`nodes`] down to single event times, and hazards back up, in
//! [`sums`] that lose no digits. A row then expects Σ e^η H events over its nodes, where H is a
//! node's hazard. The information is the spread of x about x̄ under those weights: that of each row
//! about each of its nodes' mean of x̄, and that of x̄ within the nodes.

mod nodes;
mod sums;

use std::borrow::Cow;
use std::ops::Range;

use self::nodes::Nodes;
pub use self::nodes::Points;
use self::sums::{Item, Space, Sum, Sums};
use super::risk_sets::Centres;
use super::ties::Efron;
use super::{Cohort, EventTimes, RiskSets};
use crate::numeric::log_sums::LogSum;
use crate::numeric::matrix::{Matrix, add_scaled, dot};
use crate::numeric::newton::Evaluation;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::Gram;

/// The risk sets and hazards of a cohort at one β. Its private methods number rows as [`Points`]
/// do.
pub struct Stable<'a> {
    starts: &'a [usize],
    space: Space<'a>,
    nodes: Nodes,
    /// By node: the risk scores with their mean of x, and the hazard with its mean of x̄.
    risks: Sums,
    hazards: Sums,
    /// By event time: Efron's averages and his shift of the mean, where they are needed.
    efron: Vec<Efron>,
    shifts: Vec<f64>,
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
        let (mut risks, mut mean) = (Sums::new(1.0, nodes.count, width), vec![0.0; width]);
        for (index, row) in space.points.rows.iter().enumerate() {
            nodes.of_row(row, &times.starts, |node, weight| {
                risks.merge(&space, node, (Sum::of(index, row.mass * weight), &mean));
            });
        }
        nodes.links(times).for_each(|(wide, narrow, by)| _ = risks.pass(&space, wide, by, narrow));

        let (mut hazards, mut within) = (Sums::new(-1.0, nodes.count, width), Gram::new(width));
        let (mut efron, mut shifts) =
            (vec![Efron::default(); times.len()], vec![0.0; times.len() * width]);
        for (t, &events) in times.mass().iter().enumerate() {
            let survivors = nodes.survivors + t;
            if !times.ties.matter(times.count[t]) {
                let (s0, centre) = risks.get(survivors);
                hazards.merge(&space, survivors, (Sum::of(s0.anchor, events / s0.total), centre));
                continue;
            }
            // The events' node becomes the whole risk set.
            let [leaving, staying] = risks.pass(&space, survivors, 1.0, t);
            let (tied, shift) =
                (times.ties.average(times.count[t], leaving), &mut shifts[t * width..][..width]);
            add_scaled(shift, staying * leaving, &risks.gap);
            // The hazard of each part of the risk set, and the mean of q that it weights.
            let (stays, leaves) = (tied.hazard_factor(), 1.0 - staying * tied.q_mean);
            let q = [tied.weighted_q() / stays, (tied.q_mean - staying * tied.q_square()) / leaves];
            let (s0, centre) = risks.get(t);
            for (node, factor, q) in [(survivors, stays, q[0]), (t, leaves, q[1])] {
                mean.copy_from_slice(centre);
                add_scaled(&mut mean, q, shift);
                hazards.merge(
                    &space,
                    node,
                    (Sum::of(s0.anchor, factor * events / s0.total), &mean),
                );
            }
            let between = staying * stays * leaving * leaves * (q[0] - q[1]).powi(2);
            within.push(events * (tied.q_variance - between))[..width].copy_from_slice(shift);
            efron[t] = tied;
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
        let (starts, within) = (&cohort.spans.starts, within.finish());
        Self { starts, space, nodes, risks, hazards, efron, shifts, within }
    }

    /// S⁰ and x̄ at an event time, and Efron's shift if it has one.
    fn risk_set(&self, t: usize) -> (Item<'_>, &[f64]) {
        let width = self.space.beta.len();
        match self.efron[t].q_mean > 0.0 {
            true => (self.risks.get(t), &self.shifts[t * width..][..width]),
            false => (self.risks.get(self.nodes.survivors + t), &[]),
        }
    }

    /// Calls `visit(gap, factor, hazard)` for each node of a row, which expects factor·e^gap
    /// events.
    #[inline(always)]
    fn exposures(&self, index: usize, mut visit: impl FnMut(f64, f64, Item<'_>)) {
        self.nodes.of_row(&self.space.points.rows[index], self.starts, |node, weight| {
            let hazard = self.hazards.get(node);
            if hazard.0.total > 0.0 {
                visit(
                    self.space.log_ratio(index, hazard.0.anchor),
                    weight * hazard.0.total,
                    hazard,
                );
            }
        });
    }

    /// Adds `factor` times the Schoenfeld residual of a row that has its event at t.
    fn add_event(&self, index: usize, t: usize, factor: f64, out: &mut [f64]) {
        let (set, shift) = self.risk_set(t);
        out.iter_mut()
            .zip(self.space.deviation(index, set))
            .for_each(|(out, x)| *out += factor * x);
        add_scaled(out, -factor * self.efron[t].q_mean, shift);
    }

    pub fn evaluate(&self) -> Evaluation {
        let (space, rows, width) = (&self.space, &self.space.points.rows, self.space.beta.len());
        let parts = parallel::map(parallel::parts(rows.len(), GRAIN), |indices| {
            let (mut part, mut products) = (Evaluation::zeros(width), Gram::new(width));
            for (index, row) in indices.clone().zip(&rows[indices]) {
                self.exposures(index, |gap, factor, hazard| {
                    let out = products.push(row.mass * (factor * gap.exp()));
                    out.iter_mut()
                        .zip(space.deviation(index, hazard))
                        .for_each(|(out, x)| *out = x);
                });
                if row.exit.is_event() {
                    let t = row.exit.end() - 1;
                    let (((s0, _), _), shrink) = (self.risk_set(t), self.efron[t].log_shrink);
                    part.value +=
                        row.mass * (space.log_ratio(index, s0.anchor) - s0.total.ln() - shrink);
                    self.add_event(index, t, row.mass, &mut part.gradient);
                }
            }
            Evaluation { information: products.finish(), ..part }
        });
        let mut total = Evaluation { information: self.within.clone(), ..Evaluation::zeros(width) };
        parts.iter().for_each(|part| total.add(part));
        total
    }

    /// Adds `factor` times a row's Schoenfeld residual, if it has an event.
    pub fn add_schoenfeld(&self, row: usize, factor: f64, out: &mut [f64]) {
        let index = self.space.points.places[row] as usize;
        let exit = self.space.points.rows[index].exit;
        exit.is_event().then(|| self.add_event(index, exit.end() - 1, factor, out));
    }

    /// Writes a row's score residual, and returns the logarithm of its expected number of events.
    /// `multiplier` is that by which the mass at its last event time has been scaled.
    pub fn residual(&self, row: usize, multiplier: f64, out: &mut [f64]) -> f64 {
        let (index, mut total) = (self.space.points.places[row] as usize, LogSum::EMPTY);
        out.fill(0.0);
        self.exposures(index, |gap, factor, hazard| {
            let (expected, deviation) = (factor * gap.exp(), self.space.deviation(index, hazard));
            out.iter_mut().zip(deviation).for_each(|(out, x)| *out -= expected * x);
            total.add(gap + factor.ln());
        });
        self.add_schoenfeld(row, multiplier, out);
        total.log()
    }

    /// Every risk set. A stratum's centre is the row nearest to η = 0 that leads one of them: any
    /// other could be an outlier, from which the rest could not be measured.
    pub fn risk_sets(&self, times: &EventTimes, with_means: bool) -> RiskSets {
        let (space, anchor) = (&self.space, |t: usize| self.risk_set(t).0.0.anchor);
        let size = |row: &usize| (dot(space.x(*row), space.beta) + space.offset(*row)).abs();
        let nearest =
            |own: Range<usize>| own.map(anchor).min_by(|a, b| size(a).total_cmp(&size(b)));
        let rows: Vec<usize> = times.strata().map(|own| nearest(own).unwrap_or(0)).collect();
        let centres = Centres {
            columns: rows.iter().flat_map(|&row| space.x(row)).copied().collect(),
            offsets: rows.iter().map(|&row| space.offset(row)).collect(),
            width: space.beta.len(),
        };
        let mut sets = RiskSets::new(times, space.beta, self.evaluate(), centres, with_means);
        for (t, events) in times.mass().iter().enumerate() {
            let ((s0, mean), shift) = self.risk_set(t);
            let centre = rows[space.points.rows[s0.anchor].stratum as usize];
            let x = space.difference(s0.anchor, centre).zip(mean).map(|(x, mean)| x + mean);
            sets.breslow.vector_mut(t).iter_mut().zip(x).for_each(|(out, x)| *out = x);
            sets.breslow.log_weights[t] =
                (events / s0.total).ln() - space.log_ratio(s0.anchor, centre);
            sets.set_tie(t, self.efron[t]);
            sets.shift_mut(t).iter_mut().zip(shift).for_each(|(out, shift)| *out = *shift);
        }
        sets
    }
}
