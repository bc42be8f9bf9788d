//! Stable counting sorts by group.

use bytemuck::Zeroable;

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
