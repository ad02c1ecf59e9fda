//! True distances from a query, and what makes a list of floats no vector.

use std::fmt;

use simsimd::SpatialSimilarity;

use crate::columns::Vector;
use crate::schema::Metric;
use crate::simd::widest;
use crate::{Error, Result};

/// Sums of 32-bit floats outside this range may have lost their digits, and are done again in 64 bits.
const SAFE_SUMS: std::ops::Range<f64> = 1e-25..1e35;

/// Why a list of floats cannot be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Length { found: usize, expected: usize },
    Empty,
    NotFinite,
    NullItem,
}

impl fmt::Display for Flaw {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Length { found, expected } => write!(out, "has the length {found}, where {expected} is expected"),
            Self::Empty => out.write_str("is empty"),
            Self::NotFinite => out.write_str("holds NaN or an infinity"),
            Self::NullItem => out.write_str("holds a NULL"),
        }
    }
}

/// How many numbers a vector has, unless one is NULL.
pub(crate) fn length_of(vector: Vector) -> Option<usize> {
    match vector {
        Vector::Half(values) => Some(values.len()),
        Vector::Single(values) => Some(values.len()),
        Vector::Double(values) => Some(values.len()),
        Vector::WithNull => None,
    }
}

/// What keeps `vector` from being one of `expected` dimensions.
pub(crate) fn flaw_of(vector: Vector, expected: usize) -> Option<Flaw> {
    let is_finite = || match vector {
        Vector::Half(values) => values.iter().fold(true, |all, bits| all & (bits & 0x7c00 != 0x7c00)),
        Vector::Single(values) => values.iter().fold(true, |all, value| all & value.is_finite()),
        Vector::Double(values) => values.iter().fold(true, |all, value| all & value.is_finite()),
        Vector::WithNull => false,
    };
    match length_of(vector) {
        None => Some(Flaw::NullItem),
        Some(0) => Some(Flaw::Empty),
        Some(found) if found != expected => Some(Flaw::Length { found, expected }),
        Some(_) => (!is_finite()).then_some(Flaw::NotFinite),
    }
}

/// Fills `out` with the numbers of `vector`, as far as both go.
#[inline(always)]
pub(super) fn widen(vector: Vector, out: &mut [f64]) {
    match vector {
        Vector::Half(values) => out.iter_mut().zip(values).for_each(|(out, &bits)| *out = from_half(bits).into()),
        Vector::Single(values) => out.iter_mut().zip(values).for_each(|(out, &value)| *out = value.into()),
        Vector::Double(values) => out.iter_mut().zip(values).for_each(|(out, &value)| *out = value),
        Vector::WithNull => {}
    }
}

/// Has no branch, so that a loop of it is vectorised.
#[inline(always)]
fn from_half(bits: u16) -> f32 {
    let (sign, rest) = (u32::from(bits & 0x8000) << 16, u32::from(bits & 0x7fff));
    let normal = (rest << 13) + if rest >= 0x7c00 { 224 << 23 } else { 112 << 23 };
    let subnormal = (rest as i32 as f32 / (1 << 24) as f32).to_bits();
    f32::from_bits(sign | if rest < 0x400 { subnormal } else { normal })
}

/// Measures vectors against one query. A thread needs a clone of its own.
#[derive(Clone, Debug)]
pub(crate) struct Distance {
    metric: Metric,
    double: Operands<f64>,
    single: Operands<f32>,
}

/// The query at one precision, and room for a row that has to be converted to it.
#[derive(Clone, Debug)]
struct Operands<T> {
    query: Vec<T>,
    squared_norm: f64,
    row: Vec<T>,
}

impl<T: SpatialSimilarity + Clone> Operands<T> {
    fn new(query: Vec<T>) -> Self {
        Self { squared_norm: T::dot(&query, &query).unwrap_or(f64::NAN), row: query.clone(), query }
    }

    /// The distance to `row`, which has the query's length, and whether its sums were all safe at 32 bits.
    #[inline]
    fn measure(&self, metric: Metric, row: &[T]) -> (f64, bool) {
        let dot = |left, right| T::dot(left, right).unwrap_or(f64::NAN);
        match metric {
            Metric::L2 => {
                let squared = T::l2sq(&self.query, row).unwrap_or(f64::NAN);
                (squared.sqrt(), SAFE_SUMS.contains(&squared))
            }
            Metric::Dot => {
                let product = dot(&self.query, row);
                (0.0 - product, SAFE_SUMS.contains(&product.abs()))
            }
            Metric::Cosine => {
                let (product, squared) = (dot(&self.query, row), dot(row, row));
                let norms = (squared * self.squared_norm).sqrt();
                let distance = if norms == 0.0 { 1.0 } else { (1.0 - product / norms).clamp(0.0, 2.0) };
                (distance, SAFE_SUMS.contains(&squared) && SAFE_SUMS.contains(&self.squared_norm))
            }
        }
    }
}

