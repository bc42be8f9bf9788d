//! Each row's partners in comparable pairs: an event, and a row that is at risk at its time and
//! has no event then.
//!
//! Rows are visited by rising risk and added to a tree over their stratum's event times, which so
//! holds the partners of lower risk. One sweep finds each event's survivors, and another the
//! events that each row survived. With few distinct times the tree stays in the nearest cache.

use std::ops::Range;

use bytemuck::Zeroable;

use super::digits::Digit;
use super::prefix_sums::{Count, PrefixSums, Storage};
use super::ranked::Ranked;
use crate::numeric::parallel;
use crate::numeric::simd::vectorised;
use crate::numeric::sort::Keyed;

/// A tree over more event times than this outgrows the cache.
const MOST_CACHED: usize = 1 << 16;
/// The rows whose part of such a tree is fetched at once, so that the waits overlap.
const FETCHED: usize = 64;

/// The mass that a row is paired with.
#[derive(Clone, Copy, Zeroable)]
pub struct Partners<T> {
    /// That of lower risk less that of higher.
    pub net: T,
    pub all: T,
}

/// The partners at each place.
pub enum AllPartners {
    Counted(Vec<Partners<i32>>),
    Weighed(Vec<Partners<f64>>),
}

impl AllPartners {
    #[inline(always)]
    pub fn of(&self, place: usize) -> Partners<f64> {
        match self {
            Self::Counted(all) => {
                Partners { net: all[place].net.into(), all: all[place].all.into() }
            }
            Self::Weighed(all) => all[place],
        }
    }
}

/// The mass of pairs, by whether the partner's risk is the lower.
#[derive(Clone, Copy, Default)]
pub struct Split {
    pub lower: f64,
    pub equal: f64,
    pub higher: f64,
}

impl Split {
    #[inline(always)]
    fn plus(self, factor: f64, other: Self) -> Self {
        Self {
            lower: self.lower + factor * other.lower,
            equal: self.equal + factor * other.equal,
            higher: self.higher + factor * other.higher,
        }
    }
}

/// The survivors of each row's event, still to be multiplied by [`Ranked::event_weight`], and all
/// pairs by the survivor's risk.
pub fn survivors(ranked: &Ranked) -> (AllPartners, Split) {
    partners::<true>(ranked, ranked.mass.as_deref())
}

/// The events that each row survived.
pub fn events_survived(ranked: &Ranked) -> AllPartners {
    let weighted = |place: usize| ranked.mass(place) * ranked.event_weight(place);
    let weighted: Option<Vec<f64>> =
        ranked.step_weights.map(|_| (0..ranked.rows.len()).map(weighted).collect());
    partners::<false>(ranked, weighted.as_deref().or(ranked.mass.as_deref())).0
}

/// Each row counts as a partner for its one of `masses`, or for 1.
fn partners<const OF_EVENTS: bool>(
    ranked: &Ranked,
    masses: Option<&[f64]>,
) -> (AllPartners, Split) {
    let total = |parts: Vec<Split>| parts.into_iter().fold(Split::default(), |a, b| a.plus(1.0, b));
    let Some(masses) = masses else {
        let mut counted = bytemuck::zeroed_vec(ranked.rows.len());
        let parts = parallel::each_run(&ranked.starts, &mut counted, |strata, out| {
            sweep::<OF_EVENTS, i32, _>(ranked, strata, |_| 1, out, |out, found| *out = found)
        });
        return (AllPartners::Counted(counted), total(parts));
    };
    let digits: Vec<Digit> = Digit::all(masses).collect();
    let mut weighed = bytemuck::zeroed_vec(ranked.rows.len());
    let parts = parallel::each_run(&ranked.starts, &mut weighed, |strata, out| {
        digits.iter().fold(Split::default(), |pairs, digit| {
            let (amount, unit) = (|place: usize| digit.of(masses[place]), digit.unit());
            let keep = |out: &mut Partners<f64>, found: Partners<i64>| {
                out.net += unit * found.net as f64;
                out.all += unit * found.all as f64;
            };
            pairs.plus(unit, sweep::<OF_EVENTS, i64, _>(ranked, strata.clone(), amount, out, keep))
        })
    });
    (AllPartners::Weighed(weighed), total(parts))
}

