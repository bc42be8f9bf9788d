//! A spline's default knots: the `df` − 1 evenly spaced quantiles of some values, by linear
//! interpolation. Each value is repeated as often as its count.

use serde::{Deserialize, Serialize};

use crate::numeric::sort::{key_of, sort_values, value_of};

/// The knots of values that are in memory.
pub fn quantile_knots(values: &[f64], counts: Option<&[f64]>, df: usize) -> Vec<f64> {
    let total = counts.map_or(values.len() as f64, |counts| counts.iter().sum());
    let (sorted, mut passed, mut next) = (sort_values(values), 0.0, 0);
    interpolate(total, df, counts.is_some(), |rank| {
        // Ranks mostly rise, but two knots may lie between the same two values.
        let count = |i: usize| counts.map_or(1.0, |counts| counts[sorted[i].row as usize]);
        while passed > rank {
            next -= 1;
            passed -= count(next);
        }
        while next + 1 < sorted.len() && passed + count(next) <= rank {
            passed += count(next);
            next += 1;
        }
        values[sorted[next].row as usize]
    })
}

/// The knots of `total` values, given the value at each whole rank from 0.
fn interpolate(
    total: f64,
    df: usize,
    is_counted: bool,
    mut value_at: impl FnMut(f64) -> f64,
) -> Vec<f64> {
    let knot = |k: usize| {
        let rank = (total - 1.0) * (k as f64 / df as f64);
        let (below, above) = (value_at(rank.floor()), value_at(rank.ceil()));
        // Rounded as by NumPy, since with four knots the last bit can turn the basis.
        match rank.fract() {
            share if share >= 0.5 && !is_counted => above - (1.0 - share) * (above - below),
            share => below + share * (above - below),
        }
    };
    (1..df).map(knot).collect()
}

/// The bits of a value that one pass settles.
const DIGIT: u32 = 13;

/// Finds the same knots from pieces of the values. Each pass counts the values by their next digit,
/// among those that begin as a wanted one does.
#[derive(Clone, Serialize, Deserialize)]
pub struct Search {
    df: usize,
    is_counted: bool,
    total: f64,
    /// How many bits are not yet known.
    unknown: u32,
    /// For each wanted value: its known bits, and its rank among the values that have those.
    wanted: Vec<(u64, f64)>,
}

impl Search {
    pub fn new(df: usize, is_counted: bool) -> Self {
        Self { df, is_counted, total: 0.0, unknown: u64::BITS, wanted: Vec::new() }
    }

    fn prefixes(&self) -> Vec<u64> {
        let mut prefixes = Vec::from_iter(self.wanted.iter().map(|wanted| wanted.0));
        prefixes.extend(self.wanted.is_empty().then_some(0));
        prefixes.sort_unstable();
        prefixes.dedup();
        prefixes
    }

    /// The counts of one piece, which add up.
    pub fn count(&self, values: &[f64], counts: Option<&[f64]>) -> Vec<f64> {
        let (prefixes, bits) = (self.prefixes(), DIGIT.min(self.unknown));
        let mut totals = vec![0.0; prefixes.len() << bits];
        for (row, key) in values.iter().map(|&value| key_of(value)).enumerate() {
            if let Ok(place) = prefixes.binary_search(&key.unbounded_shr(self.unknown)) {
                let digit = (key >> (self.unknown - bits)) as usize % (1 << bits);
                totals[(place << bits) + digit] += counts.map_or(1.0, |counts| counts[row]);
            }
        }
        totals
    }

    /// The search after a pass that gave these `totals`.
    pub fn narrowed(mut self, totals: &[f64]) -> Self {
        let (prefixes, bits) = (self.prefixes(), DIGIT.min(self.unknown));
        if self.wanted.is_empty() {
            self.total = totals.iter().sum();
            interpolate(self.total, self.df, self.is_counted, |rank| {
                self.wanted.push((0, rank));
                0.0
            });
        }
        for (prefix, rank) in &mut self.wanted {
            let own = &totals[prefixes.partition_point(|other| other < prefix) << bits..];
            let mut digit = 0;
            while digit + 1 < 1 << bits && own[digit] <= *rank {
                *rank -= own[digit];
                digit += 1;
            }
            *prefix = *prefix << bits | digit as u64;
        }
        Self { unknown: self.unknown - bits, ..self }
    }

    /// The knots, once no more passes are needed.
    pub fn knots(&self) -> Option<Vec<f64>> {
        let mut values = self.wanted.iter().map(|wanted| value_of(wanted.0));
        let next = |_| values.next().expect("each rank was wanted");
        (self.unknown == 0 || self.df < 2)
            .then(|| interpolate(self.total, self.df, self.is_counted, next))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_finds_the_knots_of_sorting_to_the_last_bit() {
        for (len, df) in [(1, 2), (2, 5), (7, 3), (1000, 1), (1000, 9)] {
            let value = |i: usize| [(i as f64).sin(), 3.0, -1e300 * i as f64, 0.0][i * i % 7 % 4];
            let values = Vec::from_iter((0..len).map(value));
            let counts = Vec::from_iter((0..len).map(|i| (1 + i % 3) as f64));
            for counts in [None, Some(&counts[..])] {
                let mut search = Search::new(df, counts.is_some());
                while search.knots().is_none() {
                    search = search.clone().narrowed(&search.count(&values, counts));
                }
                assert_eq!(search.knots(), Some(quantile_knots(&values, counts, df)));
            }
        }
    }
}
