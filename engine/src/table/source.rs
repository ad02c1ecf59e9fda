//! Reading back stored rows in bounded memory.

use std::sync::Arc;

use arrow_array::RecordBatch;

use super::LiveSegment;
use super::context::WriteContext;
use super::segment::StoredRows;
use crate::{Result, RowSet};

/// Stored rows, of which the live ones are to be dealt out.
#[derive(Clone)]
pub(super) struct Source {
    pub stored: Arc<StoredRows>,
    pub deleted: RowSet,
}

impl Source {
    pub fn of(segment: &LiveSegment) -> Self {
        Self { stored: Arc::clone(&segment.stored), deleted: segment.deletes.rows.clone() }
    }

    /// The live rows, a few megabytes' worth at a time.
    pub fn chunks(&self, context: &WriteContext) -> impl Iterator<Item = Result<(&Self, Vec<u32>)>> {
        // Nested columns have pages of a few rows, which would make for needlessly small chunks.
        const LEAST_ROWS: u32 = 16;
        let (mut start, columns) = (0, context.shape.plain.fields().len());
        std::iter::from_fn(move || {
            let chunk = (start < self.stored.rows).then(|| self.stored.chunk_from(start, 0..columns))?;
            let end = chunk.as_ref().map_or(u32::MAX, |chunk| chunk.end.max(start + LEAST_ROWS)).min(self.stored.rows);
            let live = (std::mem::replace(&mut start, end)..end).filter(|&row| !self.deleted.contains(row));
            Some(chunk.map(|_| (self, live.collect())))
        })
    }

    pub fn read(&self, context: &WriteContext, rows: &[u32]) -> Result<RecordBatch> {
        let columns = 0..context.shape.plain.fields().len();
        self.stored.fetch(columns.clone().map(|column| (column, context.shape.plain_type(column))), rows)?;
        let columns = columns.map(|column| self.stored.values(column, context.shape.plain_type(column), rows));
        Ok(RecordBatch::try_new(Arc::clone(&context.shape.plain), columns.collect::<Result<_>>()?)?)
    }
}