impl Distance {
    /// For a column that is not of doubles the query is rounded to 32 bits, so that a row is at 0 from what was written.
    pub fn new(metric: Metric, query: &[f64], of_doubles: bool) -> Result<Self> {
        if let Some(flaw) = flaw_of(Vector::Double(query), query.len()) {
            return Err(Error::Invalid(format!("the query's vector {flaw}")));
        }
        let single = Operands::new(query.iter().map(|&value| value as f32).collect());
        let kept =
            |(&given, &rounded): (&f64, &f32)| if of_doubles || !rounded.is_normal() { given } else { rounded.into() };
        Ok(Self { metric, double: Operands::new(query.iter().zip(&single.query).map(kept).collect()), single })
    }

    pub fn metric(&self) -> Metric {
        self.metric
    }

    pub fn query(&self) -> &[f64] {
        &self.double.query
    }

    /// Vectors of 16 and 32 bits are measured at 32, and those of 64 at 64.
    #[inline]
    pub fn to(&mut self, vector: Vector) -> Result<f64, Flaw> {
        let (distance, is_safe) = match vector {
            Vector::Single(row) if row.len() == self.single.query.len() => self.quickly(row),
            Vector::Half(row) if row.len() == self.single.query.len() => {
                widest(
                    #[inline(always)]
                    || self.single.row.iter_mut().zip(row).for_each(|(out, &bits)| *out = from_half(bits)),
                );
                self.quickly(&self.single.row)
            }
            Vector::Double(row) if row.len() == self.double.query.len() => self.double.measure(self.metric, row),
            _ => (f64::NAN, false),
        };
        if is_safe { Ok(distance) } else { self.with_care(vector) }
    }

    /// A cosine in one pass. The library answers 0 or 1 for zeros, NaN and overflow, so those are not to be trusted.
    #[inline]
    fn quickly(&self, row: &[f32]) -> (f64, bool) {
        if self.metric != Metric::Cosine {
            return self.single.measure(self.metric, row);
        }
        let distance = SpatialSimilarity::cos(&self.single.query, row).unwrap_or(f64::NAN);
        let is_plain = (1e-5..2.0 - 1e-5).contains(&distance) && distance != 1.0;
        (distance, is_plain && SAFE_SUMS.contains(&self.single.squared_norm))
    }

    #[cold]
    fn with_care(&mut self, vector: Vector) -> Result<f64, Flaw> {
        flaw_of(vector, self.double.query.len()).map_or(Ok(()), Err)?;
        widen(vector, &mut self.double.row);
        // Only squares beyond the range of 64 bits come to NaN.
        let distance = self.double.measure(self.metric, &self.double.row).0;
        Ok(if distance.is_nan() { f64::INFINITY } else { distance })
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::types::{ArrowPrimitiveType, Float16Type};

    use super::*;

    #[test]
    fn every_half_float_keeps_its_value() {
        for bits in 0..=u16::MAX {
            let (own, expected) =
                (from_half(bits), <Float16Type as ArrowPrimitiveType>::Native::from_bits(bits).to_f32());
            assert!(own.to_bits() == expected.to_bits() || own.is_nan() && expected.is_nan(), "{bits:x}");
        }
    }

    #[test]
    fn numbers_whose_squares_leave_32_bits_are_measured_all_the_same() {
        for unit in [1e-30, 1.0, 1e30] {
            let (query, row) = ([3.0 * unit, 0.0], [3.0 * unit as f32, 4.0 * unit as f32]);
            for (metric, expected) in
                [(Metric::Cosine, 0.4), (Metric::L2, 4.0 * unit), (Metric::Dot, -9.0 * unit * unit)]
            {
                let found = Distance::new(metric, &query, false).unwrap().to(Vector::Single(&row)).unwrap();
                assert!((found / expected - 1.0).abs() < 1e-6, "{metric} at {unit}: {found}");
            }
        }
    }

    #[test]
    fn a_row_is_at_no_distance_from_the_doubles_that_it_was_rounded_from() {
        for metric in [Metric::Cosine, Metric::L2] {
            let mut distance = Distance::new(metric, &[0.1, 0.7, -0.3], false).unwrap();
            assert_eq!(distance.to(Vector::Single(&[0.1, 0.7, -0.3])), Ok(0.0), "{metric}");
        }
    }
}
