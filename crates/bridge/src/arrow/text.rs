//! Text as keys. Categorical codes come from a pool that depends on history, so labels decide.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use foldhash::HashMap;

use super::sources::physical;
use crate::data::{Chunks, Column};
use crate::numeric::parallel::{self, GRAIN};

/// The values of an array of text, if it is one.
pub fn strings(array: &dyn Array) -> Option<Box<dyn Iterator<Item = Option<&str>> + '_>> {
    Some(match array.data_type() {
        DataType::Utf8View => Box::new(array.as_string_view().iter()),
        DataType::LargeUtf8 => Box::new(array.as_string::<i64>().iter()),
        DataType::Utf8 => Box::new(array.as_string::<i32>().iter()),
        _ => return None,
    })
}

/// Each label's rank in sorted order, for arrays of text or dictionaries of text.
pub fn ranks(name: &str, chunks: &[ArrayRef]) -> Option<Column> {
    numbered(name, chunks, &|label, sorted| sorted.partition_point(|&other| other < label) as f64)
}

/// Each label's `number(label, all distinct labels in sorted order)`.
pub fn numbered(
    name: &str,
    chunks: &[ArrayRef],
    number: &dyn Fn(&str, &[&str]) -> f64,
) -> Option<Column> {
    let mut pieces = Vec::new();
    for chunk in chunks {
        match chunk.as_any_dictionary_opt() {
            Some(dictionary) => pieces.push((dictionary.values().clone(), Some(dictionary.keys()))),
            None => {
                let parts = parallel::parts(chunk.len(), 4 * GRAIN);
                pieces.extend(parts.map(|rows| (chunk.slice(rows.start, rows.len()), None)));
            }
        }
    }
    let encoded = parallel::map(&pieces, |(labels, _)| encode(labels));
    let encoded: Vec<_> = encoded.into_iter().collect::<Option<_>>()?;
    let mut sorted: Vec<&str> = encoded.iter().flat_map(|(labels, _)| labels).copied().collect();
    sorted.sort_unstable();
    sorted.dedup();
    let sources = pieces.iter().zip(encoded).map(|((_, keys), (labels, codes))| {
        let ranks: Vec<f64> = labels.iter().map(|label| number(label, &sorted)).collect();
        let rank = move |code: u32| ranks.get(code as usize).copied().unwrap_or(f64::NAN);
        Some(match keys {
            None => Column::from_source(name, Codes { codes, rank }),
            Some(keys) => {
                let keys = Column::from_source(name, Chunks::new(vec![physical(*keys)?]));
                keys.map(move |key| if key.is_nan() { key } else { rank(codes[key as usize]) })
            }
        })
    });
    let sources: Vec<Column> = sources.collect::<Option<_>>()?;
    Some(Column::concat(name, sources))
}

/// The distinct labels in order of appearance, and each value's place among them.
fn encode(array: &ArrayRef) -> Option<(Vec<&str>, Vec<u32>)> {
    let (mut places, mut labels) = (HashMap::default(), Vec::new());
    let mut codes = Vec::with_capacity(array.len());
    for label in strings(array)? {
        codes.push(label.map_or(u32::MAX, |label| {
            *places.entry(label).or_insert_with(|| {
                labels.push(label);
                labels.len() as u32 - 1
            })
        }));
    }
    Some((labels, codes))
}

struct Codes<F> {
    codes: Vec<u32>,
    rank: F,
}

impl<F: Fn(u32) -> f64 + Send + Sync> crate::data::Source for Codes<F> {
    fn len(&self) -> usize {
        self.codes.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        out.iter_mut().zip(&self.codes[start..]).for_each(|(out, &code)| *out = (self.rank)(code));
    }
}
