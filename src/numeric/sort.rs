//! A stable parallel sort of 64-bit keys by distribution, and counting sorts by group.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::parallel::{self, GRAIN, each_run};
use super::simd::{Scatter, vectorised};

/// A key with the row that it came from and a tag for the caller's use.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Keyed {
    pub key: u64,
    pub row: u32,
    pub tag: u32,
}

/// A row's number, or something that came from a row.
pub trait Row: Sync {
    fn row(&self) -> usize;
}

impl Row for u32 {
    fn row(&self) -> usize {
        *self as usize
    }
}

impl Row for Keyed {
    fn row(&self) -> usize {
        self.row as usize
    }
}

const SIGN: u64 = 1 << 63;

/// An integer that orders as the number does. Both zeros get the same key.
#[inline(always)]
pub fn key_of(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    bits ^ (((bits as i64 >> 63) as u64) | SIGN)
}

/// The inverse of [`key_of`].
#[inline(always)]
pub fn value_of(key: u64) -> f64 {
    f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

/// What can be sorted.
pub trait Item: Pod + Send + Sync {
    fn key(&self) -> u64;

    /// May bring items that are nearly in order closer to it.
    fn smooth(_items: &mut [Self]) {}
}

impl Item for Keyed {
    #[inline(always)]
    fn key(&self) -> u64 {
        self.key
    }
}

impl Item for u64 {
    #[inline(always)]
    fn key(&self) -> u64 {
        *self
    }

    /// A few rounds of exchanges between neighbours, which need no branch.
    fn smooth(items: &mut [Self]) {
        vectorised!(for first in [0, 1, 0, 1] {
            for [a, b] in items.get_mut(first..).unwrap_or_default().as_chunks_mut::<2>().0 {
                (*a, *b) = (u64::min(*a, *b), u64::max(*a, *b));
            }
        });
    }
}

/// The items that some rows give.
pub struct Items<T = Keyed> {
    pub items: Vec<T>,
    /// Each item's group. It may stay empty where there is only one.
    pub groups: Vec<u32>,
    /// Whether the items' tags will be looked at.
    pub tagged: bool,
}

impl<T> Items<T> {
    fn new(tagged: bool) -> Self {
        Self { items: Vec::new(), groups: Vec::new(), tagged }
    }
}

/// Sorts items by group and then key, keeping the order of equal keys. Also gives where each group
/// starts, and last the number of items.
///
/// `producer()` makes, for each thread, a function that adds the items of a block of the rows
/// `0..len`. It sees each block twice, once to count and once to deal the items into buckets that
/// fit in cache, so the items are held only once. A tag that is part of a key must lie in the
/// low bits that [`sort_tagged`] is told of.
pub fn sort_groups<P>(
    len: usize,
    groups: usize,
    producer: impl Fn() -> P + Sync,
) -> (Vec<Keyed>, Vec<usize>)
where
    P: FnMut(Range<usize>, &mut Items),
{
    sort_tagged(len, groups, 0, producer)
}

/// As [`sort_groups`], for keys that end in so many bits of tag.
pub fn sort_tagged<T: Item, P>(
    len: usize,
    groups: usize,
    tag_bits: u32,
    producer: impl Fn() -> P + Sync,
) -> (Vec<T>, Vec<usize>)
where
    P: FnMut(Range<usize>, &mut Items<T>),
{
    if len < GRAIN / 2 {
        let (mut all, mut sorter) = (Items::new(true), Sorter::new());
        producer()(0..len, &mut all);
        let Items { mut items, groups: of_item, .. } = all;
        let starts = if groups == 1 {
            vec![0, items.len()]
        } else if of_item.is_sorted() {
            (0..=groups as u32).map(|group| of_item.partition_point(|&own| own < group)).collect()
        } else {
            let given = items.clone();
            place(given.len(), groups, |i| of_item[i] as usize, |i, to| items[to] = given[i])
        };
        parallel::split_mut(&mut items, &starts).for_each(|items| sorter.sort(items));
        return (items, starts);
    }
    let ranges = KeyRanges::sample(len, groups, tag_bits, &producer);
    let buckets = groups * ranges.len;
    let each_block = |part: Range<usize>, tagged: bool, visit: &mut dyn FnMut(&[T], &[u32])| {
        let (mut produce, mut block) = (producer(), Items::new(tagged));
        for rows in parallel::blocks(part, 512) {
            block.items.clear();
            block.groups.clear();
            produce(rows, &mut block);
            block.groups.resize(block.items.len(), 0);
            if ranges.len > 1 {
                ranges.refine(&mut block.groups, &block.items);
            }
            visit(&block.items, &block.groups);
        }
    };
    let parts = || parallel::parts(len, GRAIN.max(8 * buckets).max(len / 16));
    let mut places = parallel::map(parts(), |part| {
        let mut counts = vec![0u32; buckets];
        each_block(part, false, &mut |_, buckets| {
            let counts = &mut counts[..];
            buckets.iter().for_each(|&b| counts[b as usize] += 1)
        });
        counts
    });
    let (mut starts, mut total) = (Vec::with_capacity(buckets + 1), 0);
    for bucket in 0..buckets {
        starts.push(total as usize);
        places.iter_mut().for_each(|places| total += std::mem::replace(&mut places[bucket], total));
    }
    starts.push(total as usize);

    let mut sorted: Vec<T> = bytemuck::zeroed_vec(total as usize);
    let shared = Scatter::new(&mut sorted);
    parallel::map(parts().zip(places), |(part, mut places)| {
        each_block(part, true, &mut |items, buckets| {
            // Fetching a few places before writing to any lets the cache misses overlap.
            let (shared, places, mut targets) = (shared, &mut places[..], [0; 32]);
            for (items, buckets) in items.chunks(targets.len()).zip(buckets.chunks(targets.len())) {
                for (target, &bucket) in targets.iter_mut().zip(buckets) {
                    *target = places[bucket as usize];
                    places[bucket as usize] += 1;
                    shared.prefetch(*target as usize);
                }
                for (&target, item) in targets.iter().zip(items) {
                    shared.write(target as usize, std::slice::from_ref(item));
                }
            }
        });
    });
    each_run(&starts, &mut sorted, |buckets, items| {
        let mut sorter = Sorter::new();
        parallel::split_mut(items, &starts[buckets.start..=buckets.end])
            .for_each(|items| sorter.sort(items));
    });
    (sorted, starts.into_iter().step_by(ranges.len).collect())
}

/// Sorts rows by a number each.
pub fn sort_values(values: &[f64]) -> Vec<Keyed> {
    sort_keys(values.len(), |row| key_of(values[row]))
}

/// Sorts the rows `0..len` by a key each.
pub fn sort_keys(len: usize, key: impl Fn(usize) -> u64 + Sync) -> Vec<Keyed> {
    let item = |row| Keyed { key: key(row), row: row as u32, tag: 0 };
    sort_groups(len, 1, || |rows: Range<usize>, out: &mut Items| out.items.extend(rows.map(item))).0
}

/// The values of some rows, or of some items' rows, in their order.
pub fn gather<T: Copy + Zeroable + Send + Sync>(rows: &[impl Row], values: &[T]) -> Vec<T> {
    let mut gathered = bytemuck::zeroed_vec(rows.len());
    parallel::fill(&mut gathered, GRAIN, |part, out| {
        out.iter_mut().zip(&rows[part]).for_each(|(out, item)| *out = values[item.row()]);
    });
    gathered
}

/// Gathers items by group, keeping their order within each. Also gives where each group starts,
/// and last the total.
pub fn group<T: Copy + Zeroable>(
    items: &[T],
    groups: usize,
    group_of: impl Fn(&T) -> usize,
) -> (Vec<T>, Vec<usize>) {
    let mut grouped = bytemuck::zeroed_vec(items.len());
    let starts =
        place(items.len(), groups, |i| group_of(&items[i]), |i, to| grouped[to] = items[i]);
    (grouped, starts)
}

/// The indices `0..len` gathered by group, with the starts as in [`group`].
pub fn order_by_group(
    len: usize,
    groups: usize,
    group_of: impl Fn(usize) -> usize,
) -> (Vec<u32>, Vec<usize>) {
    let mut order = vec![0; len];
    let starts = place(len, groups, group_of, |i, to| order[to] = i as u32);
    (order, starts)
}

/// A stable counting sort of `0..len`: calls `put(index, position)` and returns the groups' starts.
#[inline(always)]
pub fn place(
    len: usize,
    groups: usize,
    group_of: impl Fn(usize) -> usize,
    mut put: impl FnMut(usize, usize),
) -> Vec<usize> {
    let mut next = vec![0; groups + 2];
    for i in 0..len {
        next[group_of(i) + 2] += 1;
    }
    for group in 2..next.len() {
        next[group] += next[group - 1];
    }
    for i in 0..len {
        let position = &mut next[group_of(i) + 1];
        put(i, *position);
        *position += 1;
    }
    next.pop();
    next
}

/// Ranges of keys that each hold about as many of a group's items as fit in cache.
struct KeyRanges {
    min: u64,
    shift: u32,
    by_prefix: Vec<u16>,
    len: usize,
}

impl KeyRanges {
    const PREFIX_BITS: u32 = 14;
    const SAMPLES_EACH: usize = 32;

    fn sample<T: Item, P: FnMut(Range<usize>, &mut Items<T>)>(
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
    fn refine(&self, groups: &mut [u32], items: &[impl Item]) {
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

fn bit_width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Deals items by where their keys lie between the least and the greatest, then again within
/// crowded places.
struct Sorter<T> {
    scratch: Vec<T>,
    digits: Vec<u16>,
    places: Vec<u32>,
}

impl<T: Item> Sorter<T> {
    const FEW: usize = 24;

    fn new() -> Self {
        Self { scratch: Vec::new(), digits: Vec::new(), places: Vec::new() }
    }

    fn sort(&mut self, items: &mut [T]) {
        if items.len() > Self::FEW {
            self.distribute(items);
            T::smooth(items);
        }
        // No item is now more than FEW places from where it belongs.
        for i in 1..items.len() {
            if items[i - 1].key() > items[i].key() {
                let (item, mut to) = (items[i], i);
                while to > 0 && items[to - 1].key() > item.key() {
                    items[to] = items[to - 1];
                    to -= 1;
                }
                items[to] = item;
            }
        }
    }

    fn distribute(&mut self, items: &mut [T]) {
        let (min, max) = vectorised!({
            let (mut min, mut max) = (u64::MAX, 0);
            for item in &*items {
                (min, max) = (min.min(item.key()), max.max(item.key()));
            }
            (min, max)
        });
        if min == max {
            return;
        }
        let (len, shift) =
            ((items.len() * 3 / 2).min(1 << 15), bit_width(max - min).saturating_sub(16));
        let (span, fixed_point) = (((max - min) >> shift) as u32 + 1, 16);
        let factor = ((len as u32) << fixed_point) / span;
        self.digits.resize(items.len(), 0);
        self.places.clear();
        self.places.resize(len, 0);
        self.scratch.clear();
        self.scratch.extend_from_slice(items);
        let (digits, places, scratch) =
            (&mut self.digits[..], &mut self.places[..], &self.scratch[..]);
        vectorised!({
            let (min, shift, factor) = (min, shift, factor);
            for (digit, item) in digits.iter_mut().zip(scratch) {
                *digit = ((((item.key() - min) >> shift) as u32 * factor) >> fixed_point) as u16;
            }
        });
        digits.iter().for_each(|&digit| places[usize::from(digit)] += 1);
        let most = vectorised!(places.iter().fold(0, |most, &count| count.max(most)));
        places.iter_mut().fold(0, |total, place| total + std::mem::replace(place, total));
        for (item, &digit) in scratch.iter().zip(&*digits) {
            let place = &mut places[usize::from(digit)];
            items[*place as usize] = *item;
            *place += 1;
        }
        if most as usize > Self::FEW {
            let mut start = 0;
            let ranges =
                places.iter().map(|&end| std::mem::replace(&mut start, end as usize)..end as usize);
            let crowded: Vec<_> = ranges.filter(|range| range.len() > Self::FEW).collect();
            crowded.into_iter().for_each(|range| self.distribute(&mut items[range]));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equals_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(2);
        let shapes: [fn(f64) -> f64; 5] =
            [|u| u, |u| (u * 9.0).floor() - 4.0, |u| (u - 0.5).powi(41), |u| 1.7e9 + u, |_| 3.0];
        for len in [0, 1, 30, 1000, 150_000] {
            for shape in shapes {
                let values: Vec<f64> = (0..len).map(|_| shape(random.f64())).collect();
                let mut expected: Vec<usize> = (0..len).collect();
                expected.sort_by(|&a, &b| values[a].partial_cmp(&values[b]).unwrap());
                let sorted = sort_values(&values);
                assert!(sorted.iter().map(|item| item.row as usize).eq(expected));
                let word = |row: usize| key_of(values[row]) & !3 | row as u64 & 3;
                let produce = |rows: Range<usize>, out: &mut Items<u64>| {
                    let mask = if out.tagged { !0 } else { !3 };
                    out.items.extend(rows.map(|row| word(row) & mask));
                };
                let mut words: Vec<u64> = (0..len).map(word).collect();
                words.sort_unstable();
                assert_eq!(sort_tagged(len, 1, 2, || produce).0, words);
                assert!(sorted.iter().all(|item| value_of(item.key) == values[item.row as usize]));
            }
        }
    }
}
