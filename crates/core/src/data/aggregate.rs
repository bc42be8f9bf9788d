//! Rows that share their times, as a few counted rows that give the same estimates.

use super::column::Column;
use super::sample::Sample;

/// What adds up over such rows: each one's count, its mass, and its count times its squared weight.
pub fn sums(sample: &Sample) -> [Column; 3] {
    let mass = sample.or_ones(&sample.mass);
    let squares = sample.weights.as_ref().map(|weights| mass.zip(weights, |mass, w| mass * w));
    [sample.or_ones(&sample.counts), mass.clone(), squares.unwrap_or(mass)]
}

/// The count and weight of one row that has the mass of some [`sums`], and adds as much to a
/// sandwich.
pub fn as_row([count, mass, squares]: [f64; 3]) -> (f64, f64) {
    // That weight is never below the mean weight, which serves where the squares underflow.
    let weight = (squares / mass).max(mass / count);
    (mass / weight, weight)
}

/// Rows in which the first to enter is the first to leave, given the whole numbers who enter and
/// who leave at each time, in order. They have the same risk sets as the real rows, and are no more
/// than those times together. Each is the place of its entry, that of its exit, and its count.
pub fn pair_off(entries: &[f64], exits: &[f64]) -> Vec<(u32, u32, f64)> {
    let (mut rows, mut entries) = (Vec::new(), (0..).zip(entries));
    let (mut entry, mut waiting) = (0, 0.0);
    for (exit, mut leaving) in (0..).zip(exits.iter().copied()) {
        while leaving > 0.0 {
            if waiting == 0.0 {
                (entry, waiting) = entries.next().map(|(i, &n)| (i, n)).expect("all have entered");
            }
            let count = leaving.min(waiting);
            rows.push((entry, exit, count));
            (leaving, waiting) = (leaving - count, waiting - count);
        }
    }
    rows
}
