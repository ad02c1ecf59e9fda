//! Segments: an immutable file of rows, a file for each index of them, and the set of those that have been deleted.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::DataType;

use super::indexes::{Index, IndexFile};
use super::keys::Keys;
use super::manifest::{DeletesEntry, FileEntry, IndexEntry, SegmentEntry};
use crate::columns::{Columns, FetchStep, Gather};
use crate::postings::{DeadCounts, SegmentIndex};
use crate::schema::{ColumnId, IndexId, TableSchema};
use crate::sharding::{SHARDS_SECTION, ShardRange};
use crate::storage::{CheckedFile, FORMAT, Files, MANIFEST, Prefetch};
use crate::{Error, Result, RowSet, limits};

pub(super) const DELETED_SECTION: &str = "deleted";

/// The most rows in a batch of [`StoredRows::batches`], which counts when it has no column.
const BATCH_ROWS: u32 = 1 << 16;

/// A segment's rows and keys, as one version of the table sees them.
#[derive(Debug)]
pub(super) struct StoredRows {
    pub entry: FileEntry,
    pub file: Arc<CheckedFile>,
    pub rows: u32,
    pub shards: Vec<ShardRange>,
    /// The columns in the file, in their order there.
    pub column_ids: Vec<ColumnId>,
    pub columns: Columns,
    pub keys: Keys,
}

impl StoredRows {
    pub fn open(
        files: &dyn Files,
        entry: FileEntry,
        column_ids: Vec<ColumnId>,
        table: &TableSchema,
    ) -> Result<Arc<Self>> {
        Self::open_in(entry.open(files)?, entry, column_ids, table)
    }

    fn open_in(
        file: Arc<CheckedFile>,
        entry: FileEntry,
        column_ids: Vec<ColumnId>,
        table: &TableSchema,
    ) -> Result<Arc<Self>> {
        let shards: Vec<ShardRange> = file.json(SHARDS_SECTION)?;
        let rows = shards.last().ok_or_else(|| file.damaged("it has no rows"))?.rows.end;
        let adjoin = |pair: &[ShardRange]| pair[0].shard < pair[1].shard && pair[0].rows.end == pair[1].rows.start;
        let filled = shards[0].rows.start == 0 && shards.iter().all(|range| !range.rows.is_empty());
        if !filled || !shards.windows(2).all(adjoin) || limits::TABLE_ROWS.check(rows as usize).is_err() {
            return Err(file.damaged("its shards do not divide up its rows"));
        }
        let (columns, keys) = (Columns::open(&file, rows, slots(&column_ids, table))?, Keys::open(&file, rows)?);
        Ok(Arc::new(Self { entry, file, rows, shards, column_ids, columns, keys }))
    }

    /// The same rows, with the columns that `table` has.
    pub fn under(self: &Arc<Self>, table: &TableSchema) -> Result<Arc<Self>> {
        if self.columns.slots() == slots(&self.column_ids, table) {
            return Ok(Arc::clone(self));
        }
        Self::open_in(Arc::clone(&self.file), self.entry.clone(), self.column_ids.clone(), table)
    }

    /// Whether the file holds a dropped column, or is of an earlier format.
    pub fn is_outdated(&self) -> bool {
        self.file.format() < FORMAT || self.columns.slots().iter().flatten().count() < self.column_ids.len()
    }

    /// Some columns of all rows, deleted ones included, in their plain types and a few megabytes at a time.
    pub fn batches(&self, table: &TableSchema, columns: &[usize]) -> impl Iterator<Item = Result<RecordBatch>> {
        let read = move |start: u32| {
            let chunk = self.chunk_from(start, columns.iter().copied())?;
            let rows: Vec<u32> = chunk.take(BATCH_ROWS as usize).collect();
            self.fetch(columns.iter().map(|&column| (column, table.plain_type(column))), &rows)?;
            let values = columns.iter().map(|&column| self.values(column, table.plain_type(column), &rows));
            let (schema, count) = (Arc::new(table.plain.project(columns)?), Some(rows.len()));
            let options = RecordBatchOptions::new().with_row_count(count);
            Ok(RecordBatch::try_new_with_options(schema, values.collect::<Result<_>>()?, &options)?)
        };
        let mut start = 0;
        std::iter::from_fn(move || {
            let batch: Result<RecordBatch> = (start < self.rows).then(|| read(start))?;
            start = batch.as_ref().map_or(self.rows, |batch| start + batch.num_rows() as u32);
            Some(batch)
        })
    }

