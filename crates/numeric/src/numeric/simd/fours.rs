//! Arithmetic on four numbers at a time, for rows so short that wider vectors would be mostly
//! padding, and the kernels on such rows that several estimators share.

use super::prefetch_far;

/// Short rows are padded to whole fours, so that their loops need no scalar tail.
pub type Four = [f64; 4];

/// The fours that hold `width` numbers. The padding has whatever follows the row.
pub fn fours(width: usize) -> usize {
    width.div_ceil(4)
}

/// The first four of some values.
#[inline(always)]
pub fn four(values: &[f64]) -> Four {
    *values.first_chunk().expect("rows are followed by slack")
}

/// `sum += factor * row`, where `row` runs on at least to the end of the padding.
#[inline(always)]
pub fn add_row(sum: &mut [Four], factor: f64, row: &[f64]) {
    let row = &row.as_chunks::<4>().0[..sum.len()];
    for (sum, row) in sum.iter_mut().zip(row) {
        *sum = std::array::from_fn(|i| sum[i] + factor * row[i]);
        // Keeps the compiler from vectorising across fours, which is slower for so few.
        std::hint::black_box(());
    }
}

/// The same in a kernel of [`by_fours`].
#[inline(always)]
pub fn add_row_by(lanes: impl Lanes, sum: &mut [Four], factor: f64, row: &[f64]) {
    let row = &row[..4 * sum.len()];
    for (j, sum) in sum.iter_mut().enumerate() {
        *sum = lanes.mul_add([factor; 4], four(&row[4 * j..]), *sum);
    }
}

/// An instruction set, which [`by_fours`] chooses.
pub trait Lanes: Copy {
    fn add(self, a: Four, b: Four) -> Four;
    fn sub(self, a: Four, b: Four) -> Four;
    fn mul(self, a: Four, b: Four) -> Four;
    /// a·b + c.
    fn mul_add(self, a: Four, b: Four, c: Four) -> Four;
    /// The bits that are also in `mask`.
    fn and(self, a: Four, mask: u64) -> Four;
    fn transpose(self, rows: [Four; 4]) -> [Four; 4];
}

/// Plain loops, for the compiler to vectorise.
#[derive(Clone, Copy)]
pub struct Portable;

impl Lanes for Portable {
    #[inline(always)]
    fn add(self, a: Four, b: Four) -> Four {
        std::array::from_fn(|i| a[i] + b[i])
    }

    #[inline(always)]
    fn sub(self, a: Four, b: Four) -> Four {
        std::array::from_fn(|i| a[i] - b[i])
    }

    #[inline(always)]
    fn mul(self, a: Four, b: Four) -> Four {
        std::array::from_fn(|i| a[i] * b[i])
    }

    #[inline(always)]
    fn mul_add(self, a: Four, b: Four, c: Four) -> Four {
        self.add(self.mul(a, b), c)
    }

    #[inline(always)]
    fn and(self, a: Four, mask: u64) -> Four {
        a.map(|a| f64::from_bits(a.to_bits() & mask))
    }

