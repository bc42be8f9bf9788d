//! Keys (groups, strata, subjects, levels) as dense codes, in the keys' sorted order.

use super::column::{BLOCK, Column};
use crate::numeric::parallel;
use crate::numeric::simd::to_index;
use crate::numeric::sort::{Keyed, sort_keys, sort_values};

/// From here on, `f64` cannot tell every whole number from the next.
pub const TWO_53: f64 = 9_007_199_254_740_992.0;

/// A code in `0..len()` for every row. Each code occurs.
#[derive(Clone)]
pub struct Labels {
    pub codes: Column,
    /// The first row with each code, from which a caller can look up the key.
    pub first_rows: Vec<u32>,
}

impl Labels {
    /// The codes of a key of any number of columns, none with missing values.
    pub fn of(columns: &[Column]) -> Option<Self> {
        columns.iter().map(Self::new).reduce(|outer, inner| outer.crossed(&inner))
    }

    /// One code for all of `len` rows.
    pub fn single(len: usize) -> Self {
        Self { codes: Column::constant(0.0, len), first_rows: vec![0] }
    }

    /// Codes among `len` labels, of which not all occur.
    pub fn among(codes: &Column, len: usize) -> Self {
        Self { codes: codes.clone(), first_rows: vec![0; len] }
    }

    pub fn new(column: &Column) -> Self {
        let profile = column.profile();
        let span = profile.max - profile.min + 1.0;
        if !(profile.whole && span <= (2 * column.len() + 256) as f64) {
            return Self::from_sorted(column.name(), &sort_values(&column.values()));
        }
        let min = profile.min;
        let shifted = if min == 0.0 { column.clone() } else { column.map(move |key| key - min) };
        let mut first_rows = vec![u32::MAX; span as usize];
        let mut unseen = first_rows.len();
        shifted.scan(|row, key| {
            let first = &mut first_rows[to_index(key) as usize];
            if *first == u32::MAX {
                *first = row as u32;
                unseen -= 1;
            }
            unseen > 0
        });
        if unseen == 0 {
            return Self { codes: shifted, first_rows };
        }
        let mut ranks = vec![0u32; first_rows.len()];
        for key in 1..ranks.len() {
            ranks[key] = ranks[key - 1] + u32::from(first_rows[key - 1] != u32::MAX);
        }
        first_rows.retain(|&row| row != u32::MAX);
        Self { codes: shifted.map(move |key| ranks[to_index(key) as usize].into()), first_rows }
    }

    pub fn len(&self) -> usize {
        self.first_rows.len()
    }

    /// Every row's code as an integer.
    pub fn indices(&self) -> Vec<u32> {
        let mut indices = vec![0; self.codes.len()];
        parallel::fill(&mut indices, 4 * parallel::GRAIN, |part, out| {
            let mut reader = self.codes.reader();
            for (rows, out) in parallel::blocks(part, BLOCK).zip(out.chunks_mut(BLOCK)) {
                out.iter_mut()
                    .zip(reader.read(rows))
                    .for_each(|(out, &code)| *out = to_index(code));
            }
        });
        indices
    }

    /// 1 in the rows that have `code`, else 0.
    pub fn indicator(&self, code: usize) -> Column {
        let code = code as f64;
        self.codes.map(move |own| f64::from(own == code))
    }

    /// These labels among `len` wider ones, of which not all occur. `codes` has each one's new
    /// code.
    pub fn renumbered(&self, codes: Vec<u32>, len: usize) -> Self {
        let codes = match codes[..] {
            [code] => Column::constant(code.into(), self.codes.len()),
            _ => self.codes.map(move |code| codes[to_index(code) as usize].into()),
        };
        Self::among(&codes, len)
    }

    fn crossed(&self, inner: &Self) -> Self {
        let width = inner.len() as f64;
        if self.len() as f64 * width < TWO_53 {
            return Self::new(&self.codes.zip(&inner.codes, move |a, b| a * width + b));
        }
        let (a, b) = (self.indices(), inner.indices());
        let sorted = sort_keys(a.len(), |row| u64::from(a[row]) << 32 | u64::from(b[row]));
        Self::from_sorted(self.codes.name(), &sorted)
    }

    fn from_sorted(name: &str, sorted: &[Keyed]) -> Self {
        let mut codes = vec![0.0; sorted.len()];
        let mut first_rows = Vec::new();
        for run in sorted.chunk_by(|a, b| a.key == b.key) {
            run.iter().for_each(|item| codes[item.row as usize] = first_rows.len() as f64);
            first_rows.push(run[0].row);
        }
        Self { codes: Column::new(name, codes), first_rows }
    }
}

/// Replaces integer keys that `f64` would merge by their ranks. Missing keys stay missing.
pub fn keep_distinct(column: &Column) -> Column {
    let profile = column.profile();
    if profile.max < TWO_53 && profile.min > -TWO_53 {
        return column.clone();
    }
    let keys: Vec<_> = (0..column.len()).map(|row| column.wide_integer(row)).collect();
    let mut distinct: Vec<i128> = keys.iter().flatten().copied().collect();
    if distinct.is_empty() {
        return column.clone();
    }
    distinct.sort_unstable();
    distinct.dedup();
    let rank = |key: i128| distinct.partition_point(|&other| other < key) as f64;
    Column::new(column.name(), keys.into_iter().map(|key| key.map_or(f64::NAN, rank)).collect())
}
