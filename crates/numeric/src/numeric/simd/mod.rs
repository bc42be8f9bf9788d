//! Vector instructions, chosen at run time. `RISKSET_SIMD` names a lower level to use instead.

pub mod fours;
mod gram;
mod memory;

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

pub use fours::by_fours;
pub use fours::{Four, Lanes, dot_rows};
pub use gram::{Gram, SLACK, add_weighted_rows, add_weighted_rows_each, block_rows};
pub use memory::{Scatter, prefetch, prefetch_far, prefetch_row};

/// The instruction sets of this machine, slowest first.
pub fn levels() -> Vec<(&'static str, Arch)> {
    let mut levels = vec![("portable", Arch::Scalar)];
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
        levels.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    levels.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))));
    levels
}

/// The level in use: the one that `RISKSET_SIMD` names if the machine has it, else the best.
pub static LEVEL: LazyLock<(&'static str, Arch)> = LazyLock::new(|| {
    let levels = levels();
    let wanted = std::env::var("RISKSET_SIMD").unwrap_or_default();
    *levels.iter().find(|(name, _)| *name == wanted).unwrap_or(&levels[levels.len() - 1])
});

/// Runs a kernel that is generic over the instruction set.
#[inline(always)]
pub fn dispatch<K: WithSimd>(kernel: K) -> K::Output {
    LEVEL.1.dispatch(kernel)
}

/// The bound makes a closure `FnOnce` and no more. Any other kind is called through a shim that is
/// not inlined, and so would not get the instruction set.
#[inline(always)]
pub fn dispatch_once<R>(kernel: impl FnOnce() -> R) -> R {
    dispatch(kernel)
}

/// Compiles a block once for each instruction set, so that its plain loops are vectorised.
/// Functions that it calls gain only if they are `#[inline(always)]`.
#[macro_export]
macro_rules! vectorised {
    ($body:expr) => {
        $crate::numeric::simd::dispatch_once(
            #[inline(always)]
            || $body,
        )
    };
}
pub use crate::vectorised;

/// Adding 2⁵² to a smaller non-negative number rounds it to a whole one, held in the low bits.
const TWO_52: f64 = 4_503_599_627_370_496.0;

/// A whole number in `0..2³²` as an integer. Unlike `as`, this has a vector form.
#[inline(always)]
pub fn to_index(value: f64) -> u32 {
    (value + TWO_52).to_bits() as u32
}

/// ln 2, split so that an exponent times the first part is exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// eˣ to within 2 ulp for |x| ≤ 700, without branches; anything else gives garbage.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_with(x, |a, b, c| a * b + c)
}

/// Replaces each value by its [`exp`], with fused multiplications where the machine has them.
pub fn exp_all(values: &mut [f64]) {
    match LEVEL.1 {
        Arch::Scalar => values.iter_mut().for_each(|x| *x = exp(*x)),
        _ => vectorised!(values.iter_mut().for_each(|x| *x = exp_with(*x, f64::mul_add))),
    }
}

/// `fused(a, b, c)` is a·b + c.
#[inline(always)]
fn exp_with(x: f64, fused: impl Fn(f64, f64, f64) -> f64) -> f64 {
    const ROUND: f64 = 1.5 * TWO_52;
    let shifted = fused(x, std::f64::consts::LOG2_E, ROUND);
    let k = shifted - ROUND;
    let r = fused(k, -LN_2_LOW, fused(k, -LN_2_HIGH, x));
    // Taylor's series to r¹³ by Estrin's scheme; |r| ≤ ln(2)/2.
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = fused(r2, fused(r, 1.0 / 120.0, 1.0 / 24.0), fused(r, 1.0 / 6.0, 1.0 / 2.0));
    let middle =
        fused(r2, fused(r, 1.0 / 362_880.0, 1.0 / 40320.0), fused(r, 1.0 / 5040.0, 1.0 / 720.0));
    let high = fused(
        r2,
        fused(r, 1.0 / 6_227_020_800.0, 1.0 / 479_001_600.0),
        fused(r, 1.0 / 39_916_800.0, 1.0 / 3_628_800.0),
    );
    let series = 1.0 + fused(r2, fused(r4, fused(r4, high, middle), low), r);
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// ln x to within 2 ulp, without branches. It is NaN unless x is positive and normal.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    // x = 2ᵏ m with m in [√½, √2), and ln m = 2 artanh s with |s| < 0.172.
    let least = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - least);
    let k = f64::from_bits(shifted >> 52 | TWO_52.to_bits()) - (TWO_52 + 1023.0);
    let excess = f64::from_bits((shifted & ((1 << 52) - 1)) + least) - 1.0;
    let s = excess / (2.0 + excess);
    let s2 = s * s;
    let (s4, s8) = (s2 * s2, (s2 * s2) * (s2 * s2));
    let low = (2.0 / 3.0 + s2 * (2.0 / 5.0)) + s4 * (2.0 / 7.0 + s2 * (2.0 / 9.0));
    let middle = (2.0 / 11.0 + s2 * (2.0 / 13.0)) + s4 * (2.0 / 15.0 + s2 * (2.0 / 17.0));
    let series = s2 * (low + s8 * (middle + s8 * (2.0 / 19.0 + s2 * (2.0 / 21.0))));
    let log = k * LN_2_HIGH + (excess - (s * (excess - series) - k * LN_2_LOW));
    if (f64::MIN_POSITIVE..=f64::MAX).contains(&x) { log } else { f64::NAN }
}

