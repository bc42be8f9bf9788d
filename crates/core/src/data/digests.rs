//! Digests that tell whether two samples hold the same rows, in whatever order.

use super::column::{BLOCK, Column};
use super::sample::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;
use crate::numeric::sort::key_of;

/// The digest of the rows of the `shared` columns, and then that of those together with each set of
/// `others`. A digest adds up over any pieces of the rows, modulo 2⁶⁴.
pub fn digests(shared: &[Column], others: &[&[Column]]) -> Vec<u64> {
    let of_part = |part| {
        let sets = [shared].into_iter().chain(others.iter().copied());
        let mut sets =
            Vec::from_iter(sets.map(|set| Vec::from_iter(set.iter().map(Column::reader))));
        let mut totals = vec![0u64; sets.len()];
        let [mut start, mut keys] = [[0; BLOCK]; 2];
        for rows in parallel::blocks(part, BLOCK) {
            start.fill(0);
            for (index, (set, total)) in sets.iter_mut().zip(&mut totals).enumerate() {
                let mut hashes = start;
                for column in set {
                    let pairs = keys.iter_mut().zip(column.read(rows.clone()));
                    vectorised!(for (key, &value) in pairs {
                        *key = key_of(value);
                    });
                    let pairs = hashes[..rows.len()].iter_mut().zip(&keys);
                    pairs.for_each(|(hash, &key)| *hash = mix(*hash, key));
                }
                *total = hashes[..rows.len()].iter().fold(*total, |a, &b| a.wrapping_add(b));
                if index == 0 {
                    start = hashes;
                }
            }
        }
        totals
    };
    let add = |a: Vec<u64>, b: Vec<u64>| a.iter().zip(b).map(|(a, b)| a.wrapping_add(b)).collect();
    let parts = parallel::parts(shared.first().map_or(0, Column::len), GRAIN);
    parallel::reduce(parts, of_part, add).unwrap_or_else(|| vec![0; others.len() + 1])
}

#[inline(always)]
fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

/// A number that stands for a text in every process. The categories of pandas arrive as text, so
/// one that reads as a number or a Boolean is that.
pub fn text_hash(text: &str) -> f64 {
    match text {
        "true" | "True" => 1.0,
        "false" | "False" => 0.0,
        _ => (text.parse().ok())
            .unwrap_or_else(|| (text.bytes().fold(1, |hash, b| mix(hash, b.into())) >> 11) as f64),
    }
}

impl Sample {
    /// All that a likelihood reads from a row but its keys and covariates.
    pub fn outcome(&self) -> Vec<Column> {
        let Self { time, event, upper, entry, counts, weights, offset, .. } = self;
        let optional = [upper, entry, counts, weights, offset].into_iter().flatten();
        [time, event].into_iter().chain(optional).cloned().collect()
    }

    /// Digests of the rows and their keys' codes: one without the covariates, and one with them.
    pub fn fingerprints(&self) -> (u64, u64) {
        let subjects = self.subjects.as_ref().map(|subjects| &subjects.id);
        let keys = [Some(&self.strata), self.cause.as_ref(), self.cluster.as_ref(), subjects];
        let (mut outcome, mut covariates) = (self.outcome(), self.numbers.clone());
        outcome.extend(keys.into_iter().flatten().map(|key| key.codes.clone()));
        covariates.extend(self.factors.iter().map(|key| key.codes.clone()));
        let found = digests(&outcome, &[&covariates]);
        (found[0], found[1])
    }
}
