//! Weighted means that neither overflow nor cancel, however extreme the weights.

use std::ops::{Add, Mul};

use crate::numeric::simd::fours::{Four, fours};

/// `value` × exp(`scale`). Scales are multiples of [`Wide::UNIT`], so nearly always 0.
#[derive(Clone, Copy, Debug, Default, bytemuck::Zeroable)]
pub struct Wide {
    pub value: f64,
    pub scale: f64,
}

impl Wide {
    const UNIT: f64 = 128.0;

    /// The scale for numbers near exp(`log`).
    #[inline(always)]
    pub fn scale_for(log: f64) -> f64 {
        if log.abs() < Self::UNIT { 0.0 } else { (log / Self::UNIT).round() * Self::UNIT }
    }

    /// `numerator` divided by this.
    #[inline(always)]
    pub fn under(self, numerator: f64) -> Self {
        Self { value: numerator / self.value, scale: -self.scale }
    }

    /// The product with `other`, where that is of ordinary size.
    #[inline(always)]
    pub fn times(self, other: Self) -> f64 {
        let (value, scale) = (self.value * other.value, self.scale + other.scale);
        if scale == 0.0 || value == 0.0 { value } else { value * scale.exp() }
    }

    pub fn ln(self) -> f64 {
        self.value.ln() + self.scale
    }

    /// Both values on the larger of their scales, and that scale.
    #[inline(always)]
    fn aligned(self, other: Self) -> (f64, f64, f64) {
        if self.scale == other.scale || other.value == 0.0 {
            (self.value, other.value, self.scale)
        } else if self.value == 0.0 {
            (0.0, other.value, other.scale)
        } else {
            let scale = self.scale.max(other.scale);
            let on_scale = |number: Self| number.value * (number.scale - scale).exp();
            (on_scale(self), on_scale(other), scale)
        }
    }

    /// The sum with `other`, and the share of each in it.
    #[inline(always)]
    pub fn join(self, other: Self) -> (Self, Shares) {
        let (old, new, scale) = self.aligned(other);
        let value = old + new;
        let inverse = 1.0 / value;
        (Self { value, scale }, Shares { old: old * inverse, new: new * inverse })
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (a, b, scale) = self.aligned(other);
        Self { value: a + b, scale }
    }
}

impl Mul<f64> for Wide {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, scale: self.scale }
    }
}

/// Two parts of a whole. Both are kept, since 1 less the larger would lose the smaller's digits.
#[derive(Clone, Copy)]
pub struct Shares {
    pub old: f64,
    pub new: f64,
}

impl Shares {
    /// Writes `new − old` into `gap`, and replaces `old` by the mean of the two. All but `old` run
    /// on at least to the end of its padding.
    #[inline(always)]
    pub fn blend(self, old: &mut [Four], new: &[f64], gap: &mut [f64]) {
        let new = &new.as_chunks::<4>().0[..old.len()];
        let gap = &mut gap.as_chunks_mut::<4>().0[..old.len()];
        // Starting from the heavier keeps an outlier of no weight from rounding the other away.
        let from_new = self.new > 0.5;
        let step = if from_new { -self.old } else { self.new };
        for ((old, new), gap) in old.iter_mut().zip(new).zip(gap) {
            let difference: Four = std::array::from_fn(|i| new[i] - old[i]);
            let start = if from_new { *new } else { *old };
            *old = std::array::from_fn(|i| start[i] + step * difference[i]);
            *gap = difference;
            // Keeps the compiler from vectorising across fours, which is slower for so few.
            std::hint::black_box(());
        }
    }
}

/// A total weight, with the weighted mean of the rows that make it up.
pub struct Pool {
    pub weight: Wide,
    pub mean: Vec<Four>,
}

impl Pool {
    pub fn new(width: usize) -> Self {
        Self { weight: Wide::default(), mean: vec![[0.0; 4]; fours(width)] }
    }

    /// Adds a row, and writes its distance from the mean so far into `gap`.
    #[inline(always)]
    pub fn add(&mut self, weight: Wide, row: &[f64], gap: &mut [f64]) {
        let shares;
        (self.weight, shares) = self.weight.join(weight);
        shares.blend(&mut self.mean, row, gap);
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        self.mean.as_flattened()
    }
}
