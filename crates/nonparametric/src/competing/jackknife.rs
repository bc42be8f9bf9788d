//! The infinitesimal-jackknife variance of a cumulative incidence: the sum over independent units
//! of their squared influences.
//!
//! A unit's influences (u, v) on survival S and on the incidence F follow, at each event time,
//!
//! u ← (1 − h) u − S₋ (dN − Y h) / n,   v ← v + hₖ u₋ + S₋ (dNₖ − Y hₖ) / n,
//!
//! with h and hₖ the hazards of any cause and of this one. That is linear, so the sums of squares
//! can be carried along without visiting the units to which nothing happens.

use super::transitions::Step;
use crate::data::{Labels, Sample, Units};
use crate::error::Result;
use crate::numeric::running_sum::RunningSum;
use crate::numeric::sort;
use crate::risk::{Exit, Spans};

/// Σ u², Σ u v and Σ v².
#[derive(Default)]
pub struct Squares {
    uu: f64,
    uv: f64,
    vv: f64,
}

impl Squares {
    /// Passes a time at which all rows at risk have had the same influence so far, as they have
    /// without entry, weights or clusters. What is new is then multinomial. Returns the variance.
    #[inline(always)]
    pub fn advance_alike(&mut self, step: &Step) -> f64 {
        let share = 1.0 / step.n_risk;
        let (own, stay) = (step.n_own * share, (step.n_risk - step.n_event) * share);
        self.carry(own, stay);
        let scale = step.before * step.before * share;
        self.uu += scale * stay * (step.n_event * share);
        self.uv -= scale * stay * own;
        self.vv += scale * own * ((step.n_risk - step.n_own) * share);
        self.vv
    }

    /// Applies u ← `stay` u and v ← v + `own` u to every unit.
    #[inline(always)]
    fn carry(&mut self, own: f64, stay: f64) {
        self.vv += own * (2.0 * self.uv + own * self.uu);
        self.uv = stay * (self.uv + own * self.uu);
        self.uu *= stay * stay;
    }

    /// Adds `y` times `shift` to each unit's influences, given Σ y (u, v) and Σ y².
    #[inline(always)]
    fn shift(&mut self, [u, v]: [f64; 2], squares: f64, [du, dv]: [f64; 2]) {
        self.uu += du * (2.0 * u + squares * du);
        self.uv += du * v + dv * (u + squares * du);
        self.vv += dv * (2.0 * v + squares * dv);
    }
}

/// A row that joins or leaves the risk set.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Move {
    factor: f64,
    unit: u32,
    cause: u32,
}

/// Every row's entry and exit, in order of event time.
pub struct Moves {
    /// Where each stratum's event times start.
    starts: Vec<usize>,
    entries: (Vec<Move>, Vec<usize>),
    exits: (Vec<Move>, Vec<usize>),
    /// The number of units in each stratum, within which they are numbered.
    n_units: Vec<usize>,
    clustered: bool,
}

impl Moves {
    pub fn new(sample: &Sample, causes: &Labels) -> Result<Self> {
        let (spans, units) = (Spans::new(sample)?, Units::new(sample));
        let (factor, cause) = (units.factor.values(), causes.indices());
        let strata = sample.strata.indices();
        let (order, bounds) =
            sort::order_by_group(sample.len(), spans.n_bins(), |row| spans.exit[row].bin());
        let mut exits = Vec::with_capacity(order.len());
        let mut first = Vec::with_capacity(order.len());
        let mut n_units = vec![0; sample.strata.len()];
        let mut numbered = vec![(u32::MAX, 0); units.of_row.as_ref().map_or(0, |_| units.len)];
        for row in order.iter().map(|&row| row as usize) {
            let stratum = strata[row];
            let next = &mut n_units[stratum as usize];
            let mut unit = *next as u32;
            match &units.of_row {
                _ if spans.exit[row] == Exit::NEVER => {}
                Some(of_row) => match &mut numbered[of_row[row] as usize] {
                    (seen, number) if *seen == stratum => unit = *number,
                    unseen => (*unseen, *next) = ((stratum, unit), *next + 1),
                },
                None => *next += 1,
            }
            exits.push(Move { factor: factor[row], unit, cause: cause[row] });
            first.push(
                spans.first.as_ref().map_or(spans.starts[stratum as usize] as u32, |f| f[row]),
            );
        }
        let idle = bounds[Exit::NEVER.bin() + 1];
        let mut entries = bytemuck::zeroed_vec(exits.len() - idle);
        let put = |i: usize, to: usize| entries[to] = exits[idle + i];
        let step = |i: usize| first[idle + i] as usize;
        let entry_bounds = sort::place(exits.len() - idle, spans.n_event_times(), step, put);
        let (entries, exits) = ((entries, entry_bounds), (exits, bounds));
        Ok(Self {
            starts: spans.starts,
            entries,
            exits,
            n_units,
            clustered: sample.cluster.is_some(),
        })
    }

