//! Columns that are to be stored, in the narrowest type that holds their values exactly.

use arrow_array::types::{Int8Type, Int16Type, Int32Type};
use arrow_array::{ArrowPrimitiveType, Float64Array, PrimitiveArray};

use super::Table;
use crate::data::{BLOCK, Column};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::vectorised;

/// Adding this leaves a whole number of either sign in the low bits.
const SHIFT: f64 = (3u64 << 51) as f64;

fn fits(column: &Column, most: i32) -> bool {
    let profile = column.profile();
    profile.whole && profile.max.max(-profile.min) <= most.into()
}

/// Whether a column without missing values has a narrower type than `f64`.
pub fn is_narrow(column: &Column) -> bool {
    fits(column, i32::MAX)
}

impl Table {
    /// A column as it is, infinities included.
    pub fn wide(self, name: &str, column: &Column) -> Self {
        self.array(name, Float64Array::from(column.values().into_owned()))
    }

    pub fn narrow(self, name: &str, column: &Column) -> Self {
        match [i8::MAX.into(), i16::MAX.into(), i32::MAX].map(|most| fits(column, most)) {
            [true, ..] => self.array(name, whole::<Int8Type>(column, |bits| bits as i8)),
            [_, true, _] => self.array(name, whole::<Int16Type>(column, |bits| bits as i16)),
            [.., true] => self.array(name, whole::<Int32Type>(column, |bits| bits as i32)),
            _ => self.wide(name, column),
        }
    }
}

fn whole<T: ArrowPrimitiveType>(
    column: &Column,
    low_bits: impl Fn(u64) -> T::Native + Sync,
) -> PrimitiveArray<T> {
    let mut values = vec![T::Native::default(); column.len()];
    parallel::fill(&mut values, 4 * GRAIN, |part, out| {
        let mut reader = column.reader();
        for (rows, out) in parallel::blocks(part, BLOCK).zip(out.chunks_mut(BLOCK)) {
            let pairs = out.iter_mut().zip(reader.read(rows));
            vectorised!(for (out, value) in pairs {
                *out = low_bits((value + SHIFT).to_bits());
            });
        }
    });
    PrimitiveArray::new(values.into(), None)
}