/// The sum, in an order that has a vector form.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (eights, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for values in eights {
        sums = std::array::from_fn(|lane| sums[lane] + values[lane]);
    }
    sums.iter().chain(rest).sum()
}

/// What one pass tells about some numbers. NaN is left out of `min`, `max` and `whole`.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub min: f64,
    pub max: f64,
    pub sum: f64,
    pub whole: bool,
}

impl Profile {
    pub const EMPTY: Self =
        Self { min: f64::INFINITY, max: f64::NEG_INFINITY, sum: 0.0, whole: true };

    pub fn of(values: &[f64]) -> Self {
        dispatch(Profiling(values))
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            min: self.min.min(other.min),
            max: self.max.max(other.max),
            sum: self.sum + other.sum,
            whole: self.whole && other.whole,
        }
    }
}

struct Profiling<'a>(&'a [f64]);

impl WithSimd for Profiling<'_> {
    type Output = Profile;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Profile {
        let (vectors, tail) = S::as_simd_f64s(self.0);
        let big = simd.splat_f64s(TWO_52);
        let mut min = simd.splat_f64s(f64::INFINITY);
        let mut max = simd.splat_f64s(f64::NEG_INFINITY);
        let mut sum = simd.splat_f64s(0.0);
        let mut fraction = sum;
        for vector in vectors {
            // The processor's own prefetcher stops at the end of each page.
            prefetch_far(std::slice::from_ref(vector), 4096 / size_of::<S::f64s>());
            let value = *vector;
            min = simd.select_f64s(simd.less_than_f64s(value, min), value, min);
            max = simd.select_f64s(simd.greater_than_f64s(value, max), value, max);
            sum = simd.add_f64s(sum, value);
            let size = simd.and_f64s(value, simd.splat_f64s(f64::from_bits(u64::MAX >> 1)));
            let size = simd.select_f64s(simd.less_than_f64s(size, big), size, big);
            let rounded = simd.sub_f64s(simd.add_f64s(size, big), big);
            fraction = simd.or_f64s(fraction, simd.sub_f64s(size, rounded));
        }
        let mut profile = Profile {
            min: simd.reduce_min_f64s(min),
            max: simd.reduce_max_f64s(max),
            sum: simd.reduce_sum_f64s(sum),
            whole: bytemuck::cast_slice::<_, u64>(&[fraction]).iter().all(|&bits| bits == 0),
        };
        for &value in tail {
            let whole = !value.is_finite() || value == value.trunc();
            profile = profile.merge(Profile { min: value, max: value, sum: value, whole });
        }
        profile
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_matches_the_standard_library() {
        for step in -70_000..=70_000 {
            let x = f64::from(step) * 0.009_999_7;
            let mut found = [x, exp(x)];
            exp_all(&mut found[..1]);
            assert!(
                found.iter().all(|e| (e / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON),
                "at {x}"
            );
        }
    }

    #[test]
    fn ln_matches_the_standard_library() {
        for step in -70_000..=70_000 {
            for x in [f64::from(step) * 0.009_999_7, f64::from(step) * 1e-5].map(f64::exp) {
                assert!((ln(x) - x.ln()).abs() <= 2.0 * f64::EPSILON * x.ln().abs(), "at {x}");
            }
        }
        assert!([0.0, -1.0, 1e-310, f64::INFINITY, f64::NAN].into_iter().all(|x| ln(x).is_nan()));
    }

    #[test]
    fn profile_skips_nan_and_finds_a_fraction_anywhere() {
        for (_, arch) in levels() {
            for place in 3..21 {
                let mut values = vec![4.0; 21];
                values[..3].copy_from_slice(&[f64::NAN, -7.0, 1e300]);
                let profile = arch.dispatch(Profiling(&values));
                assert_eq!((profile.min, profile.max, profile.whole), (-7.0, 1e300, true));
                assert!(profile.sum.is_nan());
                values[place] = 1e-300;
                assert!(!arch.dispatch(Profiling(&values)).whole);
            }
        }
    }
}
