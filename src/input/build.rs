//! From records to batches. Every value is gathered as text, in its column's shape, and converted a batch at a time.

use std::sync::Arc;

use broadhead_engine::Result;
use broadhead_engine::limits::ROW_BYTES;
use datafusion::arrow::array::{Array, ArrayRef, ListArray, MapArray, NullBufferBuilder, StringBuilder, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Fields};

use super::cell::Cell;
use super::columns::ColumnIndex;
use super::convert::{Target, without_zero_fraction};
use super::file::SourceFile;
use super::{BATCH_BYTES, BATCH_ROWS, Place, Sink, excerpt};

/// What a NULL takes in a column. One in place of a struct takes that in each of its members.
const NULL_BYTES: usize = 8;

pub(super) struct BatchBuilder<'a> {
    target: &'a Target<'a>,
    index: ColumnIndex,
    columns: Vec<Column>,
    places: Vec<(&'a SourceFile, Place)>,
    bytes: usize,
}

impl<'a> BatchBuilder<'a> {
    pub fn new(target: &'a Target) -> Self {
        let fields = target.schema.fields();
        let mut index = ColumnIndex::default();
        fields.iter().for_each(|field| _ = index.add(field.name()));
        let columns = fields.iter().map(|field| Column::new(field.data_type())).collect();
        Self { target, index, columns, places: Vec::new(), bytes: 0 }
    }

    /// Puts the cells called `old` in the column `new`.
    pub fn alias(&mut self, old: &str, new: &str) {
        self.index.alias(old, new);
    }

    /// Adds a record, and hands on the batch if that fills it.
    pub fn add(&mut self, file: &'a SourceFile, place: Place, cells: &[(&str, Cell)], each: &mut Sink) -> Result<()> {
        let mut row = vec![Cell::Null; self.columns.len()];
        for (position, &(name, cell)) in cells.iter().enumerate() {
            if let Some(index) = self.index.find(position, name) {
                row[index] = cell;
                self.bytes += cell.spelling().len();
            }
        }
        let mut nulls = 0;
        for ((column, cell), field) in self.columns.iter_mut().zip(row).zip(self.target.schema.fields()) {
            let blame = |cause| place.error(&file.name, format_args!("in the column {}, {cause}", field.name()));
            column.push(cell, &mut nulls).map_err(blame)?;
        }
        self.places.push((file, place));
        self.bytes += self.columns.len() * size_of::<i32>() + nulls * NULL_BYTES;
        if self.places.len() >= BATCH_ROWS || self.bytes >= BATCH_BYTES { self.flush(each) } else { Ok(()) }
    }

    pub fn flush(&mut self, each: &mut Sink) -> Result<()> {
        if self.places.is_empty() {
            return Ok(());
        }
        let places = std::mem::take(&mut self.places);
        self.bytes = 0;
        let arrays = self.columns.iter_mut().map(|column| column.finish().map(Some)).collect::<Result<_>>()?;
        each(self.target.batch(arrays, places.len(), &|row| places[row])?)
    }
}

enum Column {
    Text(StringBuilder),
    /// The text of numbers, dates or truth values, where a blank means NULL.
    Typed {
        values: StringBuilder,
        integer: bool,
    },
    List {
        items: Box<Column>,
        lengths: Vec<usize>,
        valid: NullBufferBuilder,
    },
    /// Read from objects, whose names are the keys.
    Map {
        entries: Box<[Column; 2]>,
        lengths: Vec<usize>,
        valid: NullBufferBuilder,
    },
    Struct {
        members: Vec<(String, Column)>,
        valid: NullBufferBuilder,
    },
}