    /// Fetches some rows of some columns together, if the file is in a bucket.
    pub fn fetch<'t>(&self, columns: impl Iterator<Item = (usize, &'t DataType)> + Clone, rows: &[u32]) -> Result<()> {
        for step in [FetchStep::Offsets, FetchStep::Strings].into_iter().filter(|_| self.file.is_remote()) {
            let mut wanted = Prefetch::default();
            columns.clone().try_for_each(|column| self.columns.want_rows(column, rows, 0, step, &mut wanted))?;
            wanted.run()?;
        }
        Ok(())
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

/// For each column of `table`, its place among those that a file stores.
fn slots(stored: &[ColumnId], table: &TableSchema) -> Vec<Option<usize>> {
    // Both lists ascend, since columns are only ever added at the end.
    table.column_ids.iter().map(|id| stored.binary_search(id).ok()).collect()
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
    pub fn open(files: &dyn Files, entry: &DeletesEntry, segment_rows: u32) -> Result<Self> {
        let section = entry.file.open(files)?.section(DELETED_SECTION)?;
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
    /// In the order of [`Index::all`].
    pub(super) indexes: Arc<[IndexFile]>,
    /// The fields of all its text indexes.
    index: Arc<SegmentIndex>,
    pub(super) deletes: Arc<Deletes>,
    pub(super) base: u32,
}

impl LiveSegment {
    /// A segment with all its rows.
    pub(super) fn new(stored: Arc<StoredRows>, indexes: Vec<IndexFile>) -> Self {
        let index = Arc::new(SegmentIndex::join(indexes.iter().filter_map(IndexFile::text)));
        Self { stored, indexes: indexes.into(), index, deletes: Arc::default(), base: 0 }
    }

    /// The same rows, live and deleted, with other indexes.
    pub(super) fn with_indexes(&self, indexes: Vec<IndexFile>) -> Result<Self> {
        let mut segment = Self { base: self.base, ..Self::new(Arc::clone(&self.stored), indexes) };
        if segment.has_text_indexes_of(self) {
            segment.deletes = Arc::clone(&self.deletes);
        } else if let Some(rows) = self.deleted() {
            let lengths = (0..segment.index.field_count()).map(|field| segment.length_of(field, rows.iter()));
            let (lengths, file) = (lengths.collect::<Result<_>>()?, self.deletes.file.clone());
            segment.deletes = Arc::new(Deletes { rows: rows.clone(), lengths, file, counts: DeadCounts::default() });
        }
        Ok(segment)
    }

    /// Whether both have the same fields, so that what is known of the deleted rows in one holds in the other.
    fn has_text_indexes_of(&self, other: &Self) -> bool {
        let is_text = |index: &&IndexFile| index.text().is_some();
        let (own, others) = (self.indexes.iter().filter(is_text), other.indexes.iter().filter(is_text));
        own.map(|index| &index.entry).eq(others.map(|index| &index.entry))
    }

    /// The names of the files of its rows and its indexes.
    pub(super) fn file_names(&self) -> impl Iterator<Item = &str> {
        let indexes = self.indexes.iter().map(|index| &index.entry.file);
        indexes.chain([&self.stored.entry]).map(|file| file.name.as_str())
    }

    /// The files of its rows and its indexes.
    pub(super) fn files(&self) -> impl Iterator<Item = &CheckedFile> {
        self.indexes.iter().map(|index| &*index.file).chain([&*self.stored.file])
    }

    pub(super) fn is_evicted(&self) -> bool {
        // Each is asked, which also tells the cache that it is in use.
        self.files().filter(|file| file.is_evicted()).count() > 0
    }

    /// What a manifest says of it.
    pub(super) fn entry(&self, deletes: Option<DeletesEntry>) -> SegmentEntry {
        let (file, columns) = (self.stored.entry.clone(), self.stored.column_ids.clone());
        SegmentEntry { file, columns, indexes: self.indexes.iter().map(|index| index.entry.clone()).collect(), deletes }
    }

    pub(super) fn index_file(&self, id: IndexId) -> Option<&IndexFile> {
        self.indexes.iter().find(|index| index.entry.id == id)
    }

    /// Its part of one of the table's indexes, if that index is read by an `R`.
    pub fn reader<R: Any>(&self, id: IndexId) -> Option<&R> {
        self.index_file(id)?.reader.downcast_ref()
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

    /// The fields of all its text indexes.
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

    pub(super) fn check_shards(&self, shard_count: u32) -> Result<()> {
        if self.shards().last().is_some_and(|range| range.shard >= shard_count) {
            return Err(self.stored.file.damaged("it has rows of a shard that the table does not have"));
        }
        Ok(())
    }

    /// The live row with this key, counted from the segment's first.
    fn row_of(&self, key: &[u8]) -> Result<Option<u32>> {
        Ok(self.stored.keys.row_of(key)?.filter(|&row| self.is_live(row)))
    }

    /// Deletes live rows, counted from the segment's first. Snapshots that share the segment do not change.
    pub(super) fn delete(&mut self, rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut deletes = Deletes { rows: self.deletes.rows.clone(), ..Deletes::default() };
        deletes.rows.extend(rows.iter().copied());
        for field in 0..self.index.field_count() {
            let more = self.length_of(field, rows.iter().copied())?;
            deletes.lengths.push(self.deleted_length(field).saturating_add(more));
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
pub(super) fn open_segment(
    files: &dyn Files,
    entry: &SegmentEntry,
    (table, indexes): (&TableSchema, &[Index]),
    open: &[LiveSegment],
) -> Result<LiveSegment> {
    let same_indexes = entry.indexes.iter().map(|index| index.id).eq(indexes.iter().map(|index| index.id));
    if !same_indexes || !entry.columns.is_sorted() || !entry.columns.contains(&table.column_ids[table.key]) {
        let problem = format!("it gives {} other indexes or another key than the table has", entry.file.name);
        return Err(Error::Damaged { file: files.location().join(MANIFEST), problem });
    }
    let known = open.iter().find(|segment| segment.stored.entry == entry.file);
    let stored = match known.filter(|segment| !segment.stored.file.is_evicted()) {
        Some(segment) => segment.stored.under(table)?,
        None => StoredRows::open(files, entry.file.clone(), entry.columns.clone(), table)?,
    };
    let open_index = |(index, own): (&Index, &IndexEntry)| match known
        .and_then(|segment| segment.index_file(own.id))
        .filter(|file| file.entry == *own && !file.file.is_evicted())
    {
        Some(file) => Ok(file.clone()),
        None if own.file == entry.file => index.open_in(Arc::clone(&stored.file), own.file.clone(), stored.rows),
        None => index.open(files, own.file.clone(), stored.rows),
    };
    let indexes = indexes.iter().zip(&entry.indexes).map(open_index).collect::<Result<_>>()?;
    let mut segment = LiveSegment::new(stored, indexes);
    if let Some(deletes) = &entry.deletes {
        let alike = |known: &&LiveSegment| {
            known.deletes.file.as_ref() == Some(&deletes.file) && known.has_text_indexes_of(&segment)
        };
        segment.deletes = match known.filter(alike) {
            Some(known) => Arc::clone(&known.deletes),
            None => Arc::new(Deletes::open(files, deletes, segment.rows())?),
        };
    }
    Ok(segment)
}
