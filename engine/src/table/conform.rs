//! Fitting a batch of new rows to a table's columns, or saying why it does not fit.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{ArrowError, DataType, TimeUnit};

use super::LiveSegment;
use super::vectors::{VectorRule, flawed, name_key};
use crate::columns::batch_bytes;
use crate::schema::columns::{find_column, is_string, list_columns};
use crate::schema::{TableSchema, convert, float_width, item_type};
use crate::{Error, Result, limits};

/// Turns incoming batches into batches of the table's plain types.
#[derive(Debug)]
pub(super) struct Conformer {
    shape: Arc<TableSchema>,
    /// Above every key that was ever generated or given in place of a generated one.
    pub next_key: i64,
    /// The keys that it has generated, in ascending order.
    pub generated: Vec<Range<i64>>,
    rows_seen: u64,
    vector_rules: Vec<VectorRule>,
}

impl Conformer {
    pub fn new(shape: Arc<TableSchema>, segments: &[LiveSegment], next_key: i64) -> Result<Self> {
        Ok(Self {
            vector_rules: VectorRule::all(&shape, segments)?,
            shape,
            next_key,
            generated: Vec::new(),
            rows_seen: 0,
        })
    }

    pub fn conform(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = Vec::new();
        let matched = self.match_columns(batch)?;
        for (column, &given) in matched.iter().enumerate() {
            let mut values = match given {
                Some(values) => self.cast_checking_vectors(column, values, matched[self.shape.key])?,
                None => new_null_array(self.shape.plain_type(column), batch.num_rows()),
            };
            if column == self.shape.key && self.shape.options.generated_key {
                values = self.generate_keys(values.as_primitive::<Int64Type>())?;
            }
            self.refuse_nulls(column, &values, given.is_some())?;
            columns.push(values);
        }
        if let Some(keys) = columns[self.shape.key].as_string_opt::<i64>() {
            limits::KEY_BYTES.check(keys.offsets().lengths().max().unwrap_or(0))?;
        }
        let batch = RecordBatch::try_new(Arc::clone(&self.shape.plain), columns)?;
        refuse_huge_rows(&batch, 0..batch.num_rows())?;
        self.rows_seen += batch.num_rows() as u64;
        Ok(batch)
    }

    /// The batch's values for each of the table's columns.
    fn match_columns<'a>(&self, batch: &'a RecordBatch) -> Result<Vec<Option<&'a ArrayRef>>> {
        let fields = self.shape.schema.fields();
        let mut matched = vec![None; fields.len()];
        for (field, values) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let name = field.name();
            let column = find_column(fields.iter().map(|field| field.name().as_str()), name).ok_or_else(|| {
                let columns = list_columns(&self.shape.schema);
                Error::Invalid(format!("the table has no column '{name}': its columns are {columns}"))
            })?;
            if matched[column].replace(values).is_some() {
                return Err(Error::Invalid(format!("the new rows give the column '{}' twice", fields[column].name())));
            }
        }
        Ok(matched)
    }

    fn cast_checking_vectors(&mut self, column: usize, values: &ArrayRef, keys: Option<&ArrayRef>) -> Result<ArrayRef> {
        let cast = self.cast(column, values);
        let Some(rule) = self.vector_rules.iter_mut().find(|rule| rule.column == column) else { return cast };
        // A list of the wrong length fails the cast to a fixed one, and Arrow's error would not name its row.
        let as_given = || match float_width(values.data_type()) {
            None => item_type(values.data_type())
                .and_then(|_| convert(values, &DataType::new_large_list(DataType::Float64, true)).ok()),
            Some(_) => Some(Arc::clone(values)),
        };
        let Some(lists) = cast.as_ref().ok().cloned().or_else(as_given) else { return cast };
        let Some((place, flaw)) = rule.broken_by(&lists)? else { return cast };
        let key =
            keys.filter(|keys| keys.is_valid(place)).map(|keys| format!(" ({})", name_key(&self.shape, keys, place)));
        let row = format!("row {} of the new rows{}", self.rows_seen + 1 + place as u64, key.unwrap_or_default());
        Err(flawed(&self.shape, column, &row, flaw))
    }

    fn cast(&self, column: usize, values: &ArrayRef) -> Result<ArrayRef> {
        let field = self.shape.schema.field(column);
        let plain = self.shape.plain_type(column);
        if values.logical_null_count() == values.len() && values.data_type() != plain {
            return Ok(new_null_array(plain, values.len()));
        }
        let from = values.data_type();
        convert_faithfully(values, plain).map_err(|cause| {
            let (name, holds) = (field.name(), field.data_type());
            Error::Invalid(format!("the column '{name}' holds {holds}, and the new rows' {from} does not fit: {cause}"))
        })
    }

    fn generate_keys(&mut self, given: &Int64Array) -> Result<ArrayRef> {
        let above_given = given.iter().flatten().max().map_or(i64::MIN, |most| most.saturating_add(1));
        let first = self.next_key.max(above_given);
        self.next_key = first.checked_add(given.null_count() as i64).ok_or_else(|| {
            Error::Invalid(format!(
                "no {} above the largest one is left: give the rows their own",
                self.shape.options.key
            ))
        })?;
        let mut fresh = first..self.next_key;
        match self.generated.last_mut() {
            Some(last) if last.end == first => last.end = fresh.end,
            _ => self.generated.extend(Some(fresh.clone()).filter(|keys| !keys.is_empty())),
        }
        Ok(Arc::new(given.iter().map(|key| key.or_else(|| fresh.next())).collect::<Int64Array>()))
    }

    fn refuse_nulls(&self, column: usize, values: &ArrayRef, given: bool) -> Result<()> {
        let field = self.shape.schema.field(column);
        if field.is_nullable() || values.null_count() == 0 {
            return Ok(());
        }
        let (name, role) = (field.name(), if column == self.shape.key { "key" } else { "NOT NULL" });
        let row = self.rows_seen + 1 + (0..values.len()).take_while(|&row| values.is_valid(row)).count() as u64;
        Err(Error::Invalid(if given {
            format!("the {role} column '{name}' is NULL in row {row} of the new rows: every row needs a value there")
        } else {
            format!("the new rows lack the {role} column '{name}'")
        }))
    }
}

