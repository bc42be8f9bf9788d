//! The buckets of a large sort, chosen from a sample of its keys.

use std::ops::Range;

use super::{Item, Items, bit_width};
use crate::numeric::simd::vectorised;

/// Ranges of keys that each hold about as many of a group's items as fit in cache.
pub struct KeyRanges {
    min: u64,
    shift: u32,
    by_prefix: Vec<u16>,
    pub len: usize,
}

impl KeyRanges {
    const PREFIX_BITS: u32 = 14;
    const SAMPLES_EACH: usize = 32;

    pub fn sample<T: Item, P: FnMut(Range<usize>, &mut Items<T>)>(
        len: usize,
        groups: usize,
        tag_bits: u32,
        producer: impl Fn() -> P,
    ) -> Self {
        let wanted = (len * size_of::<T>() / (64 << 10)).min(2048) / groups;
        let mut sample = Items::new(false);
        if wanted > 1 {
            let (mut produce, stride) = (producer(), 4 * len / (wanted * Self::SAMPLES_EACH));
            (0..len - 4).step_by(stride).for_each(|start| produce(start..start + 4, &mut sample));
        }
        let mut keys: Vec<u64> = sample.items.iter().map(T::key).collect();
        keys.sort_unstable();
        let mut cuts: Vec<u64> =
            keys.iter().step_by(keys.len() / wanted.max(1) + 1).skip(1).copied().collect();
        cuts.dedup();
        // The least key is often 0, which lies a thousand binades below the rest.
        let (min, max) = (*cuts.get(1).or(cuts.first()).unwrap_or(&0), *cuts.last().unwrap_or(&0));
        let shift = bit_width(max - min).saturating_sub(Self::PREFIX_BITS).max(tag_bits);
        let mut by_prefix = Vec::new();
        for (range, cut) in cuts.iter().skip(1).enumerate() {
            by_prefix.resize(((cut - min) >> shift) as usize + 1, range as u16);
        }
        let last = by_prefix.last().map_or(0, |range| range + 1);
        by_prefix.push(last);
        Self { min, shift, by_prefix, len: usize::from(last) + 1 }
    }

    /// Turns each item's group into its bucket.
    pub fn refine(&self, groups: &mut [u32], items: &[impl Item]) {
        let (min, shift, len, by_prefix) =
            (self.min, self.shift, self.len as u32, &self.by_prefix[..]);
        let Some(last) = by_prefix.len().checked_sub(1) else { return };
        let mut prefixes = [0u16; 128];
        for (groups, items) in groups.chunks_mut(128).zip(items.chunks(128)) {
            vectorised!(for ((prefix, group), item) in
                prefixes.iter_mut().zip(&mut *groups).zip(items)
            {
                *prefix = (item.key().saturating_sub(min) >> shift).min(last as u64) as u16;
                *group *= len;
            });
            for (group, &prefix) in groups.iter_mut().zip(&prefixes) {
                *group += u32::from(by_prefix[usize::from(prefix)]);
            }
        }
    }
}
