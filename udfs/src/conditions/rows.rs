//! The two ways to test conditions on rows: on a search's candidates, or on the whole table.

use std::sync::Arc;

use broadhead_engine::search::{RowFilter, Search};
use broadhead_engine::table::Snapshot;
use broadhead_engine::{Cancel, RowSet};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::error::Result;

use super::condition::Condition;
use crate::error::{OrSql, into_engine};
use crate::metadata_columns::{SCORE, shard_column};

/// Rows tested at once: few enough for their values to stay in the processor's cache.
const CHUNK: usize = 16_384;

/// Tests the rows that a search asks about.
pub(super) struct Candidates {
    pub conditions: Vec<Condition>,
    pub search: Arc<Search>,
}

impl RowFilter for Candidates {
    fn keep(&self, rows: &[u32]) -> broadhead_engine::Result<Vec<bool>> {
        let mut verdicts = Vec::with_capacity(rows.len());
        let columns = stored_columns(&self.conditions);
        while verdicts.len() < rows.len() {
            let chunk = &rows[verdicts.len()..rows.len().min(verdicts.len() + CHUNK)];
            let chunk = &chunk[..self.search.snapshot().rows_for_batch(chunk, &columns)?];
            let mut kept =
                survivors(&self.conditions, &self.search, chunk).map_err(into_engine)?.into_iter().peekable();
            verdicts.extend(chunk.iter().map(|row| kept.next_if_eq(row).is_some()));
        }
        Ok(verdicts)
    }
}

fn stored_columns(conditions: &[Condition]) -> Vec<usize> {
    conditions.iter().flat_map(Condition::stored_columns).copied().collect()
}

/// Those of the ascending `rows` that pass. A condition sees only the rows that passed those before it, so that
/// `n <> 0 AND 10 / n > 1` never fails.
pub(super) fn survivors(conditions: &[Condition], search: &Search, rows: &[u32]) -> Result<Vec<u32>> {
    let mut rows = rows.to_vec();
    for condition in conditions {
        if rows.is_empty() {
            break;
        }
        let mut columns = search.snapshot().take(&rows, condition.stored_columns()).or_sql()?.columns().to_vec();
        for name in condition.computed_columns() {
            columns.push(match name {
                SCORE => Arc::new(Float64Array::from(search.score_rows(&rows).or_sql()?)) as ArrayRef,
                _ => shard_column(search.snapshot(), &rows),
            });
        }
        rows = condition.test(rows.len(), columns)?.set_indices().map(|place| rows[place]).collect();
    }
    Ok(rows)
}

/// The table's live rows that pass `conditions`, all of which are cheap.
pub(super) fn passing(conditions: &[Condition], snapshot: &Snapshot, cancel: &Cancel) -> Result<RowSet> {
    let mut words = vec![0u64; (snapshot.row_span() as usize).div_ceil(64)];
    let columns = stored_columns(conditions);
    for segment in snapshot.segments() {
        let (mut start, end) = (segment.base(), segment.base() + segment.rows());
        while start < end {
            cancel.check().or_sql()?;
            let range = snapshot.range_for_batch(start..end.min(start + CHUNK as u32), &columns).or_sql()?;
            start = range.end;
            let mut passed = None;
            for condition in conditions {
                let (batch, rows) = snapshot.read(range.clone(), condition.stored_columns()).or_sql()?;
                let verdicts = condition.test(rows.len(), batch.columns().to_vec())?;
                passed = Some((rows, passed.map_or(verdicts.clone(), |(_, earlier)| &earlier & &verdicts)));
            }
            for row in passed.iter().flat_map(|(rows, verdicts)| verdicts.set_indices().map(|place| rows[place])) {
                words[row as usize / 64] |= 1 << (row % 64);
            }
        }
    }
    Ok(RowSet::from_words(words))
}
