//! Scores of any numeric type as integers, whose sums do not depend on the order of addition.
//!
//! Integers and decimals are exact. Floating-point scores count in a power of two that all nodes agree
//! on: the finest that any of them needs, unless their total would then overflow.

use crate::tput::list::Score;
use crate::tput::wire::{Reader, Writer};
use crate::{Error, Result};

/// A node's scores add up to less than two to this power, so those of all nodes fit a [`Score`].
pub(super) const TOTAL_BITS: i32 = 120;
/// Makes every exponent positive on the wire.
const BIAS: i32 = 2048;

/// What a score of 1 is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scale {
    /// Ten to this power.
    Decimal(i32),
    /// Two to this power.
    Binary(i32),
}

impl Scale {
    /// The nearest double, or infinity.
    pub fn value(self, score: Score) -> f64 {
        match self {
            // Parsing rounds once, where a division would round a second time.
            Self::Decimal(exponent) => format!("{score}e{exponent}").parse().unwrap_or(f64::NAN),
            // In two steps, since the power itself may be too small or too large for a double.
            Self::Binary(exponent) => score as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2),
        }
    }

    pub fn write(self, out: &mut Writer) {
        let (Self::Decimal(exponent) | Self::Binary(exponent)) = self;
        out.number(matches!(self, Self::Binary(_)));
        write_exponent(exponent, out);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let binary = input.index(2)? == 1;
        read_exponent(input).map(if binary { Self::Binary } else { Self::Decimal })
    }
}

/// A finite, non-negative `value` in units of two to the `exponent`, to the nearest.
pub(super) fn binary_units(value: f64, exponent: i32) -> Score {
    let (mantissa, own_exponent) = decompose(value);
    let shift = own_exponent - exponent;
    if shift >= 0 {
        mantissa.saturating_mul(2u128.saturating_pow(shift.unsigned_abs()))
    } else {
        mantissa.checked_shr(shift.unsigned_abs() - 1).map_or(0, |halves| halves.div_ceil(2))
    }
}

/// The integers `m` and `e` for which the magnitude of `value` is `m * 2^e`.
fn decompose(value: f64) -> (Score, i32) {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let bits = value.abs().to_bits();
    let (field, fraction) = ((bits >> FRACTION_BITS) as i32, bits & ((1 << FRACTION_BITS) - 1));
    (Score::from(fraction | u64::from(field > 0) << FRACTION_BITS), field.max(1) - 1075)
}

/// The span of some floating-point scores.
#[derive(Clone, Copy, Debug)]
pub(super) struct Magnitudes {
    /// How many are not zero.
    count: u64,
    /// Each is a multiple of two to the `finest`, and less than two to the `above`.
    finest: i32,
    above: i32,
}

impl Magnitudes {
    pub const NONE: Self = Self { count: 0, finest: BIAS, above: -BIAS };

    pub fn with(self, value: f64) -> Self {
        let (mantissa, exponent) = decompose(value);
        let Some(highest_bit) = mantissa.checked_ilog2() else { return self };
        self.union(Self {
            count: 1,
            finest: exponent + mantissa.trailing_zeros() as i32,
            above: exponent + highest_bit as i32 + 1,
        })
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            count: self.count.saturating_add(other.count),
            finest: self.finest.min(other.finest),
            above: self.above.max(other.above),
        }
    }

    pub fn scale(self) -> Scale {
        Scale::Binary(self.exponent())
    }

    fn exponent(self) -> i32 {
        self.count.checked_ilog2().map_or(0, |bits| self.finest.max(self.above + bits as i32 + 1 - TOTAL_BITS))
    }

    /// Refuses a sum so far below the largest score that rounding to the scale may have spoilt it.
    pub fn check_precision(self, sum: Score) -> Result<()> {
        if self.exponent() <= self.finest || sum >= 1 << f64::MANTISSA_DIGITS {
            return Ok(());
        }
        let limit = self.scale().value(1 << f64::MANTISSA_DIGITS);
        Err(Error::Invalid(format!(
            "the scores span too wide a range to rank sums below {limit:.1e} exactly: ask for fewer items, or round the scores"
        )))
    }

    pub fn write(self, out: &mut Writer) {
        out.number(self.count);
        write_exponent(self.finest, out);
        write_exponent(self.above, out);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        Ok(Self { count: input.number()?, finest: read_exponent(input)?, above: read_exponent(input)? })
    }
}

fn write_exponent(exponent: i32, out: &mut Writer) {
    out.number((exponent + BIAS).unsigned_abs());
}

fn read_exponent(input: &mut Reader) -> Result<i32> {
    Ok(input.index(2 * BIAS as usize + 1)? as i32 - BIAS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(values: &[f64]) -> Result<f64> {
        let magnitudes = values.iter().fold(Magnitudes::NONE, |all, &value| all.with(value));
        let total = values.iter().map(|&value| binary_units(value, magnitudes.exponent())).sum();
        magnitudes.check_precision(total).map(|()| magnitudes.scale().value(total))
    }

    #[test]
    fn sums_of_doubles_are_rounded_once() {
        assert_eq!(sum(&[0.1; 10]).unwrap(), 1.0);
        assert_eq!(sum(&[1e16, 1.0, 1.0]).unwrap(), 1e16 + 2.0);
        assert_eq!(sum(&[5e-324, 5e-324, -0.0]).unwrap(), 1e-323);
        assert_eq!(sum(&[f64::MAX, 1e-300]).unwrap(), f64::MAX);
        assert_eq!(sum(&[0.0]).unwrap(), 0.0);
    }

    #[test]
    fn decimals_are_rounded_once() {
        assert_eq!(Scale::Decimal(-2).value(30), 0.3);
    }
}
