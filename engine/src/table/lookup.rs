//! Finding a snapshot's rows by their values: in the key index, in a scalar index, or by zone maps.

use std::ops::Range;

use super::keys::key_bound;
use super::{LiveSegment, Snapshot};
use crate::scalar::{ScalarIndex, Selection, ValueSet, Zone, ZoneMap, item_type};
use crate::schema::{IndexDefinition, IndexKind};
use crate::{Result, RowSet};

/// The rows that a scalar index has for some values, deleted ones included. None has been read yet.
pub struct Lookup<'a> {
    /// The index's name.
    pub index: &'a str,
    /// If not, a value was too long for the index, and there may be rows that only start like it.
    pub is_exact: bool,
    /// Each with its segment's base.
    runs: Vec<(u32, &'a [u32])>,
    /// Whether those are all the other rows, which are fewer.
    is_inverse: bool,
    span: u32,
}

impl Lookup<'_> {
    /// How many there are. A list counts once for each item that is found.
    pub fn rows(&self) -> usize {
        if self.is_inverse { (self.span as usize).saturating_sub(self.rows_to_read()) } else { self.rows_to_read() }
    }

    /// The work of [`selection`](Self::selection).
    pub fn rows_to_read(&self) -> usize {
        self.runs.iter().map(|(_, rows)| rows.len()).sum()
    }

    /// The rows.
    pub fn selection(&self) -> Selection {
        let listed = Selection::of_runs(&self.runs, self.span);
        if self.is_inverse { listed.complement(self.span) } else { listed }
    }
}

impl Snapshot {
    /// Whether a column is the key or has a scalar index.
    pub fn can_look_up(&self, column: usize) -> bool {
        column == self.key_column() || self.scalar_index(column).is_some()
    }

    /// The live rows whose keys are among `keys`, in no order. None if more than `most` keys would have to be read.
    pub fn rows_with_keys(&self, keys: &ValueSet, mut most: usize) -> Result<Option<Vec<u32>>> {
        let (plain, mut rows) = (self.shape.plain_type(self.key_column()), Vec::new());
        for Range { start, end } in keys.ranges() {
            let Some(start) = key_bound(start, plain) else { break };
            let end = key_bound(end, plain);
            for segment in self.segments() {
                let Some(found) = segment.stored.keys.rows_in(&start, end.as_deref(), most)? else { return Ok(None) };
                most -= found.len();
                let live = found.into_iter().filter(|&row| row < segment.rows() && segment.is_live(row));
                rows.extend(live.map(|row| segment.base() + row));
            }
        }
        Ok(Some(rows))
    }

    /// The rows that hold one of `values` in a column, or as an item of it, if it has a scalar index.
    pub fn look_up(&self, column: usize, values: &ValueSet) -> Result<Option<Lookup<'_>>> {
        let Some((definition, indexes)) = self.scalar_index(column) else { return Ok(None) };
        let lookup = |values: &ValueSet, is_inverse: bool| {
            let mut runs = Vec::new();
            for &(base, index) in &indexes {
                let nulls = is_inverse.then(|| index.nulls()).transpose()?;
                runs.extend(index.runs(values)?.into_iter().chain(nulls).map(|rows| (base, rows)));
            }
            let is_exact = ScalarIndex::is_exact_for(values);
            Ok(Lookup { index: &definition.name, is_exact, runs, is_inverse, span: self.row_span() })
        };
        let found: Result<Lookup> = lookup(values, false);
        let has_inverse = item_type(self.shape.plain_type(column)).is_none();
        match found? {
            found if has_inverse && found.is_exact && found.rows() > self.row_span() as usize / 2 => {
                lookup(&values.complement(), true).map(Some)
            }
            found => Ok(Some(found)),
        }
    }

    /// The pages of a column, which follow each other from the first row to the last.
    pub fn zones(&self, column: usize) -> Result<Vec<Zone>> {
        let mut zones = Vec::new();
        for segment in self.segments() {
            let zone =
                |rows: Range<u32>, map| Zone { rows: segment.base() + rows.start..segment.base() + rows.end, map };
            let columns = &segment.stored.columns;
            zones.extend(
                columns.zones(column, self.shape.plain_type(column))?.map(|(rows, map)| zone(rows, map.clone())),
            );
            zones.extend((!columns.has(column)).then(|| zone(0..segment.rows(), ZoneMap::of_nulls(segment.rows()))));
        }
        Ok(zones)
    }

    /// How many rows are NULL in a column, deleted ones included.
    pub fn null_count(&self, column: usize) -> Result<u64> {
        let in_segment = |segment: &LiveSegment| match segment.stored.columns.has(column) {
            true => segment.stored.columns.null_count(column, self.shape.plain_type(column)).map(u64::from),
            false => Ok(u64::from(segment.rows())),
        };
        self.segments().iter().map(in_segment).sum()
    }

    /// Those rows.
    pub fn null_rows(&self, column: usize) -> Result<RowSet> {
        let mut rows = RowSet::default();
        if let Some((_, indexes)) = self.scalar_index(column) {
            let runs = indexes.iter().map(|(base, index)| Ok((*base, index.nulls()?))).collect::<Result<Vec<_>>>()?;
            return Ok(Selection::of_runs(&runs, self.row_span()).into_set());
        }
        for segment in self.segments() {
            let (columns, plain) = (&segment.stored.columns, self.shape.plain_type(column));
            match columns.has(column) {
                true => columns.for_each_null(column, plain, |row| _ = rows.insert(segment.base() + row))?,
                false => rows.extend(segment.base()..segment.base() + segment.rows()),
            }
        }
        Ok(rows)
    }

    /// A column's scalar index, and its part in each segment with that segment's base.
    fn scalar_index(&self, column: usize) -> Option<(&IndexDefinition, Vec<(u32, &ScalarIndex)>)> {
        let is_own =
            |index: &&IndexDefinition| index.kind == IndexKind::Scalar && index.columns == [self.column_id(column)];
        let definition = self.indexes().iter().find(is_own)?;
        let parts = self.segments().iter().map(|segment| Some((segment.base(), segment.reader(definition.id)?)));
        Some((definition, parts.collect::<Option<_>>()?))
    }
}
