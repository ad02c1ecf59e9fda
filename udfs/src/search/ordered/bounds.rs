//! Intervals of finite numbers.
//!
//! DataFusion's own have no logarithm, `CASE` or NULL, which boosts are made of, and do not rule out NaN.

use broadhead_engine::scalar::{Value, ZoneMap};
use datafusion::arrow::datatypes::DataType;

/// Below this, every whole number is a float.
const EXACT_INTEGERS: f64 = (1u64 << 52) as f64;

/// An expression's values are NULL or lie in `least..=most`, and none is NaN. `None` stands for any value at all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bounds {
    pub least: f64,
    pub most: f64,
    pub may_be_null: bool,
}

impl Bounds {
    /// The least bounds that hold all of `values`, if those are finite.
    pub fn around<const N: usize>(values: [f64; N], may_be_null: bool) -> Option<Self> {
        let (least, most) = (values.into_iter().reduce(f64::min)?, values.into_iter().reduce(f64::max)?);
        values.iter().all(|value| value.is_finite()).then_some(Self { least, most, may_be_null })
    }

    /// For the values of a page.
    pub fn of_zone(zone: &ZoneMap, data_type: &DataType) -> Option<Self> {
        match (&zone.values.start, &zone.values.end) {
            (Value::End, _) => Self::around([0.0], true),
            (least, Value::Number(end)) => {
                let ends = [number(least, data_type)?, number(&Value::Number(end - 1), data_type)?];
                Self::around(ends, zone.nulls > 0)?.as_type(data_type)
            }
            _ => None,
        }
    }

    /// For a function that only rises or only falls within these bounds.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Option<Self> {
        Self::around([self.least, self.most].map(function), self.may_be_null)
    }

    /// For a function that, with either argument fixed, only rises or only falls.
    pub fn corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Option<Self> {
        let corners =
            [(self.least, other.least), (self.least, other.most), (self.most, other.least), (self.most, other.most)];
        Self::around(corners.map(|(a, b)| function(a, b)), self.may_be_null || other.may_be_null)
    }

    pub fn union(self, other: Self) -> Self {
        let may_be_null = self.may_be_null || other.may_be_null;
        Self { least: self.least.min(other.least), most: self.most.max(other.most), may_be_null }
    }

    pub fn holds_zero(self) -> bool {
        self.least <= 0.0 && 0.0 <= self.most
    }

    /// Wider by a `share` of each end, which covers an error of rounding.
    pub fn loosened(self, share: f64) -> Option<Self> {
        Self::around([self.least - self.least.abs() * share, self.most + self.most.abs() * share], self.may_be_null)
    }

    /// For a result that is then rounded to `data_type`. None if it may overflow, since integers wrap around.
    pub fn as_type(self, data_type: &DataType) -> Option<Self> {
        let within =
            |bounds: Self, least: f64, end: f64| (least <= bounds.least && bounds.most < end).then_some(bounds);
        match data_type {
            DataType::Float64 => Some(self),
            DataType::Float32 => self.loosened(1e-6)?.map(|value| f64::from(value as f32)),
            DataType::Decimal128(..) => self.loosened(1e-14),
            _ if data_type.is_integer() || is_count_of_time(data_type) => {
                let is_exact = self.least.abs().max(self.most.abs()) < EXACT_INTEGERS;
                let own = if is_exact { self } else { self.loosened(1e-14)? };
                let own = Self { least: own.least.floor(), most: own.most.ceil(), ..own };
                let values = 2f64.powi(8 * data_type.primitive_width()? as i32);
                if data_type.is_unsigned_integer() {
                    within(own, 0.0, values)
                } else {
                    within(own, -values / 2.0, values / 2.0)
                }
            }
            _ => None,
        }
    }
}

pub(super) fn is_count_of_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) | DataType::Duration(_))
}

/// A value of `data_type` as a float. A greater value never gives a smaller one.
pub(super) fn number(value: &Value, data_type: &DataType) -> Option<f64> {
    match (value, data_type) {
        (_, DataType::Float32 | DataType::Float64) => value.to_float(),
        (Value::Number(digits), DataType::Decimal128(_, scale)) => Some(*digits as f64 / 10f64.powi(i32::from(*scale))),
        (Value::Number(whole), _) if data_type.is_integer() || is_count_of_time(data_type) => Some(*whole as f64),
        _ => None,
    }
}
