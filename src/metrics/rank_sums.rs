//! Mass by rank, with the sums below, at and above any rank in O(log n): a Fenwick tree whose
//! nodes have eight children and fill one cache line.

const FAN: usize = 8;

/// The mass on either side of a rank, and at it.
#[derive(Clone, Copy, Default)]
pub struct Split {
    pub below: f64,
    pub equal: f64,
    pub above: f64,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Node([f64; FAN]);

/// Row i has ones after place i.
const AFTER: [Node; FAN] = {
    let mut rows = [Node([0.0; FAN]); FAN];
    let mut cell = 0;
    while cell < FAN * FAN {
        rows[cell / FAN].0[cell % FAN] = if cell % FAN > cell / FAN { 1.0 } else { 0.0 };
        cell += 1;
    }
    rows
};

#[derive(Default)]
pub struct RankSums {
    /// Level by level, leaves first. A leaf holds each rank's own mass; a node above holds, for
    /// each child, the mass of the children before it.
    nodes: Vec<Node>,
    upper_levels: Vec<usize>,
    total: f64,
}

impl RankSums {
    /// Empties the tree and makes room for `ranks`.
    pub fn reset(&mut self, ranks: usize) {
        let mut width = ranks.div_ceil(FAN);
        let mut len = width;
        self.upper_levels.clear();
        while width > 1 {
            width = width.div_ceil(FAN);
            self.upper_levels.push(len);
            len += width;
        }
        self.nodes.clear();
        self.nodes.resize(len, Node::default());
        self.total = 0.0;
    }

    #[inline(always)]
    pub fn add(&mut self, rank: usize, mass: f64) {
        self.total += mass;
        self.nodes[rank / FAN].0[rank % FAN] += mass;
        let mut child = rank / FAN;
        for &level in &self.upper_levels {
            let node = &mut self.nodes[level + child / FAN].0;
            *node = std::array::from_fn(|i| node[i] + mass * AFTER[child % FAN].0[i]);
            child /= FAN;
        }
    }

    #[inline(always)]
    pub fn split(&self, rank: usize) -> Split {
        let leaf = &self.nodes[rank / FAN].0;
        let equal = leaf[rank % FAN];
        let earlier = |i: usize| leaf[i] * AFTER[FAN - 1 - rank % FAN].0[FAN - 1 - i];
        let mut below: f64 = (0..FAN / 2).map(|i| earlier(i) + earlier(i + FAN / 2)).sum();
        let mut child = rank / FAN;
        for &level in &self.upper_levels {
            below += self.nodes[level + child / FAN].0[child % FAN];
            child /= FAN;
        }
        Split { below, equal, above: self.total - below - equal }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equals_the_plain_sums() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut tree = RankSums::default();
        for ranks in [700, 1, 8, 9, 64, 65] {
            let mut plain = vec![0.0; ranks];
            tree.reset(ranks);
            for _ in 0..500 {
                let (rank, mass) = (random.usize(..ranks), f64::from(random.i8(..)));
                plain[rank] += mass;
                tree.add(rank, mass);
                let rank = random.usize(..ranks);
                let split = tree.split(rank);
                assert_eq!(split.below, plain[..rank].iter().sum::<f64>());
                assert_eq!(split.equal, plain[rank]);
                assert_eq!(split.above, plain[rank + 1..].iter().sum::<f64>());
            }
        }
    }
}
