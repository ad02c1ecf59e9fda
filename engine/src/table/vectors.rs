//! A table's vectors: reading them, and keeping out those that an index could not compare.

use arrow_array::{Array, ArrayRef};
use arrow_cast::display::array_value_to_string;

use super::LiveSegment;
use crate::columns::{Vector, each_vector_of};
use crate::schema::{IndexKind, TableSchema, fixed_length, float_width};
use crate::vectors::{Flaw, flaw_of, length_of};
use crate::{Cancel, Error, Result, limits};

const CHUNK: u32 = 4096;

/// What new rows' vectors in one column must be like.
#[derive(Debug)]
pub(super) struct VectorRule {
    pub column: usize,
    /// Unknown until the column has a vector.
    length: Option<usize>,
    /// Without an index a list of floats may hold anything, and only its type restricts its length.
    is_indexed: bool,
}

impl VectorRule {
    /// The rules of a table with these segments.
    pub fn all(table: &TableSchema, segments: &[LiveSegment]) -> Result<Vec<Self>> {
        let mut rules = Vec::new();
        for column in (0..table.column_ids.len()).filter(|&column| float_width(table.plain_type(column)).is_some()) {
            let mut indexes = table.indexes.iter().filter(|index| index.columns == [table.column_ids[column]]);
            let index = indexes.find_map(|index| index.kind.vector());
            let length = match index.and_then(|index| index.dimensions).or(fixed_length(table.plain.field(column))) {
                None if index.is_some() => first_length(table, segments, column)?,
                None => continue,
                known => known,
            };
            rules.push(Self { column, length, is_indexed: index.is_some() });
        }
        Ok(rules)
    }

    /// The first of `values` that breaks it, and how.
    pub fn broken_by(&mut self, values: &dyn Array) -> Result<Option<(usize, Flaw)>> {
        let mut broken = None;
        each_vector_of(values, 0..values.len(), |place, vector| {
            self.length = self.length.or(length_of(vector));
            let counts = |flaw: &Flaw| match flaw {
                Flaw::Length { .. } => true,
                Flaw::Empty => self.is_indexed || self.length != Some(0),
                _ => self.is_indexed,
            };
            broken = broken.or_else(|| Some(place).zip(flaw_of(vector, self.length.unwrap_or(0)).filter(counts)));
            Ok(())
        })?;
        limits::DIMENSIONS.check(self.length.filter(|_| self.is_indexed).unwrap_or(0))?;
        Ok(broken)
    }
}

/// Fixes the dimensions of each vector index that `earlier` lacks, and fails if a live row's vector does not fit it.
pub(super) fn adopt_stored(
    table: &mut TableSchema,
    earlier: &TableSchema,
    segments: &[LiveSegment],
    cancel: &Cancel,
) -> Result<()> {
    for place in 0..table.indexes.len() {
        let index = &table.indexes[place];
        let is_new = earlier.indexes.iter().all(|old| old.id != index.id);
        let column = table.place_of(index.columns[0]).filter(|_| is_new);
        let Some((column, mut options)) = column.zip(index.kind.vector().copied()) else { continue };
        options.dimensions = options.dimensions.or(first_length(table, segments, column)?);
        limits::DIMENSIONS.check(options.dimensions.unwrap_or(0))?;
        for (segment, rows) in live_chunks(segments) {
            cancel.check()?;
            segment.stored.columns.each_vector((column, table.plain_type(column)), &rows, 0, |row, vector| {
                let flaw = flaw_of(vector, options.dimensions.unwrap_or(0));
                flaw.map_or(Ok(()), |flaw| Err(flawed_row(table, segment, column, row, flaw)))
            })?;
        }
        table.indexes[place].kind = IndexKind::Vector(options);
    }
    Ok(())
}

/// The error for a stored row, counted from its segment's first.
pub(super) fn flawed_row(table: &TableSchema, segment: &LiveSegment, column: usize, row: u32, flaw: Flaw) -> Error {
    match segment.stored.values(table.key, table.plain_type(table.key), &[row]) {
        Ok(key) => flawed(table, column, &format!("the row with {}", name_key(table, &key, 0)), flaw),
        Err(error) => error,
    }
}

pub(super) fn flawed(table: &TableSchema, column: usize, row: &str, flaw: Flaw) -> Error {
    Error::Invalid(format!("the vector in the column '{}' of {row} {flaw}", table.schema.field(column).name()))
}

/// Such as `id = 7`.
pub(super) fn name_key(table: &TableSchema, keys: &ArrayRef, place: usize) -> String {
    format!("{} = {}", table.options.key, array_value_to_string(keys, place).unwrap_or_default().escape_debug())
}

/// The length of the first live row's vector.
fn first_length(table: &TableSchema, segments: &[LiveSegment], column: usize) -> Result<Option<usize>> {
    let mut length = None;
    for (segment, rows) in live_chunks(segments) {
        segment.stored.columns.each_vector((column, table.plain_type(column)), &rows, 0, |_, vector: Vector| {
            length = length.or(length_of(vector).filter(|&length| length > 0));
            Ok(())
        })?;
        if length.is_some() {
            break;
        }
    }
    Ok(length)
}

/// The live rows of each segment, counted from its first. The chunks start small, since a look at one row may do.
fn live_chunks(segments: &[LiveSegment]) -> impl Iterator<Item = (&LiveSegment, Vec<u32>)> {
    segments.iter().flat_map(|segment| {
        let next = |rows: &std::ops::Range<u32>| Some(rows.end..segment.rows().min(rows.end + rows.end.min(CHUNK)));
        let chunks = std::iter::successors(Some(0..1), next).take_while(|rows| !rows.is_empty());
        chunks.map(move |rows| (segment, rows.filter(|&row| segment.is_live(row)).collect()))
    })
}