    #[inline(always)]
    fn transpose(self, rows: [Four; 4]) -> [Four; 4] {
        std::array::from_fn(|i| rows.map(|row| row[i]))
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use bytemuck::cast;
    use pulp::x86::V3;

    use super::{Four, Lanes};

    impl Lanes for V3 {
        #[inline(always)]
        fn add(self, a: Four, b: Four) -> Four {
            cast(self.avx._mm256_add_pd(cast(a), cast(b)))
        }

        #[inline(always)]
        fn sub(self, a: Four, b: Four) -> Four {
            cast(self.avx._mm256_sub_pd(cast(a), cast(b)))
        }

        #[inline(always)]
        fn mul(self, a: Four, b: Four) -> Four {
            cast(self.avx._mm256_mul_pd(cast(a), cast(b)))
        }

        #[inline(always)]
        fn mul_add(self, a: Four, b: Four, c: Four) -> Four {
            cast(self.fma._mm256_fmadd_pd(cast(a), cast(b), cast(c)))
        }

        #[inline(always)]
        fn and(self, a: Four, mask: u64) -> Four {
            cast(self.avx._mm256_and_pd(cast(a), cast([mask; 4])))
        }

        #[inline(always)]
        fn transpose(self, [a, b, c, d]: [Four; 4]) -> [Four; 4] {
            let (avx, a, b, c, d) = (self.avx, cast(a), cast(b), cast(c), cast(d));
            let (even_ab, odd_ab) = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b));
            let (even_cd, odd_cd) = (avx._mm256_unpacklo_pd(c, d), avx._mm256_unpackhi_pd(c, d));
            [
                cast(avx._mm256_permute2f128_pd::<0x20>(even_ab, even_cd)),
                cast(avx._mm256_permute2f128_pd::<0x20>(odd_ab, odd_cd)),
                cast(avx._mm256_permute2f128_pd::<0x31>(even_ab, even_cd)),
                cast(avx._mm256_permute2f128_pd::<0x31>(odd_ab, odd_cd)),
            ]
        }
    }

    /// AVX2, if the level in use has it.
    #[inline(always)]
    pub fn in_use() -> Option<V3> {
        match super::super::LEVEL.1 {
            pulp::Arch::V3(simd) => Some(simd),
            pulp::Arch::V4(simd) => Some(*simd),
            _ => None,
        }
    }

    /// See [`super::super::dispatch_once`] for the bound.
    #[inline(always)]
    pub fn run<R>(simd: V3, kernel: impl FnOnce() -> R) -> R {
        simd.vectorize(kernel)
    }
}

#[cfg(target_arch = "x86_64")]
pub use avx2::{in_use as avx2_in_use, run as run_on_avx2};

/// Runs a block with a `stride` that the compiler knows, if it is one of those listed.
#[macro_export]
macro_rules! with_known {
    ($stride:ident in [$($known:literal),*] => $body:expr) => {
        match $stride {
            $($known => {
                let $stride: usize = $known;
                $body
            })*
            _ => $body,
        }
    };
}
pub use crate::with_known;

/// Compiles a block for each kind of [`Lanes`], and runs it with the best. As with `vectorised`,
/// whatever it calls must be `#[inline(always)]`. The block takes what it names by value, which
/// lets the compiler keep that in registers.
#[cfg(target_arch = "x86_64")]
#[macro_export]
macro_rules! by_fours {
    (|$lanes:ident| $body:expr) => {
        if let Some($lanes) = $crate::numeric::simd::fours::avx2_in_use() {
            $crate::numeric::simd::fours::run_on_avx2(
                $lanes,
                #[inline(always)]
                move || $body,
            )
        } else {
            let $lanes = $crate::numeric::simd::fours::Portable;
            $body
        }
    };
}
#[cfg(not(target_arch = "x86_64"))]
#[macro_export]
macro_rules! by_fours {
    (|$lanes:ident| $body:expr) => {{
        let $lanes = $crate::numeric::simd::fours::Portable;
        $body
    }};
}
pub use crate::by_fours;

/// Writes four columns, less their centres, into the first four places of rows that lie `stride`
/// apart. With a stride under four, each row overwrites what the one before it spilt.
///
/// As much again of each column is fetched meanwhile, since the next block will want it.
pub fn interleave(columns: [&[f64]; 4], centres: Four, stride: usize, out: &mut [f64]) {
    let len = columns[0].len();
    let [a, b, c, d] = columns.map(|column| column[..len].as_chunks::<8>().0);
    let rows = &mut *out;
    by_fours!(|lanes| for (i, (((a, b), c), d)) in a.iter().zip(b).zip(c).zip(d).enumerate() {
        let out = &mut rows[8 * i * stride..];
        assert!(stride <= u32::MAX as usize && out.len() >= 7 * stride + 4);
        for column in [a, b, c, d] {
            prefetch_far(column, len);
        }
        for half in [0, 4] {
            let fours = [four(&a[half..]), four(&b[half..]), four(&c[half..]), four(&d[half..])];
            for (k, row) in (half..half + 4).zip(lanes.transpose(fours)) {
                out[k * stride..k * stride + 4].copy_from_slice(&lanes.sub(row, centres));
            }
        }
    });
    for row in len / 8 * 8..len {
        let centred: Four = std::array::from_fn(|j| columns[j][row] - centres[j]);
        out[row * stride..][..4].copy_from_slice(&centred);
    }
}