/// Finds the partners of the rows of `strata`, each counting for its `amount`, and has `keep` put
/// them in `out`. Only the sweep for events sums the pairs.
fn sweep<const OF_EVENTS: bool, T: Count, Out>(
    ranked: &Ranked,
    strata: Range<usize>,
    amount: impl Fn(usize) -> T,
    out: &mut [Out],
    keep: impl Fn(&mut Out, Partners<T>),
) -> Split {
    vectorised!({
        let (mut storage, mut lower) = (Storage::default(), Vec::new());
        let (rows, origin) = (&ranked.rows[..], ranked.starts[strata.start]);
        let (out, mut pairs) = (&mut *out, Split::default());
        for stratum in strata {
            let (mut start, end) = (ranked.starts[stratum], ranked.starts[stratum + 1]);
            if end - start < 2 {
                continue;
            }
            let times = ranked.spans.starts[stratum]..ranked.spans.starts[stratum + 1];
            let (mut seen, mut all) = storage.empty(times.len() + 1);
            let mut fetched = if times.len() > MOST_CACHED { start } else { end };
            let side = Side::<OF_EVENTS> { rows, first: ranked.first.as_deref(), times };
            for place in start..end {
                side.add(&mut all, place, amount(place));
            }
            all.accumulate();
            while start < end {
                if start >= fetched {
                    fetched = end.min(start + FETCHED);
                    for place in start..fetched {
                        std::hint::black_box(
                            side.partners(&seen, place) & side.partners(&all, place),
                        );
                    }
                }
                let (key, mut next) = (rows[start].key, start + 1);
                while next < end && rows[next].key == key {
                    next += 1;
                }
                if next == start + 1 {
                    let lower = side.partners(&seen, start);
                    side.add(&mut seen, start, amount(start));
                    let sums = [lower, lower, side.partners(&all, start)];
                    keep(&mut out[start - origin], side.settle(ranked, start, sums, &mut pairs));
                } else {
                    lower.resize(next - start, T::default());
                    for (place, lower) in (start..next).zip(&mut lower) {
                        *lower = side.partners(&seen, place);
                    }
                    for place in start..next {
                        side.add(&mut seen, place, amount(place));
                    }
                    for (place, &lower) in (start..next).zip(&lower) {
                        let sums = [lower, side.partners(&seen, place), side.partners(&all, place)];
                        keep(
                            &mut out[place - origin],
                            side.settle(ranked, place, sums, &mut pairs),
                        );
                    }
                }
                start = next;
            }
        }
        pairs
    })
}

/// Where a stratum's rows lie in a tree. A row survives the event times from its first up to, but
/// not including, its end, which for an event is its own event time. So no row is its own partner.
///
/// The partners of events are added by event times counted backwards: those below an event time
/// survive it.
struct Side<'a, const OF_EVENTS: bool> {
    rows: &'a [Keyed],
    first: Option<&'a [u32]>,
    times: Range<usize>,
}

impl<const OF_EVENTS: bool> Side<'_, OF_EVENTS> {
    #[inline(always)]
    fn position(&self, t: u32) -> usize {
        if OF_EVENTS { self.times.end - t as usize } else { t as usize - self.times.start }
    }

    #[inline(always)]
    fn add<T: Count>(&self, sums: &mut impl PrefixSums<T>, place: usize, amount: T) {
        let tag = self.rows[place].tag;
        let counted = -T::from(OF_EVENTS || tag & 1 == 1);
        sums.add(self.position(tag / 2), amount & counted);
        if OF_EVENTS && let Some(first) = self.first {
            sums.add(self.position(first[place]), -amount);
        }
    }

    #[inline(always)]
    fn partners<T: Count>(&self, sums: &impl PrefixSums<T>, place: usize) -> T {
        let partners = sums.below(self.position(self.rows[place].tag / 2));
        match self.first {
            Some(first) if !OF_EVENTS => partners - sums.below(self.position(first[place])),
            _ => partners,
        }
    }

    /// Takes a row's partners of lower risk, of no higher risk, and of any, and adds its `pairs`.
    #[inline(always)]
    fn settle<T: Count>(
        &self,
        ranked: &Ranked,
        place: usize,
        [lower, through, all]: [T; 3],
        pairs: &mut Split,
    ) -> Partners<T> {
        let (equal, higher) = (through - lower, all - through);
        if OF_EVENTS {
            let own =
                Split { lower: lower.to_f64(), equal: equal.to_f64(), higher: higher.to_f64() };
            *pairs = pairs.plus(ranked.mass(place) * ranked.event_weight(place), own);
        }
        Partners { net: lower - higher, all }
    }
}
