//! Segments: one immutable file of rows with their index, and the set of those rows that have since been deleted.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;

use super::keys::Keys;
use super::manifest::{DeletesEntry, FileEntry, SegmentEntry};
use crate::columns::{Columns, Gather};
use crate::postings::{DeadCounts, SegmentIndex};
use crate::sharding::{SHARDS_SECTION, ShardRange};
use crate::storage::CheckedFile;
use crate::{Result, RowSet};

pub(super) const DELETED_SECTION: &str = "deleted";

/// A segment's file, apart from its inverted index.
#[derive(Debug)]
pub(super) struct StoredRows {
    pub entry: FileEntry,
    pub file: Arc<CheckedFile>,
    pub rows: u32,
    pub shards: Vec<ShardRange>,
    pub columns: Columns,
    pub keys: Keys,
}

impl StoredRows {
    pub fn open(folder: &Path, entry: FileEntry) -> Result<Arc<Self>> {
        let file = entry.open(folder)?;
        let shards: Vec<ShardRange> = file.json(SHARDS_SECTION)?;
        let rows = shards.last().ok_or_else(|| file.damaged("it has no rows"))?.rows.end;
        Ok(Arc::new(Self { entry, rows, shards, columns: Columns::open(&file)?, keys: Keys::open(&file)?, file }))
    }

    /// Some rows of one column, in its plain type.
    pub fn values(&self, column: usize, plain: &DataType, rows: &[u32]) -> Result<ArrayRef> {
        let mut gather = Gather::new(plain, rows.len());
        gather.add(&self.columns, column, rows, 0)?;
        gather.finish(plain)
    }

    /// The rows from `start` on that lie in one page of each of `columns`, and so fit in memory.
    pub fn chunk_from(&self, start: u32, columns: impl IntoIterator<Item = usize>) -> Result<Range<u32>> {
        let mut ends = columns.into_iter().map(|column| self.columns.page_end(column, start));
        Ok(start..ends.try_fold(self.rows, |least, end| end.map(|end| end.min(least)))?)
    }
}

/// A segment's deleted rows at one version.
#[derive(Default)]
pub(super) struct Deletes {
    pub rows: RowSet,
    /// For each field, the total length of these rows. Empty if there are none.
    pub lengths: Vec<u64>,
    /// Where they are saved, once they are.
    pub file: Option<FileEntry>,
    counts: DeadCounts,
}

impl Deletes {
    pub fn open(folder: &Path, entry: &DeletesEntry, segment_rows: u32) -> Result<Self> {
        let section = entry.file.open(folder)?.section(DELETED_SECTION)?;
        let rows = RowSet::from_words(section.items(0..section.len() / 8)?.to_vec());
        if rows.count_in(0..segment_rows) as usize != rows.len() {
            return Err(section.damaged("it deletes rows that its segment does not have"));
        }
        Ok(Self { rows, lengths: entry.lengths.clone(), file: Some(entry.file.clone()), counts: DeadCounts::default() })
    }
}

/// A segment as one snapshot sees it.
#[derive(Clone)]
pub struct LiveSegment {
    pub(super) stored: Arc<StoredRows>,
    index: Arc<SegmentIndex>,
    pub(super) deletes: Arc<Deletes>,
    pub(super) base: u32,
}

impl LiveSegment {
    /// A segment with all its rows.
    pub(super) fn new(stored: Arc<StoredRows>) -> Result<Self> {
        Ok(Self { index: Arc::new(SegmentIndex::open(&stored.file)?), stored, deletes: Arc::default(), base: 0 })
    }

    /// The snapshot's number for the segment's first row.
    pub fn base(&self) -> u32 {
        self.base
    }

    /// How many rows it has, deleted ones included.
    pub fn rows(&self) -> u32 {
        self.stored.rows
    }

    /// How many of them are not deleted.
    pub fn live_rows(&self) -> u32 {
        self.stored.rows - self.deletes.rows.len() as u32
    }

    /// Its inverted index.
    pub fn index(&self) -> &SegmentIndex {
        &self.index
    }

    /// Whether a row, counted from the segment's first, has not been deleted.
    #[inline]
    pub fn is_live(&self, row: u32) -> bool {
        !self.deletes.rows.contains(row)
    }

    /// How many of some `rows`, counted from the segment's first, have not been deleted.
    pub(super) fn live_among(&self, rows: Range<u32>) -> u32 {
        rows.len() as u32 - self.deletes.rows.count_in(rows)
    }

    /// Its deleted rows, counted from its first, if it has any.
    pub fn deleted(&self) -> Option<&RowSet> {
        Some(&self.deletes.rows).filter(|rows| !rows.is_empty())
    }

    /// A cache of how many deleted rows hold each term, which lasts as long as the set of deleted rows.
    pub fn dead_counts(&self) -> &DeadCounts {
        &self.deletes.counts
    }

    /// Its rows by shard, in ascending order of both.
    pub fn shards(&self) -> &[ShardRange] {
        &self.stored.shards
    }

    /// The live row with this key, counted from the segment's first.
    fn row_of(&self, key: &[u8]) -> Result<Option<u32>> {
        Ok(self.stored.keys.row_of(key)?.filter(|&row| self.is_live(row)))
    }

    /// Deletes live rows, counted from the segment's first. Snapshots that share the segment do not change.
    pub(super) fn delete(&mut self, rows: &[u32], fields: usize) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut deletes = Deletes { rows: self.deletes.rows.clone(), ..Deletes::default() };
        deletes.rows.extend(rows.iter().copied());
        for field in 0..fields {
            deletes.lengths.push(self.deleted_length(field) + self.length_of(field, rows.iter().copied())?);
        }
        self.deletes = Arc::new(deletes);
        Ok(())
    }

    pub(super) fn deleted_length(&self, field: usize) -> u64 {
        self.deletes.lengths.get(field).copied().unwrap_or(0)
    }

    pub(super) fn length_of(&self, field: usize, rows: impl Iterator<Item = u32>) -> Result<u64> {
        let lengths = self.index.field(field).lengths()?;
        Ok(rows.map(|row| u64::from(lengths.get(row))).sum())
    }
}

impl std::fmt::Debug for LiveSegment {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} ({} of {} rows)", self.stored.entry.name, self.live_rows(), self.rows())
    }
}

/// The number of the live row with this key.
pub(super) fn row_of(segments: &[LiveSegment], key: &[u8]) -> Result<Option<u32>> {
    for segment in segments {
        if let Some(row) = segment.row_of(key)? {
            return Ok(Some(segment.base() + row));
        }
    }
    Ok(None)
}

/// The segment that a manifest's entry describes, sharing what it can with one that is `open`.
pub(super) fn open_segment(path: &Path, entry: &SegmentEntry, open: &[LiveSegment]) -> Result<LiveSegment> {
    let mut segment = match open.iter().find(|segment| segment.stored.entry == entry.file) {
        Some(segment) => segment.clone(),
        None => LiveSegment::new(StoredRows::open(path, entry.file.clone())?)?,
    };
    if segment.deletes.file.as_ref() != entry.deletes.as_ref().map(|deletes| &deletes.file) {
        let deletes = entry.deletes.as_ref().map(|deletes| Deletes::open(path, deletes, segment.rows())).transpose()?;
        segment.deletes = Arc::new(deletes.unwrap_or_default());
    }
    Ok(segment)
}
