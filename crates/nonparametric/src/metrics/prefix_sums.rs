//! Whole amounts by position, with the sum below any position: a Fenwick tree whose nodes have
//! sixteen children, so that an update is one vector addition for each level.

use std::ops::{Add, BitAnd, Neg, Sub};

const FAN: usize = 16;
/// Enough for 2³² positions.
const MOST_LEVELS: usize = 8;

/// An integer type to count in. The narrower it is, the more of a tree stays in cache.
pub trait Count:
    Copy
    + Default
    + Add<Output = Self>
    + Sub<Output = Self>
    + Neg<Output = Self>
    + BitAnd<Output = Self>
    + From<bool>
    + 'static
{
    /// The `FAN` values from place `FAN - 1 - i` on have every bit set after their place i.
    const MASKS: &[Self; 2 * FAN];

    fn to_f64(self) -> f64;
}

macro_rules! count {
    ($($integer:ty),*) => {$(
        impl Count for $integer {
            const MASKS: &[Self; 2 * FAN] = &{
                let (mut masks, mut place) = ([0; 2 * FAN], FAN);
                while place < 2 * FAN {
                    masks[place] = -1;
                    place += 1;
                }
                masks
            };

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
        }
    )*};
}
count!(i32, i64);

pub trait PrefixSums<T> {
    fn add(&mut self, position: usize, amount: T);

    /// The sum at all lower positions.
    fn below(&self, position: usize) -> T;
}

/// For each child, the sum of the children before it.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Node<T>([T; FAN]);

/// Memory that serves one stratum after another.
#[derive(Default)]
pub struct Storage<T> {
    nodes: Vec<Node<T>>,
    totals: Vec<T>,
}

impl<T: Count> Storage<T> {
    /// Empty sums with room for `positions`.
    #[inline(always)]
    pub fn empty(&mut self, positions: usize) -> (Tree<'_, T>, Totals<'_, T>) {
        let (mut width, mut len) = (positions, 0);
        let (mut levels, mut depth) = ([0; MOST_LEVELS], 0);
        while width > 1 {
            width = width.div_ceil(FAN);
            levels[depth] = len;
            (len, depth) = (len + width, depth + 1);
        }
        self.nodes.clear();
        self.nodes.resize(len, Node::default());
        self.totals.clear();
        self.totals.resize(positions, T::default());
        (Tree { nodes: &mut self.nodes, levels, depth }, Totals(&mut self.totals))
    }
}

/// Takes additions and questions in any order, each in O(log n).
pub struct Tree<'a, T> {
    /// Level by level, leaves first.
    nodes: &'a mut [Node<T>],
    levels: [usize; MOST_LEVELS],
    depth: usize,
}

// The loops have a fixed length and leave early, so that they are unrolled.
impl<T: Count> PrefixSums<T> for Tree<'_, T> {
    #[inline(always)]
    fn add(&mut self, mut position: usize, amount: T) {
        for level in 0..MOST_LEVELS {
            if level == self.depth {
                break;
            }
            let node = &mut self.nodes[self.levels[level] + position / FAN].0;
            let masks = &T::MASKS[FAN - 1 - position % FAN..][..FAN];
            let mut sums = *node;
            for child in 0..FAN {
                sums[child] = sums[child] + (amount & masks[child]);
            }
            *node = sums;
            position /= FAN;
        }
    }

    #[inline(always)]
    fn below(&self, mut position: usize) -> T {
        let mut sum = T::default();
        for level in 0..MOST_LEVELS {
            if level == self.depth {
                break;
            }
            sum = sum + self.nodes[self.levels[level] + position / FAN].0[position % FAN];
            position /= FAN;
        }
        sum
    }
}

/// Takes all additions, then [`Self::accumulate`], then questions, each in O(1).
pub struct Totals<'a, T>(&'a mut [T]);

impl<T: Count> Totals<'_, T> {
    #[inline(always)]
    pub fn accumulate(&mut self) {
        let mut sum = T::default();
        for value in self.0.iter_mut() {
            (*value, sum) = (sum, sum + *value);
        }
    }
}

impl<T: Count> PrefixSums<T> for Totals<'_, T> {
    #[inline(always)]
    fn add(&mut self, position: usize, amount: T) {
        self.0[position] = self.0[position] + amount;
    }

    #[inline(always)]
    fn below(&self, position: usize) -> T {
        self.0[position]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_the_plain_sums() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut storage = Storage::default();
        for positions in [5000, 1, 2, 16, 17, 256, 257] {
            let mut plain = vec![0; positions];
            let (mut tree, mut totals) = storage.empty(positions);
            for _ in 0..500 {
                let (position, amount) = (random.usize(..positions), i64::from(random.i32(..)));
                plain[position] += amount;
                tree.add(position, amount);
                totals.add(position, amount);
                let position = random.usize(..positions);
                assert_eq!(tree.below(position), plain[..position].iter().sum::<i64>());
            }
            totals.accumulate();
            assert!((0..positions).all(|position| totals.below(position) == tree.below(position)));
        }
    }
}
