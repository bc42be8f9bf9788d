//! Arrow arrays as sources of a column.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, TimeUnit};

use crate::data::Source;
use crate::numeric::simd::{Profile, prefetch_far, vectorised};

/// The stored numbers of an array, whatever they mean; `None` if it holds something else.
pub fn physical(array: &dyn Array) -> Option<Box<dyn Source>> {
    fn numbers<T: ArrowPrimitiveType<Native: Number>>(array: &dyn Array) -> Box<dyn Source> {
        Box::new(Numbers(array.as_primitive::<T>().values().clone()))
    }
    let values = match array.data_type() {
        DataType::Null => return Some(Box::new(vec![f64::NAN; array.len()])),
        DataType::Boolean => Box::new(Bits(array.as_boolean().values().clone())),
        DataType::Float64 => numbers::<Float64Type>(array),
        DataType::Float32 => numbers::<Float32Type>(array),
        DataType::Float16 => {
            let halves = array.as_primitive::<Float16Type>().values();
            Box::new(halves.iter().map(|half| half.to_f64()).collect::<Vec<_>>())
        }
        DataType::Int8 => numbers::<Int8Type>(array),
        DataType::Int16 => numbers::<Int16Type>(array),
        DataType::Int32 => numbers::<Int32Type>(array),
        DataType::Int64 => numbers::<Int64Type>(array),
        DataType::UInt8 => numbers::<UInt8Type>(array),
        DataType::UInt16 => numbers::<UInt16Type>(array),
        DataType::UInt32 => numbers::<UInt32Type>(array),
        DataType::UInt64 => numbers::<UInt64Type>(array),
        DataType::Decimal128(..) => numbers::<Decimal128Type>(array),
        DataType::Date32 => numbers::<Date32Type>(array),
        DataType::Time64(TimeUnit::Nanosecond) => numbers::<Time64NanosecondType>(array),
        DataType::Duration(TimeUnit::Millisecond) => numbers::<DurationMillisecondType>(array),
        DataType::Duration(TimeUnit::Microsecond) => numbers::<DurationMicrosecondType>(array),
        DataType::Duration(TimeUnit::Nanosecond) => numbers::<DurationNanosecondType>(array),
        DataType::Timestamp(TimeUnit::Millisecond, _) => numbers::<TimestampMillisecondType>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => numbers::<TimestampMicrosecondType>(array),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => numbers::<TimestampNanosecondType>(array),
        _ => return None,
    };
    Some(match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => Box::new(Nullable { values, nulls: nulls.clone() }),
        None => values,
    })
}

trait Number: ArrowNativeType {
    fn to_f64(self) -> f64;

    fn wide(self) -> Option<i128> {
        None
    }

    fn as_f64s(_values: &[Self]) -> Option<&[f64]> {
        None
    }

    fn profile(_values: &[Self]) -> Option<Profile> {
        None
    }
}

impl Number for f64 {
    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }

    fn as_f64s(values: &[f64]) -> Option<&[f64]> {
        Some(values)
    }
}

macro_rules! number {
    ($($type:ty),* => $wide:expr) => {$(
        impl Number for $type {
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }

            fn wide(self) -> Option<i128> {
                $wide.then_some(self as i128)
            }
        }
    )*};
}
number!(f32, i8, i16, i32, u8, u16, u32 => false);
number!(u64, i128 => true);

impl Number for i64 {
    /// The same as `as`, which has no vector form in AVX2. Each half becomes the low bits of a
    /// power of two, and only their sum is rounded.
    #[inline(always)]
    fn to_f64(self) -> f64 {
        let (two_52, two_63, two_84) =
            ((1u64 << 52) as f64, (1u64 << 63) as f64, (1u128 << 84) as f64);
        let biased = self as u64 ^ 1 << 63;
        let high = f64::from_bits(two_84.to_bits() | biased >> 32);
        let low = f64::from_bits(two_52.to_bits() | biased & 0xffff_ffff);
        (high - (two_84 + two_63 + two_52)) + low
    }

    fn wide(self) -> Option<i128> {
        Some(self.into())
    }

    /// Keys and counts are small, and then their sum is exact as an integer.
    fn profile(values: &[Self]) -> Option<Profile> {
        let (bits, min, max, sum) = vectorised!({
            let (mut bits, mut min, mut max, mut sum) = (0, u32::MAX, 0, 0i64);
            for &value in values {
                (bits, sum) = (bits | value, sum.wrapping_add(value));
                (min, max) = (min.min(value as u32), max.max(value as u32));
            }
            (bits, min, max, sum)
        });
        let profile = Profile { min: min.into(), max: max.into(), sum: sum as f64, whole: true };
        (bits >> 32 == 0 && !values.is_empty()).then_some(profile)
    }
}

struct Numbers<T: Number>(ScalarBuffer<T>);

impl<T: Number> Source for Numbers<T> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        let values = &self.0[start..start + out.len()];
        let ((lines, rest), (out_lines, out_rest)) = (values.as_chunks::<8>(), out.as_chunks_mut());
        vectorised!({
            let len = values.len();
            for (out, line) in out_lines.iter_mut().zip(lines) {
                // The next block is fetched meanwhile.
                prefetch_far(line, len);
                *out = std::array::from_fn::<_, 8, _>(|i| Number::to_f64(line[i]));
            }
        });
        out_rest.iter_mut().zip(rest).for_each(|(out, &value)| *out = Number::to_f64(value));
    }

    fn in_place(&self, rows: Range<usize>) -> Option<&[f64]> {
        T::as_f64s(&self.0[rows])
    }

    fn profile(&self, rows: Range<usize>) -> Option<Profile> {
        T::profile(&self.0[rows])
    }

    fn wide_integer(&self, row: usize) -> Option<i128> {
        self.0[row].wide()
    }
}

struct Bits(BooleanBuffer);

impl Source for Bits {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        if let [one] = out {
            return *one = self.0.value(start).into();
        }
        let bits = self.0.inner().bit_chunks(self.0.offset() + start, out.len());
        let (words, rest) = out.as_chunks_mut::<64>();
        vectorised!(for (out, word) in words.iter_mut().zip(bits.iter()) {
            expand(out, word);
        });
        expand(rest, bits.remainder_bits());
    }

    fn profile(&self, rows: Range<usize>) -> Option<Profile> {
        let set = self.0.inner().count_set_bits_offset(self.0.offset() + rows.start, rows.len());
        let (min, max) = (f64::from(set == rows.len()), f64::from(set > 0));
        (!rows.is_empty()).then_some(Profile { min, max, sum: set as f64, whole: true })
    }
}

#[inline(always)]
fn expand(out: &mut [f64], word: u64) {
    for (place, out) in out.iter_mut().enumerate() {
        *out = if word & (1 << place) == 0 { 0.0 } else { 1.0 };
    }
}

struct Nullable {
    values: Box<dyn Source>,
    nulls: NullBuffer,
}

impl Source for Nullable {
    fn len(&self) -> usize {
        self.values.len()
    }

    fn copy(&self, start: usize, out: &mut [f64]) {
        self.values.copy(start, out);
        let nulls = self.nulls.inner().slice(start, out.len());
        for (out, valid) in out.iter_mut().zip(&nulls) {
            *out = if valid { *out } else { f64::NAN };
        }
    }

    fn wide_integer(&self, row: usize) -> Option<i128> {
        self.values.wide_integer(row).filter(|_| self.nulls.is_valid(row))
    }
}
