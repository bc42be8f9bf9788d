//! Reads and writes in an order that the processor cannot foresee.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;

/// Starts to load `values[index]` into the cache. The index may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// Starts to load the memory that follows `values`, as much again, into the second-level cache.
#[inline(always)]
pub fn prefetch_next<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for line in (0..size_of_val(values).min(16 << 10)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: as in `prefetch`.
        unsafe {
            _mm_prefetch::<_MM_HINT_T1>(values.as_ptr_range().end.cast::<i8>().wrapping_add(line))
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

/// Lets several threads write to scattered places of one buffer, with plain stores.
pub struct Scatter<'a, T> {
    words: &'a [AtomicU64],
    item: PhantomData<T>,
}

impl<'a, T: Pod> Scatter<'a, T> {
    const WORDS: usize = size_of::<T>() / 8;

    pub fn new(values: &'a mut [T]) -> Self {
        let words: &mut [u64] = bytemuck::cast_slice_mut(values);
        assert!(words.as_ptr().cast::<AtomicU64>().is_aligned());
        // SAFETY: the sizes match, the alignment is checked, every bit pattern is valid for both
        // types, and the exclusive borrow rules out any other access meanwhile.
        let words = unsafe { std::slice::from_raw_parts(words.as_mut_ptr().cast(), words.len()) };
        Self { words, item: PhantomData }
    }

    #[inline(always)]
    pub fn write(&self, start: usize, values: &[T]) {
        let values: &[u64] = bytemuck::cast_slice(values);
        for (word, &value) in self.words[start * Self::WORDS..][..values.len()].iter().zip(values) {
            word.store(value, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch(self.words, index * Self::WORDS);
    }
}
