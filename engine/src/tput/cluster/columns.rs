//! The item and score columns of the second form: their types, and reading them into lists.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray, UInt64Array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Schema};
use foldhash::HashMap;

use super::scale::{Magnitudes, Scale, TOTAL_BITS, binary_units};
use crate::store::Snapshot;
use crate::tput::list::{Score, ScoredList};
use crate::tput::wire::{Reader, Writer, malformed};
use crate::{Cancel, Error, Result};

/// An item as bytes that sort as it does: a tag, so that NULL comes last, and then the value.
pub(super) type Value = Box<[u8]>;
const PRESENT: u8 = 0;
const NULL: u8 = 1;
const SIGN_BIT: u64 = 1 << 63;

const BATCH_ROWS: usize = 16_384;

/// The names of the two columns.
#[derive(Clone, Debug)]
pub(super) struct Columns {
    pub item: String,
    pub score: String,
}

/// The type in which the column `item` comes back. Fails unless `score` can be summed by it.
pub fn item_type(schema: &Schema, item: &str, score: &str) -> Result<DataType> {
    Ok(Columns { item: item.to_owned(), score: score.to_owned() }.find(schema)?.item_type)
}

/// The two columns in one table.
pub(super) struct Layout<'a> {
    names: &'a Columns,
    positions: [usize; 2],
    item_type: DataType,
    /// The type through which items become bytes.
    item_carrier: DataType,
    /// None for floating point, whose scale depends on the scores.
    pub scale: Option<Scale>,
}

impl Columns {
    pub fn find(&self, schema: &Schema) -> Result<Layout<'_>> {
        use DataType::*;
        let ((item, item_type), (score, score_type)) = (column(schema, &self.item)?, column(schema, &self.score)?);
        let item_carrier = match item_type {
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => BinaryView,
            UInt8 | UInt16 | UInt32 | UInt64 => UInt64,
            Int8 | Int16 | Int32 | Int64 | Boolean | Date32 | Date64 | Timestamp(..) => Int64,
            _ => {
                let wanted = "strings, binary values, integers, booleans, dates or timestamps";
                return Err(Error::Invalid(format!("the item column {:?} holds {item_type}, not {wanted}", self.item)));
            }
        };
        let scale = match score_type {
            Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
                Some(Scale::Decimal(-i32::from(*scale)))
            }
            _ if score_type.is_integer() => Some(Scale::Decimal(0)),
            _ if score_type.is_floating() => None,
            _ => {
                return Err(Error::Invalid(format!(
                    "the score column {:?} holds {score_type}, not numbers",
                    self.score
                )));
            }
        };
        Ok(Layout { names: self, positions: [item, score], item_type: item_type.clone(), item_carrier, scale })
    }

    pub fn write(&self, out: &mut Writer) {
        out.bytes(self.item.as_bytes());
        out.bytes(self.score.as_bytes());
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        Ok(Self { item: input.text()?, score: input.text()? })
    }
}

/// A column's position, and the type of its values.
fn column<'a>(schema: &'a Schema, name: &str) -> Result<(usize, &'a DataType)> {
    let Some((position, field)) = schema.column_with_name(name) else {
        let names: Vec<String> = schema.fields().iter().map(|field| format!("{:?}", field.name())).collect();
        return Err(Error::Invalid(format!("the table has no column {name:?}: it has {}", names.join(", "))));
    };
    match field.data_type() {
        DataType::Dictionary(_, values) => Ok((position, values)),
        plain => Ok((position, plain)),
    }
}

/// The live rows of some shards.
pub(super) struct Rows<'a> {
    pub snapshot: &'a Snapshot,
    pub has_shard: &'a dyn Fn(u32) -> bool,
    pub cancel: &'a Cancel,
}

impl Rows<'_> {
    fn for_each_batch(&self, columns: &[usize], mut each: impl FnMut(&[ArrayRef]) -> Result<()>) -> Result<()> {
        for segment in self.snapshot.segments() {
            for shard in segment.shards().iter().filter(|range| (self.has_shard)(range.shard)) {
                let Range { start, end } = shard.rows;
                for first in (start..end).step_by(BATCH_ROWS) {
                    self.cancel.check()?;
                    let last = end.min(first + BATCH_ROWS as u32);
                    each(self.snapshot.read(segment.base() + first..segment.base() + last, columns)?.0.columns())?;
                }
            }
        }
        Ok(())
    }
}

