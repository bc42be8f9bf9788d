//! Digests that tell whether two samples hold the same rows, in whatever order.

use super::column::Column;
use super::sample::Sample;
use crate::numeric::sort::key_of;

/// A hash for each row.
#[derive(Clone)]
pub struct RowHashes(Vec<u64>);

impl RowHashes {
    /// Of all that a likelihood reads from a row but its keys and covariates.
    pub fn of_outcome(sample: &Sample) -> Self {
        let Sample { time, event, upper, entry, counts, weights, offset, .. } = sample;
        let optional = [upper, entry, counts, weights, offset].into_iter().flatten();
        Self(vec![0; sample.len()]).with([time, event].into_iter().chain(optional))
    }

    /// These hashes with more columns mixed in.
    pub fn with<'a>(mut self, columns: impl IntoIterator<Item = &'a Column>) -> Self {
        for column in columns {
            column.scan(|row, value| {
                self.0[row] = mix(self.0[row], key_of(value));
                true
            });
        }
        self
    }

    /// The digest of the rows. It adds up over any pieces of them, modulo 2⁶⁴.
    pub fn total(&self) -> u64 {
        self.0.iter().fold(0, |sum: u64, &hash| sum.wrapping_add(hash))
    }

    /// The same as `self.with([column]).total()`, without a copy.
    pub fn total_with(&self, column: &Column) -> u64 {
        let mut total = 0u64;
        column.scan(|row, value| {
            total = total.wrapping_add(mix(self.0[row], key_of(value)));
            true
        });
        total
    }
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
    /// Digests of the rows and their keys' codes: one without the covariates, and one with them.
    pub fn fingerprints(&self) -> (u64, u64) {
        let subjects = self.subjects.as_ref().map(|subjects| &subjects.id);
        let keys = [Some(&self.strata), self.cause.as_ref(), self.cluster.as_ref(), subjects];
        let outcome =
            RowHashes::of_outcome(self).with(keys.into_iter().flatten().map(|k| &k.codes));
        let covariates = self.numbers.iter().chain(self.factors.iter().map(|key| &key.codes));
        (outcome.total(), outcome.with(covariates).total())
    }
}
