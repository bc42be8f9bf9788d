//! One row's log-likelihood, with its derivatives as each of its z goes to z (1 + stretch) + shift.
//!
//! That map is linear in 1/σ and β/σ, in which the likelihood is concave unless entry is delayed.

use crate::distribution::standard::{Point, Standard};
use crate::numeric::simd::vectorised;

#[derive(Clone, Copy, Default)]
pub struct Term {
    pub value: f64,
    /// By shift and by stretch.
    pub gradient: [f64; 2],
    /// The negated second derivatives: by shift twice, by both, and by stretch twice.
    pub information: [f64; 3],
}

/// An interval that holds less than this share of its tail is integrated, not differenced.
const NARROW: f64 = 1e-3;

impl Term {
    #[inline(always)]
    fn of(point: Point, z: f64) -> Self {
        let Point { value, slope, bend } = point;
        Self { value, gradient: [slope, slope * z], information: [bend, bend * z, bend * z * z] }
    }

    /// Adds `factor` times `other`.
    #[inline(always)]
    pub fn plus(self, factor: f64, other: Self) -> Self {
        let ([a, b], [c, d, e]) = (self.gradient, self.information);
        let ([f, g], [h, i, j]) = (other.gradient, other.information);
        Self {
            value: self.value + factor * other.value,
            gradient: [a + factor * f, b + factor * g],
            information: [c + factor * h, d + factor * i, e + factor * j],
        }
    }

    /// The logarithm of a length on the axis of z: it stretches, but does not shift.
    #[inline(always)]
    fn log_length(log: f64) -> Self {
        Self { value: log, gradient: [0.0, 1.0], information: [0.0, 0.0, 1.0] }
    }

    /// A function of this term, from the function's value and derivatives there.
    fn through(self, outer: Point) -> Self {
        let [a, b] = self.gradient;
        let squares = Self { information: [a * a, a * b, b * b], ..Self::default() };
        let inner = Self::default().plus(outer.slope, self).plus(outer.bend, squares);
        Self { value: outer.value, ..inner }
    }

    /// An event or a censoring at z. `log_slope` is ln(dz/dt), which turns the density of z into
    /// that of t.
    #[inline(always)]
    pub fn ending<S: Standard>(z: f64, event: bool, log_slope: f64) -> Self {
        let jacobian = if event { Self::log_length(log_slope) } else { Self::default() };
        Self::of(S::log_ending(z, event), z).plus(1.0, jacobian)
    }

    /// An event after z.
    #[inline(always)]
    pub fn after<S: Standard>(z: f64) -> Self {
        Self::of(S::log_survival(z), z)
    }

    /// An event at or before z.
    pub fn before<S: Standard>(z: f64) -> Self {
        Self::of(S::log_distribution(z), z)
    }

    /// An event in (`lower`, `lower` + `width`], less the term `entered`. That is taken off first,
    /// since it is often the survival at `lower` itself, and may dwarf the rest.
    pub fn within<S: Standard>(lower: f64, width: f64, entered: Self) -> Self {
        let upper = lower + width;
        let (whole, beyond) = match lower + upper > 0.0 {
            true => (Self::after::<S>(lower), Self::after::<S>(upper)),
            false => (Self::before::<S>(upper), Self::before::<S>(lower)),
        };
        let gap = whole.plus(-1.0, beyond);
        if gap.value < NARROW {
            return Self::narrow::<S>(lower + width / 2.0, width).plus(-1.0, entered);
        }
        let whole = whole.plus(-1.0, entered);
        if gap.value > 700.0 {
            return whole;
        }
        // The interval holds the share 1 − exp(−gap) of the whole tail.
        let odds = gap.value.exp_m1().recip();
        let share = Point { value: -odds.ln_1p(), slope: odds, bend: odds * (1.0 + odds) };
        whole.plus(1.0, gap.through(share))
    }

    /// The two-point Gauss rule, whose relative error is about `NARROW`⁴/4320.
    fn narrow<S: Standard>(middle: f64, width: f64) -> Self {
        let node = width / 12f64.sqrt();
        let [left, right] =
            [middle - node, middle + node].map(|z| Self::of(S::log_ending(z, true), z));
        let gap = right.plus(-1.0, left);
        let ratio = gap.value.exp();
        let share = ratio / (1.0 + ratio);
        let both = Point { value: ratio.ln_1p(), slope: share, bend: share * (share - 1.0) };
        left.plus(1.0, gap.through(both)).plus(1.0, Self::log_length((width / 2.0).ln()))
    }
}

/// The terms of a block of rows, with an array for each of a term's six numbers.
#[derive(Default)]
pub struct Terms(pub [Vec<f64>; 6]);

impl Terms {
    pub fn resize(&mut self, len: usize) {
        self.0.iter_mut().for_each(|values| values.resize(len, 0.0));
    }

    #[inline(always)]
    pub fn fill(&mut self, term: impl Fn(usize) -> Term) {
        self.update(
            #[inline(always)]
            move |i, _| term(i),
        );
    }

    #[inline(always)]
    pub fn update(&mut self, change: impl Fn(usize, Term) -> Term) {
        let [a, b, c, d, e, f] = &mut self.0;
        vectorised!(update(a, b, c, d, e, f, change));
    }

    pub fn scale(&mut self, mass: &[f64]) {
        vectorised!(for values in &mut self.0 {
            values.iter_mut().zip(mass).for_each(|(value, mass)| *value *= mass);
        });
    }

    pub fn add_to(&self, totals: &mut [f64; 6]) {
        vectorised!(for (total, values) in totals.iter_mut().zip(&self.0) {
            let (chunks, rest) = values.as_chunks::<16>();
            let mut lanes = [0.0; 16];
            for chunk in chunks {
                lanes.iter_mut().zip(chunk).for_each(|(lane, value)| *lane += value);
            }
            *total += lanes.iter().chain(rest).sum::<f64>();
        });
    }
}

/// The arrays are separate arguments, which tells the compiler that they do not overlap.
#[inline(always)]
fn update(
    a: &mut [f64],
    b: &mut [f64],
    c: &mut [f64],
    d: &mut [f64],
    e: &mut [f64],
    f: &mut [f64],
    change: impl Fn(usize, Term) -> Term,
) {
    let len = a.len();
    let (b, c, d, e, f) =
        (&mut b[..len], &mut c[..len], &mut d[..len], &mut e[..len], &mut f[..len]);
    for i in 0..len {
        let old = Term { value: a[i], gradient: [b[i], c[i]], information: [d[i], e[i], f[i]] };
        Term { value: a[i], gradient: [b[i], c[i]], information: [d[i], e[i], f[i]] } =
            change(i, old);
    }
}
