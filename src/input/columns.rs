//! Columns by name: matching them between records, between files, and to a table.

use std::collections::HashMap;
use std::sync::Arc;

use broadhead_engine::Result;
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};

use super::part::Part;
use super::{ReadOptions, file_error};

/// An object with more names than this is a map, and stays JSON text.
const MOST_MEMBERS: usize = 256;

/// Stands for a BIGINT with more digits than a DOUBLE keeps, until the types are settled. No file has this type.
pub(super) const LONG_INTEGER: DataType = DataType::Decimal64(19, 0);

/// A name as SQL reads it without quotes: in lower case, with no stray spaces.
pub(super) fn plain_name(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

pub(super) fn same_name(one: &str, other: &str) -> bool {
    one == other || plain_name(one) == plain_name(other)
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
pub(super) fn unite(parts: &[Part], options: &ReadOptions, notes: &mut Vec<String>) -> Result<SchemaRef> {
    let mut fields: Vec<Arc<Field>> = Vec::new();
    for part in parts {
        let earlier = fields.len();
        for field in part.fields() {
            let field = match &options.table {
                Some(table) => tables_field(table, field, part)?,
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
    notes.extend(parts.iter().filter_map(|part| missing_note(part, all)));
    let settled = fields.iter().map(|field| field.as_ref().clone().with_data_type(settle(field.data_type())));
    Ok(Arc::new(Schema::new(settled.collect::<Fields>())))
}

fn tables_field<'a>(table: &'a Schema, field: &Field, part: &Part) -> Result<&'a Field> {
    position(table.fields(), field.name()).map(|index| table.field(index)).ok_or_else(|| {
        let known = table.fields().iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ");
        let name = field.name();
        let remedy = "remove it from the file, or make the table anew with --replace";
        file_error(part.name(), format_args!("the table has no column {name} (it has {known}): {remedy}"))
    })
}

fn missing_note(part: &Part, all: &[Arc<Field>]) -> Option<String> {
    let names = all.iter().map(|field| field.name().as_str());
    // A table makes up the `_id` that a file lacks, or refuses the row.
    let missing: Vec<_> = names.filter(|&name| name != "_id" && position(part.fields(), name).is_none()).collect();
    let file = part.name().display();
    (!missing.is_empty()).then(|| format!("{file} has no column {}: its rows get NULL there", missing.join(", ")))
}
