//! A column of numbers, read in blocks of `f64` whatever its type and chunking. Null reads as NaN.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{Profile, vectorised};

/// Rows that a kernel reads at a time, so that converted values stay in the first-level cache.
pub const BLOCK: usize = 1024;

/// Where a column's values come from.
pub trait Source: Send + Sync {
    fn len(&self) -> usize;

    /// Writes the values from row `start` on into `out`.
    fn copy(&self, start: usize, out: &mut [f64]);

    /// The values in place, if they are stored as consecutive `f64`.
    fn in_place(&self, _rows: Range<usize>) -> Option<&[f64]> {
        None
    }

    /// The profile of some rows, if it can be had without reading them as `f64`.
    fn profile(&self, _rows: Range<usize>) -> Option<Profile> {
        None
    }

    /// The exact value, if it is stored as an integer that `f64` may be too narrow for.
    fn wide_integer(&self, _row: usize) -> Option<i128> {
        None
    }
}

/// A named, immutable column of numbers. Clones share the values.
#[derive(Clone)]
pub struct Column {
    name: Arc<str>,
    source: Arc<dyn Source>,
    profile: Arc<OnceLock<Profile>>,
}

impl Column {
    /// A column whose missing values are NaN. Error messages call it `name`.
    pub fn new(name: &str, values: Vec<f64>) -> Self {
        Self::from_source(name, values)
    }

    pub fn from_source(name: &str, source: impl Source + 'static) -> Self {
        Self { name: name.into(), source: Arc::new(source), profile: Arc::default() }
    }

    /// Columns laid end to end.
    pub fn concat(name: &str, columns: Vec<Self>) -> Self {
        Self::from_source(name, Chunks::of(columns.into_iter().map(|column| column.source)))
    }

    pub fn constant(value: f64, len: usize) -> Self {
        let column = Self::from_source("", Constant { value, len });
        let whole = value == value.trunc();
        column.profile.get_or_init(|| Profile {
            min: value,
            max: value,
            sum: value * len as f64,
            whole,
        });
        column
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn len(&self) -> usize {
        self.source.len()
    }

    /// One value. Loops should use a [`Reader`] or [`Self::values`].
    pub fn get(&self, row: usize) -> f64 {
        let mut value = [0.0];
        self.source.copy(row, &mut value);
        value[0]
    }

    pub fn wide_integer(&self, row: usize) -> Option<i128> {
        self.source.wide_integer(row)
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&*self.source)
    }

    /// All values side by side, copied only if they are not stored so.
    pub fn values(&self) -> Cow<'_, [f64]> {
        self.source.in_place(0..self.len()).map(Cow::Borrowed).unwrap_or_else(|| {
            let mut values = vec![0.0; self.len()];
            parallel::fill(&mut values, 4 * GRAIN, |rows, out| {
                for (start, out) in rows.step_by(BLOCK).zip(out.chunks_mut(BLOCK)) {
                    self.source.copy(start, out);
                }
            });
            Cow::Owned(values)
        })
    }

    /// The range and sum of the values, found on first use.
    pub fn profile(&self) -> Profile {
        // Not `get_or_init`: a thread that waits on the pool may be handed this same column.
        self.profile.get().copied().unwrap_or_else(|| {
            let of_part = |part| {
                let mut reader = self.reader();
                let blocks = parallel::blocks(part, BLOCK);
                blocks
                    .map(|rows| {
                        self.source
                            .profile(rows.clone())
                            .unwrap_or_else(|| Profile::of(reader.read(rows)))
                    })
                    .fold(Profile::EMPTY, Profile::merge)
            };
            let found =
                parallel::reduce(parallel::parts(self.len(), 4 * GRAIN), of_part, Profile::merge);
            *self.profile.get_or_init(|| found.unwrap_or(Profile::EMPTY))
        })
    }

    /// Calls `visit(row, value)` in order, until it returns false.
    pub fn scan(&self, mut visit: impl FnMut(usize, f64) -> bool) {
        let mut reader = self.reader();
        for rows in parallel::blocks(0..self.len(), BLOCK) {
            if !rows.clone().zip(reader.read(rows)).all(|(row, &value)| visit(row, value)) {
                return;
            }
        }
    }

    /// The first row whose value passes `test`.
    pub fn find(&self, test: impl Fn(f64) -> bool) -> Option<usize> {
        let mut found = None;
        self.scan(|row, value| {
            found = test(value).then_some(row);
            found.is_none()
        });
        found
    }

    /// A copy of the given rows, which must rise.
    pub fn take(&self, rows: &[u32]) -> Self {
        let mut values = Vec::with_capacity(rows.len());
        self.scan(|row, value| {
            if rows.get(values.len()) == Some(&(row as u32)) {
                values.push(value);
            }
            true
        });
        Self::new(&self.name, values)
    }

    /// This column with another value in its last row.
    pub fn with_last(&self, value: f64) -> Self {
        Self::concat(&self.name, vec![self.slice(0..self.len() - 1), Self::constant(value, 1)])
    }

    /// Some consecutive rows, without a copy.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let source = Arc::new(Slice { inner: Arc::clone(&self.source), rows });
        Self { name: Arc::clone(&self.name), source, profile: Arc::default() }
    }

    /// A function of this column, computed as it is read.
    pub fn map(&self, function: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::from_source(&self.name, Mapped { inner: Arc::clone(&self.source), function })
    }

    /// A function of two columns, computed as it is read.
    pub fn zip(
        &self,
        other: &Self,
        function: impl Fn(f64, f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let (left, right) = (Arc::clone(&self.source), Arc::clone(&other.source));
        Self::from_source(&self.name, Zipped { left, right, function })
    }
}

