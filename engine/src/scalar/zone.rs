//! Zone maps: the range of each page's values, by which a condition can pass over the page.

use std::ops::Range;

use arrow_array::Array;
use serde::{Deserialize, Serialize};

use super::value::for_each_value;
use super::{Value, is_ordered};

/// Of a longer string only so much is kept.
const LONGEST_BOUND: usize = 24;

/// What is known of some values of a column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ZoneMap {
    /// How many are NULL.
    pub nulls: u32,
    /// All others lie in this range. For numbers it is the least such range.
    pub values: Range<Value>,
}

/// Consecutive rows of a snapshot, deleted ones included, and what is known of their values in one column.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone {
    /// The rows.
    pub rows: Range<u32>,
    /// Their values.
    pub map: ZoneMap,
}

impl ZoneMap {
    /// For `nulls` values that are all NULL.
    pub(crate) fn of_nulls(nulls: u32) -> Self {
        Self { nulls, values: Value::End..Value::End }
    }

    /// For an array of a plain type.
    pub(crate) fn of(array: &dyn Array) -> Self {
        let nulls = array.logical_null_count() as u32;
        if !is_ordered(array.data_type()) {
            return Self { nulls, values: Value::START..Value::End };
        }
        let (mut least, mut greatest) = (Value::End, Value::Number(i128::MIN));
        for_each_value(array, |_, value| (least, greatest) = (least.min(value), greatest.max(value)));
        let start = match least {
            Value::End => return Self::of_nulls(nulls),
            Value::Bytes(bytes) => Value::Bytes(bytes[..bytes.len().min(LONGEST_BOUND)].to_vec()),
            number => number.to_owned(),
        };
        let end = match greatest {
            Value::Bytes(bytes) if bytes.len() > LONGEST_BOUND => Value::after_prefix(&bytes[..LONGEST_BOUND]),
            whole => whole.to_owned().successor(),
        };
        Self { nulls, values: start..end }
    }
}
