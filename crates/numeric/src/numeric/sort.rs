//! A stable parallel sort of 64-bit keys by distribution, and counting sorts by group.

mod counting;
mod ranges;
mod sorter;

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

pub use self::counting::{group, order_by_group, place};
use self::ranges::KeyRanges;
use self::sorter::Sorter;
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
/// fit in cache, so the items are held only once.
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

/// As [`sort_groups`], for keys that end in so many bits of tag, which counting leaves out.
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
            let (shared, places) = (shared, &mut places[..]);
            for (item, &bucket) in items.iter().zip(buckets) {
                let place = places[bucket as usize] as usize;
                places[bucket as usize] += 1;
                shared.write(place, std::slice::from_ref(item));
                // The bucket's next cache line then arrives before it is needed.
                shared.prefetch(place + 64 / size_of::<T>());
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

fn bit_width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Those of `0..len` that pass a test. It does not branch, so the test may follow no pattern.
#[inline(always)]
pub fn places_where(len: usize, test: impl Fn(usize) -> bool) -> Vec<u32> {
    let (mut places, mut count) = (vec![0; len], 0);
    for place in 0..len {
        places[count] = place as u32;
        count += usize::from(test(place));
    }
    places.truncate(count);
    places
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