/// Casts new values to a column's type, and fails where Arrow would drop something without a word: leading zeros, a
/// fraction, an integer's last digits or a time of day.
pub fn convert_faithfully(values: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let from = values.data_type();
    if let Some(member) = (from != to).then(|| lost_member(values, to)).flatten() {
        return Err(ArrowError::CastError(format!("the table's objects have no member '{member}'")));
    }
    let may_drop = match to {
        _ if from == to || from.is_null() => false,
        _ if *from == DataType::FixedSizeBinary(16) && is_string(to) => return convert(&spell_uuids(values), to),
        _ if to.is_decimal() => from.is_decimal(),
        DataType::Date32 if is_string(from) => {
            // A date has several spellings, so it is compared as a time. What spells no time is NULL here.
            convert_exactly(&arrow_cast::cast(values, &DataType::Timestamp(TimeUnit::Microsecond, None))?, to)?;
            false
        }
        DataType::Date32 => matches!(from, DataType::Timestamp(..)),
        DataType::Boolean => from.is_numeric(),
        DataType::Float64 => from.is_integer(),
        _ => to.is_integer() && (is_string(from) || from.is_numeric() && !from.is_integer()),
    };
    if may_drop { convert_exactly(values, to) } else { convert(values, to) }
}

/// A member of `values`, at any depth, that has a value and that a cast would drop.
fn lost_member(values: &ArrayRef, to: &DataType) -> Option<String> {
    if let (Some(given), DataType::Struct(members)) = (values.as_struct_opt(), to) {
        return given.fields().iter().zip(given.columns()).find_map(|(field, own)| match members.find(field.name()) {
            Some((_, member)) => lost_member(own, member.data_type()),
            None => (own.logical_null_count() < own.len()).then(|| field.name().clone()),
        });
    }
    let items = values.as_list_opt::<i32>().map(|lists| lists.values());
    lost_member(items.or(values.as_list_opt::<i64>().map(|lists| lists.values()))?, item_type(to)?)
}

/// Values of 16 bytes as the text that people search and compare UUIDs by.
fn spell_uuids(values: &ArrayRef) -> ArrayRef {
    let spell = |bytes: &[u8]| {
        let hex = format!("{:032x}", bytes.iter().fold(0u128, |all, &byte| all << 8 | u128::from(byte)));
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    };
    Arc::new(values.as_fixed_size_binary().iter().map(|bytes| bytes.map(spell)).collect::<StringArray>())
}

/// Casts values that come back unchanged when they are cast back, so that the key '007' never becomes 7.
pub(super) fn convert_exactly(values: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let converted = convert(values, to)?;
    let back = convert(&converted, values.data_type())?;
    if back == Arc::clone(values) {
        return Ok(converted);
    }
    let row = (0..values.len()).find(|&row| back.slice(row, 1) != values.slice(row, 1)).unwrap_or(0);
    let (was, becomes) = (array_value_to_string(values, row)?, array_value_to_string(&converted, row)?);
    Err(ArrowError::CastError(format!("{was} would become {becomes}")))
}

fn refuse_huge_rows(batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
    match limits::ROW_BYTES.check(batch_bytes(batch, rows.clone())) {
        Err(_) if rows.len() > 1 => {
            let middle = rows.start.midpoint(rows.end);
            refuse_huge_rows(batch, rows.start..middle)?;
            refuse_huge_rows(batch, middle..rows.end)
        }
        verdict => verdict,
    }
}
