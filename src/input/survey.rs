//! The type of each column of a file that has no schema, from all of its values.

use std::path::Path;

use broadhead_engine::Result;
use datafusion::arrow::compute::kernels::cast_utils::{Parser, string_to_timestamp_nanos};
use datafusion::arrow::datatypes::{DataType, Date32Type, Field, TimeUnit};

use super::cell::Cell;
use super::columns::{ColumnIndex, LONG_INTEGER, same_name, widen};
use super::convert::without_zero_fraction;
use super::{Place, ReadOptions, excerpt};

const MOST_COLUMNS: usize = 4096;
/// JSON nested deeper stays text.
const MOST_DEPTH: usize = 8;
/// Every integer of this many digits is a DOUBLE.
const EXACT_DIGITS: usize = 15;

#[derive(Default)]
pub(super) struct Survey {
    index: ColumnIndex,
    columns: Vec<Column>,
    records: u64,
}

struct Column {
    name: String,
    data_type: DataType,
    last_record: u64,
    values: u64,
    /// How many values are typed, or look as if they were meant to be.
    figures: u64,
    /// The line and the value that made the column text.
    first_text: Option<(u64, String)>,
    has_fraction: bool,
}

impl Survey {
    /// Starts with the columns of a header, which exist even if no row follows.
    pub fn with_columns(names: &[String]) -> Self {
        let mut survey = Self::default();
        names.iter().enumerate().for_each(|(position, name)| _ = survey.column(position, name));
        survey
    }

    fn column(&mut self, position: usize, name: &str) -> &mut Column {
        let index = self.index.find(position, name).unwrap_or_else(|| {
            self.columns.push(Column::new(self.index.add(name)));
            self.columns.len() - 1
        });
        &mut self.columns[index]
    }

    pub fn add(&mut self, line: u64, cells: &[(&str, Cell)]) -> Result<(), String> {
        self.records += 1;
        let record = self.records;
        for (position, &(name, cell)) in cells.iter().enumerate() {
            let column = self.column(position, name);
            if std::mem::replace(&mut column.last_record, record) == record {
                return Err(format!("the record has two values for {}", excerpt(&column.name)));
            }
            column.add(line, cell);
            if self.columns.len() > MOST_COLUMNS {
                return Err(format!("too many columns: the limit is {MOST_COLUMNS}"));
            }
        }
        Ok(())
    }

    /// The columns. One with no values has the type `Null`.
    pub fn finish(self, file: &Path, options: &ReadOptions, notes: &mut Vec<String>) -> Vec<Field> {
        let holds_records = |column: &&Column| matches!(&column.data_type, DataType::List(item) if matches!(item.data_type(), DataType::Struct(_)));
        if let Some(Column { name, .. }) = self.columns.iter().find(holds_records).filter(|_| self.records == 1) {
            let remedy = format!("for a row for each item of {name}, select unnest({name}) from the file in SQL");
            notes.push(format!("{} is one object, and so one row: {remedy}", file.display()));
        }
        let field = |column: Column| {
            let is_key = options.key.as_ref().is_some_and(|key| same_name(key, &column.name));
            if !is_key && options.table.is_none() {
                notes.extend(column.note(file));
            }
            Field::new(&column.name, column.final_type(is_key), true)
        };
        self.columns.into_iter().map(field).collect()
    }
}

impl Column {
    fn new(name: String) -> Self {
        let (data_type, first_text) = (DataType::Null, None);
        Self { name, data_type, last_record: 0, values: 0, figures: 0, first_text, has_fraction: false }
    }

    fn add(&mut self, line: u64, cell: Cell) {
        if matches!(cell, Cell::Null) {
            return;
        }
        let (found, spelling) = (cell_type(cell, 0), cell.spelling());
        self.values += 1;
        self.figures +=
            u64::from(found != DataType::Utf8 || matches!(cell, Cell::Bare(text) if looks_like_figure(text)));
        self.has_fraction |= found == DataType::Float64 && without_zero_fraction(spelling).parse::<i64>().is_err();
        if found != self.data_type && self.first_text.is_none() {
            self.data_type = widen(&self.data_type, &found);
        }
        if self.data_type == DataType::Utf8 && self.first_text.is_none() {
            self.first_text = Some((line, excerpt(&cell.text().unwrap_or_default())));
        }
    }

