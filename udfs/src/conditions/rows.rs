//! The two ways to test conditions on rows: on a search's candidates, or on the table in order.

use std::ops::Range;
use std::sync::Arc;

use broadhead_engine::scalar::Selection;
use broadhead_engine::search::{RowFilter, Search};
use broadhead_engine::table::Snapshot;
use broadhead_engine::{Cancel, RowSet};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::error::Result;

use super::condition::Condition;
use super::ranges::Ranges;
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
        let kept =
            survivors(&self.conditions, self.search.snapshot(), Some(&self.search), rows).map_err(into_engine)?;
        Ok(verdicts(rows, kept))
    }
}

/// For each of `rows`, whether it is among those of them that were `kept`.
fn verdicts(rows: &[u32], kept: Vec<u32>) -> Vec<bool> {
    let mut kept = kept.into_iter().peekable();
    rows.iter().map(|row| kept.next_if_eq(row).is_some()).collect()
}

/// Those of the ascending `rows` that pass. A condition sees only the rows that passed those before it, so that
/// `n <> 0 AND 10 / n > 1` never fails.
pub(super) fn survivors(
    conditions: &[Condition],
    snapshot: &Snapshot,
    search: Option<&Search>,
    rows: &[u32],
) -> Result<Vec<u32>> {
    let mut rows = rows.to_vec();
    for condition in conditions {
        let (mut rest, mut passed) = (rows.as_slice(), Vec::new());
        while !rest.is_empty() {
            let count = snapshot.rows_for_batch(&rest[..rest.len().min(CHUNK)], condition.stored_columns()).or_sql()?;
            let chunk;
            (chunk, rest) = rest.split_at(condition.fit(count));
            let stored = snapshot.take(chunk, condition.stored_columns()).or_sql()?;
            passed.extend(test(condition, stored.columns().to_vec(), snapshot, search, chunk)?);
        }
        rows = passed;
    }
    Ok(rows)
}

/// Those of `rows` that pass, given the stored `columns` that the condition reads.
fn test(
    condition: &Condition,
    mut columns: Vec<ArrayRef>,
    snapshot: &Snapshot,
    search: Option<&Search>,
    rows: &[u32],
) -> Result<Vec<u32>> {
    for name in condition.computed_columns() {
        columns.push(match search.filter(|_| name == SCORE) {
            Some(search) => Arc::new(Float64Array::from(search.score_rows(rows).or_sql()?)),
            None => shard_column(snapshot, rows),
        });
    }
    columns.extend(condition.match_columns(rows)?);
    Ok(condition.test(rows.len(), columns)?.set_indices().map(|place| rows[place]).collect())
}

/// Finds the live rows of a table that pass some conditions, none of which reads a score.
pub(crate) struct Passing {
    pub(super) snapshot: Arc<Snapshot>,
    /// No row passes outside these.
    pub(super) ranges: Ranges,
    pub(super) selection: Option<Selection>,
    /// What those rows must still be put to.
    pub(super) conditions: Vec<Condition>,
}

impl RowFilter for Passing {
    fn keep(&self, rows: &[u32]) -> broadhead_engine::Result<Vec<bool>> {
        Ok(verdicts(rows, self.among(rows.to_vec()).map_err(into_engine)?))
    }
}

impl Passing {
    /// The rows of one of `parts` readers, which have about equal work.
    pub fn share(&self, part: usize, parts: usize) -> Range<u32> {
        let each = self.ranges.rows().div_ceil(parts);
        self.ranges.row_after(each * part)..self.ranges.row_after(each * (part + 1))
    }

    /// Tests up to `stride` rows off the front of `rest`, and gives those that pass.
    pub fn next_rows(&self, rest: &mut Range<u32>, stride: u32) -> Result<Vec<u32>> {
        if let Some(selection) = &self.selection {
            rest.start = selection.first_in(rest.clone()).unwrap_or(rest.end);
        }
        let Some(range) = self.ranges.within(rest.clone()).next() else {
            rest.start = rest.end;
            return Ok(Vec::new());
        };
        let mut range = range.start..range.end.min(range.start.saturating_add(stride));
        let (mut rows, untested) = match (&self.selection, self.conditions.split_first()) {
            (Some(selection), _) => (selection.rows_in(range.clone()), &self.conditions[..]),
            (None, None) => (range.clone().collect(), &[][..]),
            (None, Some((first, others))) => {
                range.end = range.end.min(range.start + CHUNK as u32);
                range = self.snapshot.range_for_batch(range, first.stored_columns()).or_sql()?;
                range.end = range.start + first.fit(range.len()) as u32;
                let (stored, live) = self.snapshot.read(range.clone(), first.stored_columns()).or_sql()?;
                (test(first, stored.columns().to_vec(), &self.snapshot, None, &live)?, others)
            }
        };
        rest.start = range.end;
        if self.snapshot.live_rows() < u64::from(self.snapshot.row_span()) {
            rows.retain(|&row| self.snapshot.is_live(row));
        }
        if untested.is_empty() { Ok(rows) } else { survivors(untested, &self.snapshot, None, &rows) }
    }

    /// Those of the ascending, live `rows` that pass.
    pub fn among(&self, mut rows: Vec<u32>) -> Result<Vec<u32>> {
        let is_selected = |row: u32| self.selection.as_ref().is_none_or(|selection| selection.contains(row));
        rows.retain(|&row| is_selected(row) && self.ranges.within(row..row + 1).next().is_some());
        survivors(&self.conditions, &self.snapshot, None, &rows)
    }

    /// Whether rows have to be read to tell which pass.
    pub fn has_tests(&self) -> bool {
        !self.conditions.is_empty()
    }

    /// All that pass, and perhaps some that are deleted.
    pub fn all(&self, cancel: &Cancel) -> Result<RowSet> {
        let mut rest = 0..self.snapshot.row_span();
        if let Some(selection) =
            self.selection.as_ref().filter(|_| !self.has_tests() && self.ranges.rows() == rest.len())
        {
            return Ok(selection.clone().into_set());
        }
        let mut words = vec![0u64; rest.len().div_ceil(64)];
        while !rest.is_empty() {
            cancel.check().or_sql()?;
            for row in self.next_rows(&mut rest, CHUNK as u32)? {
                words[row as usize / 64] |= 1 << (row % 64);
            }
        }
        Ok(RowSet::from_words(words))
    }
}