impl Default for Column {
    fn default() -> Self {
        Self::new("", Vec::new())
    }
}

/// Reads blocks of one column, without a copy where they are stored as `f64`.
pub struct Reader<'a> {
    source: &'a dyn Source,
    /// All the values, if they lie side by side.
    whole: Option<&'a [f64]>,
    buffer: Vec<f64>,
}

impl<'a> Reader<'a> {
    fn new(source: &'a dyn Source) -> Self {
        Self { source, whole: source.in_place(0..source.len()), buffer: Vec::new() }
    }

    #[inline]
    pub fn read(&mut self, rows: Range<usize>) -> &[f64] {
        let in_place = self
            .whole
            .map_or_else(|| self.source.in_place(rows.clone()), |whole| Some(&whole[rows.clone()]));
        if let Some(values) = in_place {
            return values;
        }
        self.buffer.resize(rows.len(), 0.0);
        self.source.copy(rows.start, &mut self.buffer);
        &self.buffer
    }
}

impl Source for Vec<f64> {
    fn len(&self) -> usize {
        self.as_slice().len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        out.copy_from_slice(&self[start..start + out.len()]);
    }

    fn in_place(&self, rows: Range<usize>) -> Option<&[f64]> {
        Some(&self[rows])
    }
}

/// Sources laid end to end.
pub struct Chunks {
    chunks: Vec<Arc<dyn Source>>,
    starts: Vec<usize>,
}

impl Chunks {
    pub fn new(chunks: Vec<Box<dyn Source>>) -> Self {
        Self::of(chunks.into_iter().map(Arc::from))
    }

    fn of(chunks: impl Iterator<Item = Arc<dyn Source>>) -> Self {
        let chunks: Vec<_> = chunks.filter(|chunk| chunk.len() > 0).collect();
        let mut starts = vec![0];
        for chunk in &chunks {
            starts.push(starts[starts.len() - 1] + chunk.len());
        }
        Self { chunks, starts }
    }

    /// The chunk that holds `row`, and the row's place in it.
    fn locate(&self, row: usize) -> Option<(&dyn Source, usize)> {
        let index = self.starts.partition_point(|&start| start <= row) - 1;
        Some((&**self.chunks.get(index)?, row - self.starts[index]))
    }

    /// The chunk that holds all of `rows`, if one does, and their places in it.
    fn within_one(&self, rows: Range<usize>) -> Option<(&dyn Source, Range<usize>)> {
        let (chunk, offset) = self.locate(rows.start)?;
        (offset + rows.len() <= chunk.len()).then(|| (chunk, offset..offset + rows.len()))
    }
}

impl Source for Chunks {
    fn len(&self) -> usize {
        self.starts[self.chunks.len()]
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        let mut done = 0;
        while done < out.len() {
            let (chunk, offset) = self.locate(start + done).expect("rows within the column");
            let count = (chunk.len() - offset).min(out.len() - done);
            chunk.copy(offset, &mut out[done..done + count]);
            done += count;
        }
    }

    fn in_place(&self, rows: Range<usize>) -> Option<&[f64]> {
        self.within_one(rows).and_then(|(chunk, rows)| chunk.in_place(rows))
    }

    fn profile(&self, rows: Range<usize>) -> Option<Profile> {
        self.within_one(rows).and_then(|(chunk, rows)| chunk.profile(rows))
    }

    fn wide_integer(&self, row: usize) -> Option<i128> {
        let (chunk, offset) = self.locate(row)?;
        chunk.wide_integer(offset)
    }
}

struct Constant {
    value: f64,
    len: usize,
}

impl Source for Constant {
    fn len(&self) -> usize {
        self.len
    }

    fn copy(&self, _start: usize, out: &mut [f64]) {
        vectorised!(out.fill(self.value));
    }
}

struct Slice {
    inner: Arc<dyn Source>,
    rows: Range<usize>,
}

impl Source for Slice {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        self.inner.copy(self.rows.start + start, out);
    }

    fn in_place(&self, rows: Range<usize>) -> Option<&[f64]> {
        self.inner.in_place(self.rows.start + rows.start..self.rows.start + rows.end)
    }

    fn wide_integer(&self, row: usize) -> Option<i128> {
        self.inner.wide_integer(self.rows.start + row)
    }
}

struct Mapped<F> {
    inner: Arc<dyn Source>,
    function: F,
}

impl<F: Fn(f64) -> f64 + Send + Sync> Source for Mapped<F> {
    fn len(&self) -> usize {
        self.inner.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        self.inner.copy(start, out);
        vectorised!(for value in out {
            *value = (self.function)(*value);
        });
    }
}

struct Zipped<F> {
    left: Arc<dyn Source>,
    right: Arc<dyn Source>,
    function: F,
}

impl<F: Fn(f64, f64) -> f64 + Send + Sync> Source for Zipped<F> {
    fn len(&self) -> usize {
        self.left.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        self.left.copy(start, out);
        let mut right = Reader::new(&*self.right);
        let right = right.read(start..start + out.len());
        vectorised!(for (value, &other) in out.iter_mut().zip(right) {
            *value = (self.function)(*value, other);
        });
    }
}
