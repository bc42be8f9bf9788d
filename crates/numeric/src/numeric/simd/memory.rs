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

/// Starts to load the beginning of a row, among rows of `width` that lie one after another.
#[inline(always)]
pub fn prefetch_row<T>(values: &[T], row: usize, width: usize) {
    prefetch(values, row * width);
    prefetch(values, row * width + width.clamp(1, 12) - 1);
}

/// As [`prefetch`], into the second-level cache only, for what is needed a while later.
#[inline(always)]
pub fn prefetch_far<T>(values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as in `prefetch`.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// Lets several threads write to scattered places of one buffer, with plain stores.
#[derive(Clone, Copy)]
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

    #[inline(always)]
    pub fn prefetch_row(&self, row: usize, width: usize) {
        prefetch_row(self.words, row, width * Self::WORDS);
    }
}
