//! Digests that tell whether two samples hold the same rows, in whatever order.

use super::column::{BLOCK, Column};
use super::sample::Sample;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;
use crate::numeric::sort::key_of;

/// The digest of the rows of the `shared` columns, and then that of those together with each of the
/// `others`. A digest adds up over any pieces of the rows, modulo 2⁶⁴.
///
/// A row's hash mixes a sum of its values, each times an odd number. Such sums are vectorised.
pub fn digests(shared: &[Column], others: &[Column]) -> Vec<u64> {
    let of_part = |part| {
        let [mut shared, mut others] =
            [shared, others].map(|some| Vec::from_iter(some.iter().map(Column::reader)));
        let (mut totals, mut hashes) = (vec![0u64; others.len() + 1], [0u64; BLOCK]);
        for rows in parallel::blocks(part, BLOCK) {
            let hashes = &mut hashes[..rows.len()];
            hashes.fill(0);
            for (place, column) in (1..).zip(&mut shared) {
                let (factor, values) = (mix(mix(0, place), 0) | 1, column.read(rows.clone()));
                vectorised!(for (hash, &value) in hashes.iter_mut().zip(values) {
                    *hash = hash.wrapping_add(word(value).wrapping_mul(factor));
                });
            }
            hashes.iter_mut().for_each(|hash| *hash = mix(mix(*hash, 0), 0) | 1);
            totals[0] = hashes.iter().fold(totals[0], |sum, &hash| sum.wrapping_add(hash));
            for (total, column) in totals[1..].iter_mut().zip(&mut others) {
                let (pairs, mut sum) = (hashes.iter().zip(column.read(rows.clone())), *total);
                *total = vectorised!({
                    for (hash, &value) in pairs {
                        sum = sum.wrapping_add(word(value).wrapping_mul(*hash));
                    }
                    sum
                });
            }
        }
        totals
    };
    let add = |a: Vec<u64>, b: Vec<u64>| a.iter().zip(b).map(|(a, b)| a.wrapping_add(b)).collect();
    let parts = parallel::parts(shared.first().map_or(0, Column::len), GRAIN);
    parallel::reduce(parts, of_part, add).unwrap_or_else(|| vec![0; others.len() + 1])
}

/// A value's bits, with the high ones copied down so that a product does not lose them.
#[inline(always)]
fn word(value: f64) -> u64 {
    let key = key_of(value);
    key ^ key >> 32 ^ key >> 48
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
    /// Pickled fits hold these, so they may not change.
    pub fn fingerprints(&self) -> (u64, u64) {
        let mut hashes = vec![0; self.len()];
        let mut total_with = |columns: &mut dyn Iterator<Item = &Column>| {
            for column in columns {
                column.scan(|row, value| {
                    hashes[row] = mix(hashes[row], key_of(value));
                    true
                });
            }
            hashes.iter().fold(0, |sum: u64, &hash| sum.wrapping_add(hash))
        };
        let subjects = self.subjects.as_ref().map(|subjects| &subjects.id);
        let keys = [Some(&self.strata), self.cause.as_ref(), self.cluster.as_ref(), subjects];
        let keys = keys.into_iter().flatten().map(|key| &key.codes);
        let without = total_with(&mut self.outcome().iter().chain(keys));
        let factors = self.factors.iter().map(|key| &key.codes);
        (without, total_with(&mut self.numbers.iter().chain(factors)))
    }
}
