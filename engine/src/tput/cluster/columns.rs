//! The item and score columns of the second form: their types, and reading them into lists.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type};
use arrow_schema::{DataType, Schema};
use foldhash::HashMap;

use super::scale::{Magnitudes, Scale, TOTAL_BITS, binary_units};
use super::value::{ItemType, Value};
use crate::schema::convert;
use crate::table::Snapshot;
use crate::tput::list::{Score, ScoredList};
use crate::tput::wire::{Reader, Writer, malformed};
use crate::{Cancel, Error, Result};

const BATCH_ROWS: usize = 16_384;

/// The names of the two columns.
#[derive(Clone, Debug)]
pub(super) struct Columns {
    pub item: String,
    pub score: String,
}

/// The type in which the column `item` comes back. Fails unless `score` can be summed by it.
pub fn item_type(schema: &Schema, item: &str, score: &str) -> Result<DataType> {
    Ok(Columns { item: item.to_owned(), score: score.to_owned() }.find(schema)?.items.data_type)
}

/// The two columns in one table.
pub(super) struct BoundColumns<'a> {
    names: &'a Columns,
    positions: [usize; 2],
    pub items: ItemType,
    /// None for floating point, whose scale depends on the scores.
    pub scale: Option<Scale>,
}

impl Columns {
    pub fn find(&self, schema: &Schema) -> Result<BoundColumns<'_>> {
        use DataType::*;
        let ((item, item_type), (score, score_type)) = (column(schema, &self.item)?, column(schema, &self.score)?);
        let Some(items) = ItemType::of(item_type) else {
            let wanted = "strings, binary values, integers, booleans, dates or timestamps";
            return Err(Error::Invalid(format!("the item column {:?} holds {item_type}, not {wanted}", self.item)));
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
        Ok(BoundColumns { names: self, positions: [item, score], items, scale })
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

impl BoundColumns<'_> {
    /// The same for two tables just when their sums can be added up.
    pub fn kinds(&self) -> String {
        let items = match self.items.data_type {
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
            self.items.for_each_value(&columns[0], |item| {
                let Some(score) = scores.next().flatten() else { return };
                total = total.saturating_add(score);
                match sums.get_mut(item) {
                    Some(sum) => *sum = sum.saturating_add(score),
                    None => drop(sums.insert(item.into(), score)),
                }
            })
        })?;
        if total >> TOTAL_BITS != 0 {
            return Err(self.too_large());
        }
        Ok(ScoredList::summing(sums.into_iter().collect()))
    }

    pub fn too_large(&self) -> Error {
        Error::Invalid(format!("the scores in the column {:?} are too large to add up", self.names.score))
    }

    fn scores(&self, column: &ArrayRef, scale: Scale) -> Result<Vec<Option<Score>>> {
        match scale {
            Scale::Binary(exponent) => {
                Ok(self.floats(column)?.into_iter().map(|score| Some(binary_units(score?, exponent))).collect())
            }
            Scale::Decimal(exponent) => {
                let places = i8::try_from(-exponent).map_err(|_| malformed("a scale is out of range"))?;
                let column = convert(column, &DataType::Decimal128(38, places))?;
                let unsigned =
                    |units: i128| units.try_into().map_err(|_| self.refusal(-scale.value(units.unsigned_abs())));
                column.as_primitive::<Decimal128Type>().iter().map(|units| units.map(unsigned).transpose()).collect()
            }
        }
    }

    fn floats(&self, column: &ArrayRef) -> Result<Vec<Option<f64>>> {
        let checked = |score: f64| if score.is_finite() && score >= 0.0 { Ok(score) } else { Err(self.refusal(score)) };
        let column = convert(column, &DataType::Float64)?;
        column.as_primitive::<Float64Type>().iter().map(|score| score.map(checked).transpose()).collect()
    }

    fn refusal(&self, score: f64) -> Error {
        let column = &self.names.score;
        Error::Invalid(format!("the column {column:?} holds the score {score}: scores must be finite and not negative"))
    }
}
