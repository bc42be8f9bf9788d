//! The information on the cumulative sums of some masses.
//!
//! Each row's probability is the difference of two such sums, so the information is the Laplacian
//! of a graph with an edge for each row. The first node stays at 0 and the last at 1.

use crate::numeric::matrix::{add_scaled, dot};

#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
}

pub struct Laplacian {
    /// The weight between each node and the next.
    chain: Vec<f64>,
    /// Each node's weight on longer edges.
    others: Vec<f64>,
    /// The longer edges between nodes that move.
    edges: Vec<Edge>,
    /// Each node's weight on longer edges to the two that do not.
    anchors: Vec<f64>,
}

impl Laplacian {
    pub fn new(nodes: usize, edges: impl Iterator<Item = Edge>) -> Self {
        let [chain, others, anchors] = [(); 3].map(|_| vec![0.0; nodes]);
        let mut graph = Self { chain, others, anchors, edges: Vec::new() };
        for edge in edges {
            let (from, to) = (edge.from as usize, edge.to as usize);
            if to == from + 1 {
                graph.chain[from] += edge.weight;
                continue;
            }
            graph.others[from] += edge.weight;
            graph.others[to] += edge.weight;
            match graph.edges.last_mut() {
                _ if from == 0 => graph.anchors[to] += edge.weight,
                _ if to == nodes - 1 => graph.anchors[from] += edge.weight,
                Some(last) if (last.from, last.to) == (edge.from, edge.to) => {
                    last.weight += edge.weight;
                }
                _ => graph.edges.push(edge),
            }
        }
        graph
    }

    fn last(&self) -> usize {
        self.chain.len() - 1
    }

    /// The inverse of a node's diagonal entry, and 0 for the two that do not move.
    fn compliance(&self, node: usize) -> f64 {
        if node == 0 || node == self.last() {
            return 0.0;
        }
        (self.chain[node - 1] + self.chain[node] + self.others[node]).recip()
    }

    pub fn solve_diagonal(&self, b: &[f64]) -> Vec<f64> {
        b.iter().enumerate().map(|(node, b)| b * self.compliance(node)).collect()
    }

    fn multiply(&self, x: &[f64], out: &mut [f64]) {
        for i in 1..self.last() {
            let neighbours =
                self.chain[i - 1] * (x[i] - x[i - 1]) + self.chain[i] * (x[i] - x[i + 1]);
            out[i] = neighbours + self.anchors[i] * x[i];
        }
        for edge in &self.edges {
            let (from, to) = (edge.from as usize, edge.to as usize);
            let flow = edge.weight * (x[to] - x[from]);
            out[to] += flow;
            out[from] -= flow;
        }
    }

    /// Conjugate gradients, preconditioned by the tridiagonal part. That part is everything for
    /// exact, left-censored and right-censored rows.
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        const REDUCTION: f64 = 1e-8;
        const MOST_STEPS: usize = 2000;
        let (nodes, last) = (b.len(), self.last());
        // Elimination as of springs in series, which subtracts nothing.
        let (mut inverse_pivots, mut behind) = (vec![0.0; nodes], self.chain[0]);
        for (i, inverse) in inverse_pivots.iter_mut().enumerate().take(last).skip(1) {
            let held = behind + self.others[i];
            *inverse = (held + self.chain[i]).recip();
            behind = held * (self.chain[i] * *inverse);
        }
        let precondition = |r: &[f64], z: &mut [f64]| {
            (1..last)
                .for_each(|i| z[i] = (r[i] + self.chain[i - 1] * z[i - 1]) * inverse_pivots[i]);
            (1..last).rev().for_each(|i| z[i] += self.chain[i] * inverse_pivots[i] * z[i + 1]);
        };

        let [mut x, mut z, mut image] = [(); 3].map(|_| vec![0.0; nodes]);
        let mut residual = b.to_vec();
        precondition(&residual, &mut z);
        let (mut direction, first) = (z.clone(), dot(&residual, &z));
        let mut size = first;
        for _ in 0..MOST_STEPS {
            self.multiply(&direction, &mut image);
            let length = size / dot(&direction, &image);
            if !length.is_finite() {
                break;
            }
            add_scaled(&mut x, length, &direction);
            add_scaled(&mut residual, -length, &image);
            precondition(&residual, &mut z);
            let next = dot(&residual, &z);
            if next <= REDUCTION * first {
                break;
            }
            direction.iter_mut().zip(&z).for_each(|(d, z)| *d = z + next / size * *d);
            size = next;
        }
        x
    }

    /// The gaps between the nodes, none negative, that are nearest to `gaps` in the metric of the
    /// diagonal: pooled adjacent violators. It works on the gaps, to keep small ones' digits.
    pub fn project(&self, gaps: impl Iterator<Item = f64>) -> Vec<f64> {
        struct Pool {
            first: usize,
            compliance: f64,
            /// The gap to the pool before.
            gap: f64,
        }
        let mut pools = vec![Pool { first: 0, compliance: 0.0, gap: f64::INFINITY }];
        // How far pooling has moved the latest node down.
        let mut lowered = 0.0;
        for (node, gap) in (1..).zip(gaps) {
            let mut pool =
                Pool { first: node, compliance: self.compliance(node), gap: gap + lowered };
            lowered = 0.0;
            while pool.gap <= 0.0
                && let Some(before) = pools.pop()
            {
                let both = before.compliance + pool.compliance;
                lowered += pool.gap * (pool.compliance / both);
                pool = Pool {
                    first: before.first,
                    compliance: before.compliance * (pool.compliance / both),
                    gap: before.gap + pool.gap * (before.compliance / both),
                };
            }
            pools.push(pool);
        }
        let mut projected = vec![0.0; self.last()];
        pools[1..].iter().for_each(|pool| projected[pool.first - 1] = pool.gap);
        projected
    }
}
