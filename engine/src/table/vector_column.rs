//! A column of vectors at one version, with its index.

use super::vectors::flawed_row;
use super::{LiveSegment, Snapshot};
use crate::columns::Vector;
use crate::schema::columns::{find_column, list_columns};
use crate::schema::{IndexDefinition, Metric, fixed_length, is_vector};
use crate::vectors::{Flaw, VectorIndex};
use crate::{Error, Result};

impl Snapshot {
    /// The place of the column that a search for vectors names.
    pub fn vector_column(&self, name: &str) -> Result<usize> {
        let fields = self.schema().fields();
        let column = find_column(fields.iter().map(|field| field.name().as_str()), name).ok_or_else(|| {
            Error::Invalid(format!("the table has no column '{name}': its columns are {}", list_columns(self.schema())))
        })?;
        match fields[column].data_type() {
            own if is_vector(own) => Ok(column),
            own => Err(Error::Invalid(format!(
                "the column '{name}' holds {own}, and a vector is a list of floats: cast it, as with CAST({name} AS FLOAT[])"
            ))),
        }
    }

    /// The vector index of a column, and its metric.
    pub fn vector_index(&self, column: usize) -> Option<(&IndexDefinition, Metric)> {
        let mut indexes = self.indexes().iter().filter(|index| index.columns == [self.column_id(column)]);
        indexes.find_map(|index| Some((index, index.kind.vector()?.metric)))
    }

    /// Refuses a query of another length than the column's type or index fixes.
    pub(crate) fn check_query_length(&self, column: usize, found: usize) -> Result<()> {
        let field = self.schema().field(column);
        let indexed = self.vector_index(column).and_then(|(index, _)| index.kind.vector()?.dimensions);
        match indexed.or(fixed_length(field)).filter(|&expected| expected != found) {
            Some(expected) => Err(Error::Invalid(format!(
                "the query's vector has the length {found}, and those in the column '{}' have {expected}",
                field.name()
            ))),
            None => Ok(()),
        }
    }

    /// Gives `each` the vectors of `rows`, in that order. NULLs are left out. A flaw becomes an error that names its row.
    #[inline]
    pub(crate) fn each_vector(
        &self,
        column: usize,
        mut rows: &[u32],
        mut each: impl FnMut(u32, Vector) -> Result<(), Flaw>,
    ) -> Result<()> {
        self.check_row(rows.iter().copied().max())?;
        if self.is_remote() {
            match self.successor()? {
                Some(successor) => return successor.each_vector(column, rows, each),
                None => self.fetch_rows(rows, &[column])?,
            }
        }
        while let Some(&first) = rows.first() {
            let (segment, own);
            segment = self.segment_of(first);
            let is_own = |row: &&u32| row.wrapping_sub(segment.base()) < segment.rows();
            (own, rows) = rows.split_at(rows.iter().take_while(is_own).count());
            let blame = |row: u32, flaw| flawed_row(&self.shape, segment, column, row - segment.base(), flaw);
            let visit = |row, vector: Vector| each(row, vector).map_err(|flaw| blame(row, flaw));
            segment.stored.columns.each_vector((column, self.shape.plain_type(column)), own, segment.base(), visit)?;
        }
        Ok(())
    }
}

impl LiveSegment {
    /// Its lists of a vector index, if it has any.
    pub(crate) fn vector_lists(&self, index: &IndexDefinition) -> Option<&VectorIndex> {
        self.reader::<Option<VectorIndex>>(index.id)?.as_ref()
    }
}
