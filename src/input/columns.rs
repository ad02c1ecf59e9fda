//! Columns by name: matching them between records, between files, and to a table.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};

use super::file_error;
use super::options::ReadOptions;
use super::spelling::LONG_INTEGER;

pub(super) const MOST_COLUMNS: usize = 4096;

/// An object with more names than this is a map, and stays JSON text.
const MOST_MEMBERS: usize = 256;

/// A file's name and its columns.
pub(super) type FileColumns<'a> = (&'a Path, &'a [Arc<Field>]);

/// A name as SQL reads it without quotes: in lower case, with no stray spaces.
pub(super) fn plain_name(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

pub(super) fn same_name(one: &str, other: &str) -> bool {
    one == other || plain_name(one) == plain_name(other)
}

/// `name`, or else the first of `name_2`, `name_3` and so on that is not `taken`, as it then is.
pub(super) fn unique_name(name: &str, taken: &mut HashSet<String>) -> String {
    let (mut unique, mut number) = (name.to_owned(), 1);
    while !taken.insert(unique.clone()) {
        number += 1;
        unique = format!("{name}_{number}");
    }
    unique
}

/// What a file's column is called in a table, if searches use its `name`.
pub(crate) fn name_for_reserved(name: &str, taken: &mut HashSet<String>) -> String {
    unique_name(&format!("original{name}"), taken)
}

/// The field called `name`, in that very spelling if there is one.
pub(crate) fn position<F: AsRef<Field>>(fields: &[F], name: &str) -> Option<usize> {
    let names = || fields.iter().map(|field| field.as_ref().name());
    names().position(|own| own == name).or_else(|| names().position(|own| same_name(own, name)))
}

/// Numbers columns by name. Records mostly repeat the order of the one before, which is tried first.
#[derive(Default)]
pub(super) struct ColumnIndex {
    numbers: HashMap<String, usize>,
    count: usize,
    recent: Vec<(String, Option<usize>)>,
}

impl ColumnIndex {
    /// Gives `name` the next number, and returns its plain form.
    pub fn add(&mut self, name: &str) -> String {
        self.numbers.entry(plain_name(name)).or_insert(self.count);
        self.count += 1;
        self.recent.clear();
        plain_name(name)
    }

    /// Gives `old` the number of `new`, if that has one.
    pub fn alias(&mut self, old: &str, new: &str) {
        if let Some(&number) = self.numbers.get(&plain_name(new)) {
            self.numbers.insert(plain_name(old), number);
        }
    }

    /// The number of `name`, which stands at `position` in its record.
    pub fn find(&mut self, position: usize, name: &str) -> Option<usize> {
        if let Some((_, number)) = self.recent.get(position).filter(|(recent, _)| recent == name) {
            return *number;
        }
        let number = self.numbers.get(&plain_name(name)).copied();
        self.recent.truncate(position);
        if self.recent.len() == position {
            self.recent.push((name.to_owned(), number));
        }
        number
    }
}

/// The narrowest type that holds the values of both, which is text if no other does.
pub(super) fn widen(one: &DataType, other: &DataType) -> DataType {
    use DataType::{Date32, FixedSizeList, LargeList, List, Null, Struct, Timestamp};
    match (one, other) {
        (Null, only) | (only, Null) => only.clone(),
        _ if one == other => one.clone(),
        (long, other) | (other, long) if *long == LONG_INTEGER => {
            if other.is_integer() {
                LONG_INTEGER
            } else {
                DataType::Utf8
            }
        }
        _ if one.is_integer() && other.is_integer() => DataType::Int64,
        _ if let Some(wide) = widen_decimals(one, other) => wide,
        _ if one.is_numeric() && other.is_numeric() => DataType::Float64,
        (Date32, time @ Timestamp(_, None)) | (time @ Timestamp(_, None), Date32) => time.clone(),
        (Timestamp(a, zone), Timestamp(b, other_zone)) if zone.is_some() == other_zone.is_some() => {
            Timestamp(*a.max(b), zone.clone())
        }
        (List(a) | LargeList(a) | FixedSizeList(a, _), List(b) | LargeList(b) | FixedSizeList(b, _)) => {
            DataType::new_list(widen(a.data_type(), b.data_type()), true)
        }
        (Struct(a), Struct(b)) => widen_members(a, b),
        _ => DataType::Utf8,
    }
}

/// A DECIMAL for decimals and integers, since a DOUBLE would round them.
fn widen_decimals(one: &DataType, other: &DataType) -> Option<DataType> {
    let digits = |data_type: &DataType| match *data_type {
        DataType::Decimal128(precision, scale) if scale >= 0 => {
            Some((precision.checked_sub(scale as u8)?, scale as u8))
        }
        _ => data_type.is_integer().then_some((20, 0)),
    };
    let (one, other) = (digits(one)?, digits(other)?);
    let (whole, scale) = (one.0.max(other.0), one.1.max(other.1));
    Some(DataType::Decimal128(whole.saturating_add(scale).min(38), scale as i8))
}

fn widen_members(one: &Fields, other: &Fields) -> DataType {
    let mut members: Vec<Field> = Vec::new();
    for field in one.iter().chain(other) {
        match members.iter_mut().find(|member| member.name() == field.name()) {
            Some(member) => member.set_data_type(widen(member.data_type(), field.data_type())),
            None => members.push(Field::new(field.name(), field.data_type().clone(), true)),
        }
        if members.len() > MOST_MEMBERS {
            return DataType::Utf8;
        }
    }
    DataType::Struct(members.into())
}

/// A type that a table can have. Text takes the place of what no value gave a type.
fn settle(data_type: &DataType) -> DataType {
    let settled = |field: &Arc<Field>| Arc::new(field.as_ref().clone().with_data_type(settle(field.data_type())));
    match data_type {
        DataType::Null => DataType::Utf8,
        long if *long == LONG_INTEGER => DataType::Int64,
        DataType::Struct(members) if members.is_empty() => DataType::Utf8,
        DataType::Struct(members) => DataType::Struct(members.iter().map(settled).collect()),
        DataType::List(item) => DataType::List(settled(item)),
        other => other.clone(),
    }
}

/// The columns of all the parts, in order of appearance, with a table's names and types if the rows are for one.
pub(super) fn unite(files: &[FileColumns], options: &ReadOptions, notes: &mut Vec<String>) -> Result<SchemaRef> {
    let mut fields: Vec<Arc<Field>> = Vec::new();
    for &(file, own) in files {
        let earlier = fields.len();
        for field in own {
            let field = match &options.table {
                Some(table) if options.add_columns => tables_field(table, field, file).unwrap_or(field),
                Some(table) => tables_field(table, field, file)?,
                None => field,
            };
            match position(&fields[..earlier], field.name()) {
                Some(index) => {
                    let wide = widen(fields[index].data_type(), field.data_type());
                    Arc::make_mut(&mut fields[index]).set_data_type(wide);
                }
                None => fields.push(Arc::new(field.clone().with_nullable(true))),
            }
        }
    }
    let all = options.table.as_ref().map_or(&fields[..], |table| table.fields());
    notes.extend(files.iter().filter_map(|&file| missing_note(file, all)));
    let settled = fields.iter().map(|field| field.as_ref().clone().with_data_type(settle(field.data_type())));
    Ok(Arc::new(Schema::new(settled.collect::<Fields>())))
}

/// A column that a file has and `table` lacks, or has in too narrow a type.
pub(super) fn outgrown<'a>(table: &Schema, files: impl Iterator<Item = FileColumns<'a>>) -> Option<&'a str> {
    let outgrows = |field: &&Arc<Field>| match position(table.fields(), field.name()) {
        None => true,
        Some(index) => match table.field(index).data_type() {
            // A table widens a dictionary's keys.
            DataType::Dictionary(..) => false,
            own => settle(&widen(own, field.data_type())) != *own,
        },
    };
    files.flat_map(|(_, fields)| fields).find(outgrows).map(|field| field.name().as_str())
}

fn tables_field<'a>(table: &'a Schema, field: &Field, file: &Path) -> Result<&'a Field> {
    position(table.fields(), field.name()).map(|index| table.field(index)).ok_or_else(|| {
        let known = table.fields().iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ");
        let name = field.name();
        let remedy = "add it with --add-columns, remove it from the file, or make the table anew with --replace";
        file_error(file, format_args!("the table has no column {name} (it has {known}): {remedy}"))
    })
}

fn missing_note((file, own): FileColumns, all: &[Arc<Field>]) -> Option<String> {
    let names = all.iter().map(|field| field.name().as_str());
    // A table makes up the `_id` that a file lacks, or refuses the row.
    let missing: Vec<_> = names.filter(|&name| name != "_id" && position(own, name).is_none()).collect();
    let file = file.display();
    (!missing.is_empty()).then(|| format!("{file} has no column {}: its rows get NULL there", missing.join(", ")))
}