impl Layout<'_> {
    /// The same for two tables just when their sums can be added up.
    pub fn kinds(&self) -> String {
        let items = match self.item_type {
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => "string".to_owned(),
            ref other => other.to_string(),
        };
        match self.scale {
            Some(Scale::Decimal(0)) => format!("{items} items and integer scores"),
            Some(Scale::Decimal(exponent)) => format!("{items} items and scores of {} decimal places", -exponent),
            _ => format!("{items} items and floating-point scores"),
        }
    }

    pub fn magnitudes(&self, rows: &Rows) -> Result<Magnitudes> {
        let mut magnitudes = Magnitudes::NONE;
        rows.for_each_batch(&self.positions[1..], |columns| {
            magnitudes = self.floats(&columns[0])?.into_iter().flatten().fold(magnitudes, Magnitudes::with);
            Ok(())
        })?;
        Ok(magnitudes)
    }

    /// The sum of each item's scores. As in SQL, NULL is an item and no score.
    pub fn sums(&self, rows: &Rows, scale: Scale) -> Result<ScoredList<Value>> {
        let mut sums = HashMap::<Value, Score>::default();
        let mut total: Score = 0;
        rows.for_each_batch(&self.positions, |columns| {
            let mut scores = self.scores(&columns[1], scale)?.into_iter();
            for_each_value(&cast(&columns[0], &self.item_carrier)?, |item| {
                let Some(score) = scores.next().flatten() else { return };
                total = total.saturating_add(score);
                match sums.get_mut(item) {
                    Some(sum) => *sum = sum.saturating_add(score),
                    None => drop(sums.insert(item.into(), score)),
                }
            });
            Ok(())
        })?;
        if total >> TOTAL_BITS != 0 {
            return Err(self.too_large());
        }
        Ok(ScoredList::summing(sums.into_iter().collect()))
    }

    pub fn too_large(&self) -> Error {
        Error::Invalid(format!("the scores in the column {:?} are too large to add up", self.names.score))
    }

    /// The items as a column again.
    pub fn items<'v>(&self, values: impl Iterator<Item = &'v Value>) -> Result<ArrayRef> {
        let present = values.map(|value| value.strip_prefix(&[PRESENT]));
        let number =
            |bytes: &[u8]| bytes.try_into().map(u64::from_be_bytes).map_err(|_| malformed("an item is no number"));
        let carried: ArrayRef = if self.item_carrier == DataType::BinaryView {
            Arc::new(present.collect::<BinaryViewArray>())
        } else {
            let numbers = present.map(|bytes| bytes.map(number).transpose()).collect::<Result<UInt64Array>>()?;
            match self.item_carrier {
                DataType::Int64 => Arc::new(numbers.unary::<_, Int64Type>(|number| (number ^ SIGN_BIT).cast_signed())),
                _ => Arc::new(numbers),
            }
        };
        cast(&carried, &self.item_type)
    }

    fn scores(&self, column: &dyn Array, scale: Scale) -> Result<Vec<Option<Score>>> {
        match scale {
            Scale::Binary(exponent) => {
                Ok(self.floats(column)?.into_iter().map(|score| Some(binary_units(score?, exponent))).collect())
            }
            Scale::Decimal(exponent) => {
                let places = i8::try_from(-exponent).map_err(|_| malformed("a scale is out of range"))?;
                let column = cast(column, &DataType::Decimal128(38, places))?;
                let unsigned =
                    |units: i128| units.try_into().map_err(|_| self.refusal(-scale.value(units.unsigned_abs())));
                column.as_primitive::<Decimal128Type>().iter().map(|units| units.map(unsigned).transpose()).collect()
            }
        }
    }

    fn floats(&self, column: &dyn Array) -> Result<Vec<Option<f64>>> {
        let checked = |score: f64| if score.is_finite() && score >= 0.0 { Ok(score) } else { Err(self.refusal(score)) };
        let column = cast(column, &DataType::Float64)?;
        column.as_primitive::<Float64Type>().iter().map(|score| score.map(checked).transpose()).collect()
    }

    fn refusal(&self, score: f64) -> Error {
        let column = &self.names.score;
        Error::Invalid(format!("the column {column:?} holds the score {score}: scores must be finite and not negative"))
    }
}

/// Calls `each` with the [`Value`] of every row of a column that has a carrier's type.
fn for_each_value(column: &dyn Array, mut each: impl FnMut(&[u8])) {
    let mut value = Vec::new();
    for row in 0..column.len() {
        value.clear();
        value.push(if column.is_null(row) { NULL } else { PRESENT });
        match column.data_type() {
            _ if column.is_null(row) => {}
            DataType::UInt64 => value.extend(column.as_primitive::<UInt64Type>().value(row).to_be_bytes()),
            DataType::Int64 => {
                value.extend((column.as_primitive::<Int64Type>().value(row).cast_unsigned() ^ SIGN_BIT).to_be_bytes());
            }
            _ => value.extend_from_slice(column.as_binary_view().value(row)),
        }
        each(&value);
    }
}

/// Fails where a plain cast would put a NULL.
fn cast(column: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}