/// Σ w·(x − centre). As much again of the column is fetched meanwhile.
pub fn centred_dot(column: &[f64], centre: f64, weights: &[f64]) -> f64 {
    let ((x, last), (w, last_weights)) = (column.as_chunks::<16>(), weights.as_chunks::<16>());
    let sums = by_fours!(|lanes| {
        let mut sums = [[0.0; 4]; 4];
        for (x, w) in x.iter().zip(w) {
            prefetch_far(x, column.len());
            prefetch_far(x, column.len() + 8);
            for (k, sum) in sums.iter_mut().enumerate() {
                let centred = lanes.sub(four(&x[4 * k..]), [centre; 4]);
                *sum = lanes.mul_add(centred, four(&w[4 * k..]), *sum);
            }
        }
        sums
    });
    let last = last.iter().zip(last_weights).map(|(x, w)| (x - centre) * w);
    sums.into_iter().flatten().chain(last).sum()
}

/// Writes the product of each row with `factors`. The rows are as long as that, finite, and lie one
/// after another with slack after the last.
pub fn dot_rows(rows: &[f64], factors: &[f64], out: &mut [f64]) {
    // A length that the compiler knows turns the loop over it into straight code.
    by_fours!(|lanes| match fours(factors.len()) {
        0 => out.fill(0.0),
        1 => dot_padded(lanes, rows, factors, 1, out),
        2 => dot_padded(lanes, rows, factors, 2, out),
        3 => dot_padded(lanes, rows, factors, 3, out),
        len => dot_padded(lanes, rows, factors, len, out),
    });
}

#[inline(always)]
fn dot_padded(lanes: impl Lanes, rows: &[f64], factors: &[f64], len: usize, out: &mut [f64]) {
    let (width, (whole, rest)) = (factors.len(), factors.split_at(4 * (len - 1)));
    let last: Four = std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0.0));
    let (whole, (together, alone)) =
        (&whole.as_chunks::<4>().0[..len - 1], out.as_chunks_mut::<4>());
    let mut rest = rows;
    for out in together {
        // Rows that are too many for the nearest caches come from memory in order.
        for line in 0..2 * len {
            prefetch_far(rest, 64 * width + 8 * line);
        }
        let mut sums = [[0.0; 4]; 4];
        for sum in &mut sums {
            *sum = dot_one(lanes, rest, whole, last);
            rest = &rest[width..];
        }
        let [a, b, c, d] = lanes.transpose(sums);
        *out = lanes.add(lanes.add(a, c), lanes.add(b, d));
    }
    for out in alone {
        let [a, b, c, d] = dot_one(lanes, rest, whole, last);
        (*out, rest) = ((a + c) + (b + d), &rest[width..]);
    }
}

#[inline(always)]
fn dot_one(lanes: impl Lanes, row: &[f64], whole: &[Four], last: Four) -> Four {
    let (row, end) = row[..4 * whole.len() + 4].split_at(4 * whole.len());
    let mut sum = lanes.mul(four(end), last);
    for (&x, &factors) in row.as_chunks::<4>().0.iter().zip(whole) {
        sum = lanes.mul_add(x, factors, sum);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_rows_give_the_plain_products() {
        let mut random = fastrand::Rng::with_seed(3);
        for (width, len) in (1..14).flat_map(|width| [1, 4, 11].map(|len| (width, len))) {
            let mut draw = |len| (0..len).map(|_| f64::from(random.i8(..))).collect::<Vec<_>>();
            let (factors, columns) =
                (draw(width), (0..width).map(|_| draw(len)).collect::<Vec<_>>());
            let (mut rows, mut found) = (vec![9.0; len * width + 4], vec![0.0; len]);
            for first in (0..width).step_by(4).rev() {
                let some = std::array::from_fn(|j| &columns[(first + j).min(width - 1)][..]);
                interleave(some, [1.0; 4], width, &mut rows[first..]);
            }
            dot_rows(&rows, &factors, &mut found);
            let plain =
                |i: usize| (0..width).map(|j| (columns[j][i] - 1.0) * factors[j]).sum::<f64>();
            assert!((0..len).map(plain).eq(found));
        }
    }
}