impl Column {
    fn new(data_type: &DataType) -> Self {
        let valid = NullBufferBuilder::new(0);
        match data_type {
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                Self::List { items: Box::new(Self::new(item.data_type())), lengths: Vec::new(), valid }
            }
            DataType::Map(entry, _) if let DataType::Struct(parts) = entry.data_type() => {
                let entries = Box::new([0, 1].map(|part| Self::new(parts[part].data_type())));
                Self::Map { entries, lengths: Vec::new(), valid }
            }
            DataType::Struct(fields) => {
                let members = fields.iter().map(|field| (field.name().clone(), Self::new(field.data_type())));
                Self::Struct { members: members.collect(), valid }
            }
            typed if typed.is_primitive() || *typed == DataType::Boolean => {
                Self::Typed { values: StringBuilder::new(), integer: typed.is_integer() }
            }
            _ => Self::Text(StringBuilder::new()),
        }
    }

    /// `nulls` counts those of the row.
    fn push(&mut self, cell: Cell, nulls: &mut usize) -> Result<(), String> {
        let present = !matches!(cell, Cell::Null);
        *nulls += usize::from(!present);
        if *nulls * NULL_BYTES > ROW_BYTES.most {
            return Err(format!("the missing members take the row past the limit of {} MB", ROW_BYTES.most >> 20));
        }
        let expected = |what: &str| format!("{} is not {what}", excerpt(cell.spelling()));
        match self {
            Self::Text(values) => values.append_option(present.then(|| cell.text()).transpose()?),
            Self::Typed { values, integer } => {
                let text = cell.text()?;
                let text = if *integer { without_zero_fraction(text.trim()) } else { text.trim() };
                values.append_option(Some(text).filter(|text| !text.is_empty()));
            }
            Self::List { items, lengths, valid } => {
                let mut length = 0;
                if present {
                    for item in cell.items().ok_or_else(|| expected("a list, such as [\"a\", \"b\"]"))? {
                        items.push(item, nulls)?;
                        length += 1;
                    }
                }
                lengths.push(length);
                valid.append(present);
            }
            Self::Map { entries, lengths, valid } => {
                let given = if present { cell.members().ok_or_else(|| expected("a JSON object"))? } else { Vec::new() };
                for (key, value) in &given {
                    entries[0].push(Cell::Bare(key), nulls)?;
                    entries[1].push(*value, nulls)?;
                }
                lengths.push(given.len());
                valid.append(present);
            }
            Self::Struct { members, valid } => {
                let given = if present { cell.members().ok_or_else(|| expected("a JSON object"))? } else { Vec::new() };
                if let Some((name, _)) = given.iter().find(|(name, _)| !members.iter().any(|(known, _)| known == name))
                {
                    return Err(format!("the table's objects have no member {}", excerpt(name)));
                }
                for (name, member) in members {
                    let cell = given.iter().rfind(|(own, _)| own == name).map_or(Cell::Null, |(_, cell)| *cell);
                    member.push(cell, nulls)?;
                }
                valid.append(present);
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        Ok(match self {
            Self::Text(values) | Self::Typed { values, .. } => Arc::new(values.finish()),
            Self::List { items, lengths, valid } => {
                let (items, offsets) = (items.finish()?, OffsetBuffer::from_lengths(lengths.drain(..)));
                let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                Arc::new(ListArray::try_new(item, offsets, items, valid.finish())?)
            }
            Self::Map { entries, lengths, valid } => {
                let (keys, values) = (entries[0].finish()?, entries[1].finish()?);
                let part = |name, array: &ArrayRef| Field::new(name, array.data_type().clone(), name == "value");
                let parts = Fields::from(vec![part("key", &keys), part("value", &values)]);
                let entries = StructArray::try_new(parts, vec![keys, values], None)?;
                let entry = Arc::new(Field::new("entries", entries.data_type().clone(), false));
                Arc::new(MapArray::try_new(
                    entry,
                    OffsetBuffer::from_lengths(lengths.drain(..)),
                    entries,
                    valid.finish(),
                    false,
                )?)
            }
            Self::Struct { members, valid } => {
                let arrays = members.iter_mut().map(|(_, member)| member.finish()).collect::<Result<Vec<_>>>()?;
                let field =
                    |((name, _), array): (&(String, _), &ArrayRef)| Field::new(name, array.data_type().clone(), true);
                let (fields, rows) = (members.iter().zip(&arrays).map(field).collect::<Fields>(), valid.len());
                Arc::new(StructArray::try_new_with_length(fields, arrays, valid.finish(), rows)?)
            }
        })
    }
}