    fn final_type(&self, is_key: bool) -> DataType {
        match &self.data_type {
            DataType::Float64 if is_key && !self.has_fraction => DataType::Int64,
            DataType::Float64 | DataType::Boolean | DataType::Date32 | DataType::Timestamp(..) if is_key => {
                DataType::Utf8
            }
            // MongoDB's exports have an object as their `_id`.
            DataType::Struct(_) if is_key => DataType::Utf8,
            other => other.clone(),
        }
    }

    /// Says why a column that is mostly numbers or dates is text.
    fn note(&self, file: &Path) -> Option<String> {
        let (line, value) = self.first_text.as_ref().filter(|_| self.figures * 2 >= self.values)?;
        let name = &self.name;
        Some(Place::Line(*line).say(file, format_args!("the column {name} is kept as text, because it holds {value}")))
    }
}

/// Such as `1.234,5`, `31/01/2024` or `12 kg`, whose meaning is not ours to guess.
fn looks_like_figure(text: &str) -> bool {
    text.len() <= 24 && text.trim_start_matches(['-', '+', '$', '€', '£']).starts_with(char::is_numeric)
}

fn cell_type(cell: Cell, depth: usize) -> DataType {
    match cell {
        Cell::Null => DataType::Null,
        Cell::Bare(text) => spelt_type(text),
        Cell::List(_) if depth < MOST_DEPTH => cell.items().map_or(DataType::Utf8, |items| {
            DataType::new_list(items.fold(DataType::Null, |all, item| widen(&all, &cell_type(item, depth + 1))), true)
        }),
        Cell::Object(_) if depth < MOST_DEPTH => cell.members().map_or(DataType::Utf8, |members| {
            let fields = members.into_iter().map(|(name, cell)| Field::new(name, cell_type(cell, depth + 1), true));
            // Widening merges repeated names, and turns an object with too many into text.
            widen(&DataType::Struct(Default::default()), &DataType::Struct(fields.collect()))
        }),
        _ => DataType::Utf8,
    }
}

/// The type that `text` spells beyond doubt and without loss. `007` and `+44` are text, since a number would drop
/// their first characters.
pub(super) fn spelt_type(text: &str) -> DataType {
    match text.as_bytes() {
        bytes if bytes.len() > 40 => DataType::Utf8,
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, time @ ..] => calendar_type(text, time),
        b"NaN" | b"nan" | b"inf" | b"-inf" | b"Infinity" | b"-Infinity" => DataType::Float64,
        [b'0', b'0'..=b'9', ..] | [b'-', b'0', b'0'..=b'9', ..] => DataType::Utf8,
        [b'0'..=b'9' | b'-' | b'.', ..] if text.parse::<i64>().is_ok() => {
            if text.len() > EXACT_DIGITS {
                LONG_INTEGER
            } else {
                DataType::Int64
            }
        }
        [b'0'..=b'9' | b'-' | b'.', ..] if text.contains(['.', 'e', 'E']) && text.parse().is_ok_and(f64::is_finite) => {
            DataType::Float64
        }
        _ if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => DataType::Boolean,
        _ => DataType::Utf8,
    }
}

fn calendar_type(text: &str, time: &[u8]) -> DataType {
    if time.is_empty() {
        return if Date32Type::parse(text).is_some() { DataType::Date32 } else { DataType::Utf8 };
    }
    let has_zone = time.iter().skip(1).any(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.'));
    match string_to_timestamp_nanos(text) {
        Ok(nanos) if nanos % 1000 == 0 => DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "+00:00".into())),
        _ => DataType::Utf8,
    }
}
