//! Masses as whole digits in a large base. Sums of one digit are exact, so that a difference of
//! sums is too: no pairs give exactly 0, and a heavy row leaves no trace among light ones.

/// One place of the base.
#[derive(Clone, Copy)]
pub struct Digit {
    /// The binary exponent of the place.
    exponent: i32,
    bits: u32,
}

impl Digit {
    /// The places that make up all `masses` exactly. A place's digits sum to less than 2⁶².
    pub fn all(masses: &[f64]) -> impl Iterator<Item = Self> + use<> {
        let (mut lowest, mut highest) = (i32::MAX, i32::MIN);
        for (mantissa, exponent) in masses.iter().filter(|&&mass| mass > 0.0).map(|&m| decode(m)) {
            lowest = lowest.min(exponent + mantissa.trailing_zeros() as i32);
            highest = highest.max(exponent + mantissa.ilog2() as i32);
        }
        let bits = 61 - masses.len().max(1).ilog2();
        (lowest..=highest).step_by(bits as usize).map(move |exponent| Self { exponent, bits })
    }

    /// What a 1 in this place stands for.
    pub fn unit(self) -> f64 {
        libm::ldexp(1.0, self.exponent)
    }

    #[inline(always)]
    pub fn of(self, mass: f64) -> i64 {
        let (mantissa, exponent) = decode(mass);
        let shift = exponent - self.exponent;
        let (up, down) = (shift.max(0) as u32, (-shift).max(0) as u32);
        (mantissa.unbounded_shl(up).unbounded_shr(down) & ((1 << self.bits) - 1)) as i64
    }
}

/// The whole m and e for which a non-negative `value` is m × 2ᵉ.
#[inline(always)]
fn decode(value: f64) -> (u64, i32) {
    let (biased, fraction) = ((value.to_bits() >> 52) as i32, value.to_bits() & ((1 << 52) - 1));
    (fraction | u64::from(biased > 0) << 52, biased.max(1) - 1075)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_add_up_to_each_mass() {
        let masses = [0.0, 5e-324, 1e-300, 0.1, 1.0, 3.0, 1e17, f64::MAX];
        for mass in masses {
            let parts = Digit::all(&masses).map(|digit| digit.of(mass) as f64 * digit.unit());
            assert_eq!(parts.sum::<f64>(), mass);
        }
        assert_eq!(Digit::all(&[1.0, 3e9, 7.0]).count(), 1);
        assert_eq!(Digit::all(&[0.0]).count(), 0);
    }
}
