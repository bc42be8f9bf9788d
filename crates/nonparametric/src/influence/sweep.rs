//! The variance at every event time of a group, in linear time.
//!
//! The recursion moves every U that has no event by the same linear map of U and Y. So Σ U Uᵀ
//! follows from Σ Y U and Σ Y², and a unit is visited only when one of its stays begins or ends.

use std::array::from_fn;

use super::jackknife::{Entry, Jackknife, Stay};
use super::recursion::{Recursion, Sum};
use crate::numeric::running_sum::RunningSum;

pub struct Sweep<'a, R: Recursion<D>, const D: usize> {
    /// The stays that are yet to begin, and those that are yet to end.
    entries: &'a [Entry],
    exits: &'a [Stay],
    scale: f64,
    /// Each unit's `[base, since]`, for which U = P (base + Y (drift − since)). In those terms it
    /// needs no update while it merely stays at risk.
    units: Vec<[[f64; D]; 2]>,
    /// Each unit's Y. It is empty if each unit has just one stay, which then tells its Y.
    exposures: Vec<RunningSum>,
    /// −Σ P⁻¹ B h so far, and the same as a rounded number and the remainder.
    drift: [RunningSum; D],
    rounded: [(f64, f64); D],
    /// Σ U Uᵀ.
    variance: [[R::Sum; D]; D],
    /// Σ Y U.
    products: [R::Sum; D],
    /// Σ Y².
    squares: RunningSum,
}

impl<'a, R: Recursion<D>, const D: usize> Sweep<'a, R, D> {
    /// `entries` are the group's [`Jackknife::entries`].
    pub fn new(jackknife: &'a Jackknife, group: usize, entries: &'a [Entry]) -> Self {
        let (exits, n_units) = (jackknife.stays(group), jackknife.n_units(group));
        Self {
            entries,
            exits,
            scale: jackknife.scale,
            units: vec![[[0.0; D]; 2]; n_units],
            exposures: bytemuck::zeroed_vec(if n_units == exits.len() { 0 } else { n_units }),
            drift: [RunningSum::default(); D],
            rounded: [(0.0, 0.0); D],
            variance: [[R::Sum::default(); D]; D],
            products: [R::Sum::default(); D],
            squares: RunningSum::default(),
        }
    }

    /// Passes a row of the table, and returns the variance of the last of the statistics. Only
    /// rows that have no event, and at which no stay begins or ends, may be left out.
    #[inline(always)]
    pub fn advance(&mut self, row: usize, recursion: &R) -> f64 {
        self.variance = recursion.carry_variance(self.variance);
        self.products = recursion.carry(self.products);
        for entry in take_while(&mut self.entries, |entry| entry.first as usize == row) {
            self.expose(recursion, entry.unit, entry.exposure);
        }
        // Stays that end in an event take their share of the drift as a part of their jump.
        let events =
            take_while(&mut self.exits, |stay| stay.last as usize == row && stay.has_event());
        for stay in events {
            self.expose(recursion, stay.unit, -stay.exposure);
        }

        let drift = self.scaled(recursion.drift());
        let squares = self.squares.value();
        let mut largest =
            self.shift(from_fn(|i| self.products[i].value()), squares, squares, drift);
        for (i, change) in recursion.backward(drift).into_iter().enumerate() {
            self.drift[i].add(change);
            let rounded = self.drift[i].value();
            self.rounded[i] = (rounded, self.drift[i].plus(-rounded).value());
        }

        for stay in events {
            let (unit, jump) = (stay.unit as usize, self.scaled(recursion.jump(stay)));
            let exposure = self.exposures.get(unit).map_or(0.0, |sum| sum.value());
            let influence = recursion.forward(self.at_origin(unit, exposure));
            largest = largest.max(self.shift(influence, 1.0, exposure, jump));
            let change = recursion.backward(jump);
            (0..D).for_each(|i| self.units[unit][0][i] += change[i]);
        }
        for stay in take_while(&mut self.exits, |stay| stay.last as usize == row) {
            self.expose(recursion, stay.unit, -stay.exposure);
        }
        let variance = self.variance[D - 1][D - 1].value();
        if variance < R::CANCELLED * largest.max(0.0) { 0.0 } else { variance }
    }

    #[inline(always)]
    fn scaled(&self, change: [f64; D]) -> [f64; D] {
        from_fn(|i| change[i] * self.scale)
    }

    /// P⁻¹ U, for a unit whose Y is `exposure`.
    #[inline(always)]
    fn at_origin(&self, unit: usize, exposure: f64) -> [f64; D] {
        let [base, since] = self.units[unit];
        from_fn(|i| base[i] + exposure * ((self.rounded[i].0 - since[i]) + self.rounded[i].1))
    }

    /// Adds `change` to a unit's mass at risk.
    #[inline(always)]
    fn expose(&mut self, recursion: &R, unit: u32, change: f64) {
        let unit = unit as usize;
        let (old, new) = match self.exposures.get_mut(unit) {
            Some(sum) => (std::mem::replace(sum, sum.plus(change)).value(), sum.value()),
            None if change > 0.0 => (0.0, change),
            None => (-change, 0.0),
        };
        self.squares.add(-old * old);
        self.squares.add(new * new);
        let at_origin = self.at_origin(unit, old);
        let influence = recursion.forward(at_origin);
        (0..D).for_each(|i| self.products[i].add(change * influence[i]));
        self.units[unit] =
            [from_fn(|i| at_origin[i] - new * self.rounded[i].1), from_fn(|i| self.rounded[i].0)];
    }

    /// Updates the sums for U ← U + z `change`, with a number z for each unit, given Σ z U, Σ z²
    /// and Σ z Y. Returns the variance of the last statistic.
    #[inline(always)]
    fn shift(&mut self, zu: [f64; D], zz: f64, zy: f64, change: [f64; D]) -> f64 {
        for i in 0..D {
            for j in 0..D {
                self.variance[i][j].add(change[i] * (zu[j] + zz * change[j]) + zu[i] * change[j]);
            }
            self.products[i].add(zy * change[i]);
        }
        self.variance[D - 1][D - 1].value()
    }
}

/// Takes the leading items that pass `test` off a slice.
#[inline(always)]
fn take_while<'a, T>(items: &mut &'a [T], test: impl Fn(&T) -> bool) -> &'a [T] {
    let taken;
    (taken, *items) = items.split_at(items.iter().take_while(|item| test(item)).count());
    taken
}
