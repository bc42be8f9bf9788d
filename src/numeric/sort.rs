//! A stable parallel sort of 64-bit keys by distribution, and counting sorts by group.

use bytemuck::Zeroable;

use super::parallel::{self, GRAIN};

/// A key with the row that it came from and a tag for the caller's use.
#[derive(Clone, Copy, Debug, PartialEq, Zeroable)]
pub struct Keyed {
    pub key: u64,
    pub row: u32,
    pub tag: u32,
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

/// Sorts the concatenation of `parts` by key, keeping the order of equal keys.
pub fn sort(mut parts: Vec<Vec<Keyed>>) -> Vec<Keyed> {
    let len: usize = parts.iter().map(Vec::len).sum();
    if len < 2 * GRAIN {
        let mut items = parts.concat();
        distribute(&mut items, &mut bytemuck::zeroed_vec(len));
        return items;
    }
    let buckets = Buckets::sample(&parts, len);
    let bounds = parallel::map(&mut parts, |part| {
        let (grouped, starts) = group(part, buckets.len, |item| buckets.of(item.key));
        *part = grouped;
        starts
    });
    let starts: Vec<usize> =
        (0..=buckets.len).map(|bucket| bounds.iter().map(|starts| starts[bucket]).sum()).collect();
    let mut sorted = bytemuck::zeroed_vec(len);
    parallel::map(parallel::split_mut(&mut sorted, &starts).enumerate(), |(bucket, out)| {
        let mut filled = 0;
        for (part, starts) in parts.iter().zip(&bounds) {
            let piece = &part[starts[bucket]..starts[bucket + 1]];
            out[filled..filled + piece.len()].copy_from_slice(piece);
            filled += piece.len();
        }
        distribute(out, &mut bytemuck::zeroed_vec(out.len()));
    });
    sorted
}

/// Sorts rows by a number each.
pub fn sort_values(values: &[f64]) -> Vec<Keyed> {
    sort_keys(values.len(), |row| key_of(values[row]))
}

/// Sorts the rows `0..len` by a key each.
pub fn sort_keys(len: usize, key: impl Fn(usize) -> u64 + Sync) -> Vec<Keyed> {
    sort(parallel::map(parallel::parts(len, GRAIN), |rows| {
        rows.map(|row| Keyed { key: key(row), row: row as u32, tag: 0 }).collect()
    }))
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

/// Ranges of keys that each hold about as many items as fit in cache.
struct Buckets {
    min: u64,
    shift: u32,
    by_prefix: Vec<u16>,
    len: usize,
}

impl Buckets {
    const PREFIX_BITS: u32 = 16;
    const SAMPLES_EACH: usize = 32;

    fn sample(parts: &[Vec<Keyed>], len: usize) -> Self {
        let stride = len / ((len >> 13).clamp(8, 1024) * Self::SAMPLES_EACH);
        let mut keys: Vec<u64> =
            parts.iter().flat_map(|part| part.iter().step_by(stride)).map(|i| i.key).collect();
        keys.sort_unstable();
        let cuts: Vec<u64> = keys.into_iter().step_by(Self::SAMPLES_EACH).skip(1).collect();
        let (min, max) = (cuts[0], cuts[cuts.len() - 1]);
        let shift = bit_width(max - min).saturating_sub(Self::PREFIX_BITS);
        let mut by_prefix = Vec::with_capacity(1 << Self::PREFIX_BITS);
        for (bucket, cut) in cuts.iter().enumerate() {
            by_prefix.resize(((cut - min) >> shift) as usize + 1, bucket as u16);
        }
        by_prefix.push(cuts.len() as u16);
        Self { min, shift, by_prefix, len: cuts.len() + 1 }
    }

    #[inline(always)]
    fn of(&self, key: u64) -> usize {
        let prefix = key.saturating_sub(self.min) >> self.shift;
        self.by_prefix[prefix.min(self.by_prefix.len() as u64 - 1) as usize].into()
    }
}

fn bit_width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Sorts by the leading bits in which the keys differ, then again within crowded ranges.
fn distribute(items: &mut [Keyed], scratch: &mut [Keyed]) {
    const FEW: usize = 24;
    if items.len() > FEW {
        let (min, max) =
            items.iter().fold((u64::MAX, 0), |(min, max), i| (min.min(i.key), max.max(i.key)));
        if min == max {
            return;
        }
        let shift = bit_width(max - min).saturating_sub((items.len().ilog2() + 1).min(14));
        let digit = |i: usize| ((items[i].key - min) >> shift) as usize;
        let digits = ((max - min) >> shift) as usize + 1;
        let starts = place(items.len(), digits, digit, |i, to| scratch[to] = items[i]);
        items.copy_from_slice(&scratch[..items.len()]);
        for pair in starts.windows(2).filter(|pair| pair[1] - pair[0] > FEW) {
            distribute(&mut items[pair[0]..pair[1]], scratch);
        }
    }
    // No item is now more than FEW places from where it belongs.
    for i in 1..items.len() {
        let item = items[i];
        let mut to = i;
        while to > 0 && items[to - 1].key > item.key {
            items[to] = items[to - 1];
            to -= 1;
        }
        items[to] = item;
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
                assert!(sorted.iter().all(|item| value_of(item.key) == values[item.row as usize]));
            }
        }
    }
}
