//! Whole amounts by position, with the sum below any position: a Fenwick tree whose nodes have
//! sixteen children, so that an update is one vector addition for each level.

use std::ops::{Add, BitAnd, Neg, Sub};

const FAN: usize = 16;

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

/// Takes additions and questions in any order, each in O(log n).
#[derive(Default)]
pub struct Tree<T> {
    /// Level by level, leaves first.
    nodes: Vec<Node<T>>,
    levels: Vec<usize>,
}

impl<T: Count> Tree<T> {
    /// Empties the tree and makes room for `positions`.
    #[inline(always)]
    pub fn reset(&mut self, positions: usize) {
        let (mut width, mut len) = (positions, 0);
        self.levels.clear();
        while width > 1 {
            width = width.div_ceil(FAN);
            self.levels.push(len);
            len += width;
        }
        self.nodes.clear();
        self.nodes.resize(len, Node::default());
    }
}

impl<T: Count> PrefixSums<T> for Tree<T> {
    #[inline(always)]
    fn add(&mut self, mut position: usize, amount: T) {
        for &level in &self.levels {
            let node = &mut self.nodes[level + position / FAN].0;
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
        for &level in &self.levels {
            sum = sum + self.nodes[level + position / FAN].0[position % FAN];
            position /= FAN;
        }
        sum
    }
}

/// Takes all additions, then [`Self::accumulate`], then questions, each in O(1).
#[derive(Default)]
pub struct Totals<T>(Vec<T>);

impl<T: Count> Totals<T> {
    /// Empties the totals and makes room for `positions`.
    #[inline(always)]
    pub fn reset(&mut self, positions: usize) {
        self.0.clear();
        self.0.resize(positions, T::default());
    }

    #[inline(always)]
    pub fn accumulate(&mut self) {
        let mut sum = T::default();
        for value in &mut self.0 {
            (*value, sum) = (sum, sum + *value);
        }
    }
}

impl<T: Count> PrefixSums<T> for Totals<T> {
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
        let (mut tree, mut totals) = (Tree::default(), Totals::default());
        for positions in [5000, 1, 2, 16, 17, 256, 257] {
            let mut plain = vec![0; positions];
            tree.reset(positions);
            totals.reset(positions);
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
