//! The rules for times: when two are one time, and at which a curve can be read.

use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};

/// Refuses a time that is not finite and at least 0.
#[inline]
pub fn check_time(what: &str, time: f64) -> Result<()> {
    if !(time.is_finite() && time >= 0.0) {
        refuse!("{what} must be finite and at least 0; got {time}");
    }
    Ok(())
}

/// What a curve is after its last observed time, unless it has reached zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Beyond {
    /// Unknown.
    #[default]
    Null,
    /// Its last value.
    Last,
}

/// The relative distance within which two times are the same. Two different whole numbers never
/// are, so that timestamps keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tolerance(pub f64);

impl Default for Tolerance {
    fn default() -> Self {
        Self(1e-12)
    }
}

impl Tolerance {
    #[inline(always)]
    pub fn same(self, a: f64, b: f64) -> bool {
        let close = (a - b).abs() <= self.0 * a.abs().min(b.abs());
        (a == b) | (close & !(is_whole(a) & is_whole(b)))
    }

    /// Whether `a` is earlier than `b` and not the same time.
    #[inline(always)]
    pub fn before(self, a: f64, b: f64) -> bool {
        (a < b) & !self.same(a, b)
    }

    /// Whether no time up to `earlier` can be the same as any from `later` on.
    pub fn separates(self, earlier: f64, later: f64) -> bool {
        later - earlier > self.0 * earlier
    }

    /// How many of the rising `times` are at or before `at`.
    #[inline]
    pub fn count_through(self, times: &[f64], at: f64) -> usize {
        let count = times.partition_point(|&time| time <= at);
        let exact = count > 0 && self.same(times[count - 1], at);
        count + usize::from(!exact && times.get(count).is_some_and(|&next| self.same(next, at)))
    }

    /// How many of the rising `times` are before `at`.
    #[inline]
    pub fn count_before(self, times: &[f64], at: f64) -> usize {
        let count = self.count_through(times, at);
        count - usize::from(count > 0 && self.same(times[count - 1], at))
    }

    /// A function that takes rising times and gives the smallest time that each is the same as.
    /// Every time is compared with that smallest one, so that near-ties cannot form a chain.
    pub fn merger(self) -> impl FnMut(f64) -> f64 {
        let (mut smallest, mut whole) = (f64::NAN, None);
        move |time| {
            // Of two negative times, the later is the nearer to 0.
            if time - smallest <= self.0 * smallest.max(-time) {
                whole = whole.or(is_whole(smallest).then_some(smallest));
                if !is_whole(time) || *whole.get_or_insert(time) == time {
                    return smallest;
                }
            }
            (smallest, whole) = (time, None);
            time
        }
    }
}

#[inline(always)]
fn is_whole(time: f64) -> bool {
    time == time.trunc()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_ties_form_no_chain_and_whole_numbers_stay_apart() {
        let merged = |tolerance, times: [f64; 3]| times.map(Tolerance(tolerance).merger());
        assert_eq!(merged(0.1, [1.5, 1.6, 1.7]), [1.5, 1.5, 1.7]);
        assert_eq!(merged(0.1, [99.5, 100.0, 101.0]), [99.5, 99.5, 101.0]);
        assert_eq!(merged(0.1, [100.0, 100.5, 101.0]), [100.0, 100.0, 101.0]);
    }

    #[test]
    fn merging_agrees_with_same_on_negative_and_infinite_times() {
        let times = [f64::NEG_INFINITY, -101.0, -100.0, -1.66, -1.6, -1.5, 0.0, 1.5, f64::INFINITY];
        for tolerance in [Tolerance(0.0), Tolerance(0.1)] {
            for (i, &a) in times.iter().enumerate() {
                for &b in &times[i..] {
                    let expected = [a, if tolerance.same(a, b) { a } else { b }];
                    assert_eq!([a, b].map(tolerance.merger()), expected);
                }
            }
        }
    }
}