    /// A lone cluster has no influence, whatever its data, so its variance is unknown and not 0.
    pub fn is_lone(&self, stratum: usize) -> bool {
        self.clustered && self.n_units[stratum] == 1
    }

    fn entering(&self, step: usize) -> &[Move] {
        let (moves, bounds) = &self.entries;
        &moves[bounds[step]..bounds[step + 1]]
    }

    fn leaving(&self, step: usize, event: bool) -> &[Move] {
        let ((moves, bounds), bin) = (&self.exits, Exit::at(step, event).bin());
        &moves[bounds[bin]..bounds[bin + 1]]
    }
}

/// A unit's influences are u = S a and v = b + F a, where (a, b) = `base` + `at_risk` × drift. In
/// those terms they need no update while the unit merely stays at risk.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Unit {
    base: [f64; 2],
    at_risk: RunningSum,
}

/// The variance of one cause's incidence in one stratum, from one event time to the next.
pub struct Jackknife<'a> {
    moves: &'a Moves,
    cause: u32,
    step: usize,
    units: Vec<Unit>,
    drift: [f64; 2],
    /// S and F.
    estimates: [f64; 2],
    squares: Squares,
    /// Σ Y (u, v) and Σ Y², with Y a unit's part of the risk set.
    exposed: ([f64; 2], RunningSum),
}

impl<'a> Jackknife<'a> {
    pub fn new(moves: &'a Moves, stratum: usize, cause: usize) -> Self {
        Self {
            moves,
            cause: cause as u32,
            step: moves.starts[stratum],
            units: bytemuck::zeroed_vec(moves.n_units[stratum]),
            drift: [0.0; 2],
            estimates: [1.0, 0.0],
            squares: Squares::default(),
            exposed: Default::default(),
        }
    }

    /// Passes the next event time, and returns the variance.
    pub fn advance(&mut self, step: &Step) -> f64 {
        let (moves, index) = (self.moves, self.step);
        self.step += 1;
        moves.entering(index).iter().for_each(|row| self.expose(row.unit, row.factor));

        let survivors = step.n_risk - step.n_event;
        let (own, stay) = (step.n_own / step.n_risk, survivors / step.n_risk);
        self.squares.carry(own, stay);
        let [u, v] = self.exposed.0;
        self.exposed.0 = [stay * u, v + own * u];
        self.estimates = [step.survival, step.incidence];

        // Where nobody survives, dN − Y h is 0 in every row.
        let fall = if survivors > 0.0 { 1.0 / survivors } else { 0.0 };
        let rise = step.before / step.n_risk;
        let change = |any: f64, own: f64| [-fall * any, rise * own + step.incidence * fall * any];
        let influence = |any: f64, own: f64| [-step.survival * fall * any, rise * own];

        let hazard = step.n_event / step.n_risk;
        let (squares, shift) = (self.exposed.1.value(), influence(-hazard, -own));
        self.squares.shift(self.exposed.0, squares, shift);
        add(&mut self.exposed.0, squares, shift);
        add(&mut self.drift, 1.0, change(-hazard, -own));
        let largest = self.squares.vv;

        for row in moves.leaving(index, true) {
            let own = f64::from(row.cause == self.cause) * row.factor;
            let shift = influence(row.factor, own);
            self.squares.shift(self.influences(row.unit), 1.0, shift);
            let unit = &mut self.units[row.unit as usize];
            add(&mut self.exposed.0, unit.at_risk.value(), shift);
            add(&mut unit.base, 1.0, change(row.factor, own));
            self.expose(row.unit, -row.factor);
        }
        moves.leaving(index, false).iter().for_each(|row| self.expose(row.unit, -row.factor));
        // Influences that cancel leave only rounding.
        if self.squares.vv > 1e-13 * largest { self.squares.vv } else { 0.0 }
    }

    #[inline(always)]
    fn influences(&self, unit: u32) -> [f64; 2] {
        let Unit { mut base, at_risk } = self.units[unit as usize];
        add(&mut base, at_risk.value(), self.drift);
        let [survival, incidence] = self.estimates;
        [survival * base[0], base[1] + incidence * base[0]]
    }

    /// Adds `factor` to a unit's part of the risk set.
    #[inline(always)]
    fn expose(&mut self, unit: u32, factor: f64) {
        let influences = self.influences(unit);
        add(&mut self.exposed.0, factor, influences);
        let unit = &mut self.units[unit as usize];
        self.exposed.1.add(-unit.at_risk.value().powi(2));
        unit.at_risk.add(factor);
        self.exposed.1.add(unit.at_risk.value().powi(2));
        add(&mut unit.base, -factor, self.drift);
    }
}

#[inline(always)]
fn add(sums: &mut [f64; 2], factor: f64, terms: [f64; 2]) {
    *sums = [sums[0] + factor * terms[0], sums[1] + factor * terms[1]];
}
