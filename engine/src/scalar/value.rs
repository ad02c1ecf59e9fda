//! A column's values, in the order in which SQL compares them.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ArrowNativeType;
use arrow_schema::DataType;
use serde::{Deserialize, Serialize};

use crate::schema::{convert, is_ordered, plain_type};

/// A value that is not NULL. Only values of one type are compared with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Value<B = Vec<u8>> {
    /// An integer, boolean, date, time or decimal as it is stored, or a float's place in IEEE 754's total order.
    Number(i128),
    /// A string or a binary value.
    Bytes(B),
    /// After every value.
    End,
}

impl Value {
    /// Before every value.
    pub const START: Self = Self::Number(i128::MIN);

    /// The values of an array, unless its type is not [ordered](is_ordered).
    pub fn all_of(array: &ArrayRef) -> Option<Vec<Option<Self>>> {
        let plain =
            convert(array, &plain_type(array.data_type())).ok().filter(|plain| is_ordered(plain.data_type()))?;
        let mut values = vec![None; plain.len()];
        for_each_value(&plain, |place, value| values[place] = Some(value.to_owned()));
        Some(values)
    }

    /// The value of a float.
    pub fn of_float(float: f64) -> Self {
        Self::Number(place_of_float(float))
    }

    /// The float that [`of_float`](Self::of_float) gives this for.
    pub fn to_float(&self) -> Option<f64> {
        let Self::Number(place) = *self else { return None };
        Some(f64::from_bits(flip_negative(i64::try_from(place).ok()?) as u64))
    }

    /// The least value that is greater.
    pub fn successor(&self) -> Self {
        match self {
            Self::Number(number) => number.checked_add(1).map_or(Self::End, Self::Number),
            Self::Bytes(bytes) => Self::Bytes([bytes, &[0][..]].concat()),
            Self::End => Self::End,
        }
    }

    /// The least value that is greater than all that start with `prefix`.
    pub fn after_prefix(prefix: &[u8]) -> Self {
        match prefix.iter().rposition(|&byte| byte < u8::MAX) {
            Some(last) => Self::Bytes([&prefix[..last], &[prefix[last] + 1]].concat()),
            None => Self::End,
        }
    }

    pub(crate) fn borrowed(&self) -> Value<&[u8]> {
        match self {
            Self::Number(number) => Value::Number(*number),
            Self::Bytes(bytes) => Value::Bytes(bytes),
            Self::End => Value::End,
        }
    }
}

impl Value<&[u8]> {
    pub(super) fn to_owned(self) -> Value {
        match self {
            Self::Number(number) => Value::Number(number),
            Self::Bytes(bytes) => Value::Bytes(bytes.to_vec()),
            Self::End => Value::End,
        }
    }
}

fn place_of_float(float: f64) -> i128 {
    i128::from(flip_negative(float.to_bits() as i64))
}

/// Negative floats' bits fall as their values rise. This is its own inverse.
fn flip_negative(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// Visits the values of an array of an ordered type without views or dictionaries, each with its place.
pub(super) fn for_each_value<'a>(array: &'a dyn Array, mut each: impl FnMut(usize, Value<&'a [u8]>)) {
    fn visit<'a, T>(
        values: impl IntoIterator<Item = Option<T>>,
        convert: impl Fn(T) -> Value<&'a [u8]>,
        each: &mut impl FnMut(usize, Value<&'a [u8]>),
    ) {
        let present = values.into_iter().enumerate().filter_map(|(place, value)| Some((place, value?)));
        present.for_each(|(place, value)| each(place, convert(value)));
    }
    fn integers<'a, T: ArrowNativeType + Into<i128>>(array: &dyn Array, each: &mut impl FnMut(usize, Value<&'a [u8]>)) {
        let data = array.to_data();
        let values = data.buffer::<T>(0)[..data.len()].iter().enumerate();
        visit(
            values.map(|(place, &value)| data.is_valid(place).then_some(value)),
            |own| Value::Number(own.into()),
            each,
        );
    }
    let (float, each) = (|float: f64| Value::Number(place_of_float(float)), &mut each);
    let text = |text: &'a str| Value::Bytes(text.as_bytes());
    match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::Boolean, _) => visit(array.as_boolean(), |truth| Value::Number(truth.into()), each),
        (DataType::Utf8, _) => visit(array.as_string::<i32>(), text, each),
        (DataType::LargeUtf8, _) => visit(array.as_string::<i64>(), text, each),
        (DataType::Binary, _) => visit(array.as_binary::<i32>(), Value::Bytes, each),
        (DataType::LargeBinary, _) => visit(array.as_binary::<i64>(), Value::Bytes, each),
        (DataType::FixedSizeBinary(_), _) => visit(array.as_fixed_size_binary(), Value::Bytes, each),
        (DataType::Float16, _) => visit(array.as_primitive::<Float16Type>(), |own| float(own.into()), each),
        (DataType::Float32, _) => visit(array.as_primitive::<Float32Type>(), |own| float(own.into()), each),
        (DataType::Float64, _) => visit(array.as_primitive::<Float64Type>(), float, each),
        (DataType::UInt8, _) => integers::<u8>(array, each),
        (DataType::UInt16, _) => integers::<u16>(array, each),
        (DataType::UInt32, _) => integers::<u32>(array, each),
        (DataType::UInt64, _) => integers::<u64>(array, each),
        (_, Some(1)) => integers::<i8>(array, each),
        (_, Some(2)) => integers::<i16>(array, each),
        (_, Some(4)) => integers::<i32>(array, each),
        (_, Some(8)) => integers::<i64>(array, each),
        (_, Some(16)) => integers::<i128>(array, each),
        (other, _) => unreachable!("{other} is not ordered"),
    }
}

/// As [`for_each_value`], but a list gives each of its items, with the list's place.
pub(super) fn for_each_item<'a>(array: &'a dyn Array, mut each: impl FnMut(usize, Value<&'a [u8]>)) {
    let (items, starts): (&ArrayRef, Vec<usize>) = match array.data_type() {
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            (lists.values(), lists.offsets().iter().map(|start| start.as_usize()).collect())
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            (lists.values(), lists.offsets().iter().map(|start| start.as_usize()).collect())
        }
        DataType::FixedSizeList(_, size) => {
            (array.as_fixed_size_list().values(), (0..=array.len()).map(|list| list * *size as usize).collect())
        }
        _ => return for_each_value(array, each),
    };
    let mut list = 0;
    for_each_value(items, |item, value| {
        while list < array.len() && starts[list + 1] <= item {
            list += 1;
        }
        if list < array.len() && starts[list] <= item && array.is_valid(list) {
            each(list, value);
        }
    });
}
