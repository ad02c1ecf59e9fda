//! One version of a table, which stays readable and unchanged whatever is committed later.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_schema::SchemaRef;

use super::conform::convert_exactly;
use super::indexes::Index;
use super::keys::KeyBytes;
use super::manifest::Manifest;
use super::segment::{LiveSegment, open_segment, row_of};
use crate::columns::Gather;
use crate::schema::{ColumnId, Field, IndexDefinition, TableOptions, TableSchema, convert};
use crate::sharding::Router;
use crate::storage::{CheckedFile, Files, MANIFEST};
use crate::type_map::TypeMap;
use crate::{Error, Pool, Result, limits};

pub(super) const ROUTER_SECTION: &str = "router";
pub(super) const ATTACHMENT_SECTION: &str = "attachment";

/// One version of a table. Its rows are numbered from 0 across its segments; deleted rows keep their numbers.
#[derive(Debug)]
pub struct Snapshot {
    path: PathBuf,
    pub(super) manifest: Manifest,
    pub(super) shape: Arc<TableSchema>,
    segments: Vec<LiveSegment>,
    live_rows: u64,
    mean_lengths: Vec<f64>,
    router: Arc<SavedRouter>,
    attachments: BTreeMap<String, Arc<CheckedFile>>,
    pub(super) pool: Arc<Pool>,
    caches: TypeMap,
    pub(super) remote: Option<Remote>,
}

/// What a snapshot of a table in a bucket needs to outlive its copies in the cache.
#[derive(Debug)]
pub(super) struct Remote {
    pub files: Arc<dyn Files>,
    pub successor: Mutex<Option<Arc<Snapshot>>>,
    /// A successor has none of its own.
    pub is_successor: bool,
}

/// A router's file, mapped with the snapshot so that it cannot vanish, and parsed when it is first needed.
#[derive(Debug)]
struct SavedRouter {
    file: Option<Arc<CheckedFile>>,
    parsed: OnceLock<Arc<Router>>,
}

impl Snapshot {
    /// Opens the files of a manifest, sharing those that `earlier` has open.
    pub(super) fn open(
        files: &dyn Files,
        manifest: Manifest,
        earlier: Option<&Self>,
        pool: &Arc<Pool>,
    ) -> Result<Self> {
        let (shape, indexes) = (Arc::new(manifest.definition.clone()), Index::all(&manifest.definition));
        let open_segments = earlier.map_or(&[][..], Self::segments);
        let remote = files.remote().map(|files| Remote { files, successor: Mutex::default(), is_successor: false });
        if remote.is_some() {
            let open = earlier.map(|earlier| earlier.manifest.kept_names()).unwrap_or_default();
            let new = manifest.files().filter(|file| !open.contains(file.name.as_str()));
            // Opening each file says what is wrong with it.
            files.prepare_to_open(&new.map(|file| (file.name.as_str(), file.fingerprint)).collect::<Vec<_>>()).ok();
        }
        let (mut segments, mut base) = (Vec::new(), 0u32);
        for entry in &manifest.segments {
            let mut segment = open_segment(files, entry, (&shape, &indexes), open_segments)?;
            segment.check_shards(manifest.shard_count)?;
            segment.base = base;
            base = base.checked_add(segment.rows()).ok_or_else(|| damaged(files, "it has too many rows"))?;
            segments.push(segment);
        }
        if manifest.shard_count == 0 || limits::SHARDS.check(manifest.shard_count as usize).is_err() {
            return Err(damaged(files, "its number of shards cannot be"));
        }
        let router =
            match earlier.filter(|earlier| manifest.router.is_some() && earlier.manifest.router == manifest.router) {
                Some(earlier) => Arc::clone(&earlier.router),
                None => {
                    let file = manifest.router.as_ref().map(|entry| entry.open(files)).transpose()?;
                    Arc::new(SavedRouter { file, parsed: OnceLock::new() })
                }
            };
        let live_rows = segments.iter().map(|segment| u64::from(segment.live_rows())).sum();
        let fields = shape.options.field_count() + shape.options.column_indexes.len();
        let mean_lengths = (0..fields).map(|field| mean_length(&segments, field, live_rows)).collect();
        let attachments = manifest.attachments.iter().map(|(name, entry)| Ok((name.clone(), entry.open(files)?)));
        let attachments = attachments.collect::<Result<_>>()?;
        let (path, pool, caches) = (files.location().to_owned(), Arc::clone(pool), TypeMap::default());
        Ok(Self { path, manifest, shape, segments, live_rows, mean_lengths, router, attachments, pool, caches, remote })
    }

    /// The threads on which it is searched.
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// Where the table is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The table's columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.shape.schema
    }

    /// The table's options.
    pub fn options(&self) -> &TableOptions {
        &self.shape.options
    }

    /// The indexes that `CREATE INDEX` made, oldest first.
    pub fn indexes(&self) -> &[IndexDefinition] {
        &self.shape.indexes
    }

    /// The id of the column at a place.
    pub fn column_id(&self, column: usize) -> ColumnId {
        self.shape.column_ids[column]
    }

    /// The place of a column, unless it has been dropped.
    pub fn column_of(&self, id: ColumnId) -> Option<usize> {
        self.shape.place_of(id)
    }

    /// The bytes that a writer attached under this name.
    pub fn attachment(&self, name: &str) -> Result<Option<Buffer>> {
        let section = self.attachments.get(name).map(|file| file.section(ATTACHMENT_SECTION)).transpose()?;
        section.map(|section| section.buffer(0..section.len())).transpose()
    }

    /// The place of the key among the columns.
    pub fn key_column(&self) -> usize {
        self.shape.key
    }

    /// Grows by one with each commit.
    pub fn version(&self) -> u64 {
        self.manifest.version
    }

    /// A random number that tells this table from any other that was or will be at its path.
    pub fn table_id(&self) -> u64 {
        self.manifest.table_id
    }

    /// A random number that tells this version from any other, even from one of a copy of the folder.
    pub fn commit_id(&self) -> u64 {
        self.manifest.commit_id
    }

    /// How many rows the table has.
    pub fn live_rows(&self) -> u64 {
        self.live_rows
    }

    /// One more than the highest row number.
    pub fn row_span(&self) -> u32 {
        self.segments.last().map_or(0, |last| last.base() + last.rows())
    }

    /// The mean length of a field over the live rows; 1 if they have no terms at all.
    pub fn mean_length(&self, field: Field) -> f64 {
        self.mean_lengths[field]
    }

    /// The segments, in row order.
    pub fn segments(&self) -> &[LiveSegment] {
        &self.segments
    }

    /// The segment that holds a row, which must be below [`row_span`](Self::row_span).
    pub fn segment_of(&self, row: u32) -> &LiveSegment {
        &self.segments[self.segments.partition_point(|segment| segment.base() <= row) - 1]
    }

    /// Whether a row of the snapshot has not been deleted.
    pub fn is_live(&self, row: u32) -> bool {
        let segment = self.segment_of(row);
        segment.is_live(row - segment.base())
    }

    /// How many shards there are, empty ones included.
    pub fn shard_count(&self) -> u32 {
        self.manifest.shard_count
    }

    /// The shard of a row, which must be below [`row_span`](Self::row_span).
    pub fn shard_of(&self, row: u32) -> u32 {
        let segment = self.segment_of(row);
        segment.shards()[segment.shards().partition_point(|range| range.rows.end <= row - segment.base())].shard
    }

    /// The live rows of each shard.
    pub fn shard_sizes(&self) -> Vec<u64> {
        let mut sizes = vec![0; self.shard_count() as usize];
        for segment in &self.segments {
            for range in segment.shards() {
                sizes[range.shard as usize] += u64::from(segment.live_among(range.rows.clone()));
            }
        }
        sizes
    }

    /// The rule that deals rows to shards.
    pub fn router(&self) -> Result<Arc<Router>> {
        if let Some(router) = self.router.parsed.get() {
            return Ok(Arc::clone(router));
        }
        let router = match &self.router.file {
            Some(file) => read_router(file, self.shard_count())?,
            None => Router::new(self.options()),
        };
        Ok(Arc::clone(self.router.parsed.get_or_init(|| Arc::new(router))))
    }

    /// What a higher layer has worked out about this snapshot: one value of each type.
    pub(crate) fn cache<T: std::any::Any + Default + Send + Sync>(&self) -> &T {
        self.caches.get()
    }

    /// Some columns of some rows, in the order given.
    pub fn take(&self, rows: &[u32], columns: &[usize]) -> Result<RecordBatch> {
        self.check_row(rows.iter().copied().max())?;
        if self.is_remote() {
            match self.successor()? {
                Some(successor) => return successor.take(rows, columns),
                None => self.fetch_rows(rows, columns)?,
            }
        }
        self.batch(columns, rows.len(), |column| self.gather(column, rows))
    }

    /// Some columns of the live rows in a range, and those rows' numbers.
    pub fn read(&self, rows: Range<u32>, columns: &[usize]) -> Result<(RecordBatch, Vec<u32>)> {
        if self.is_remote() {
            match self.successor()? {
                Some(successor) => return successor.read(rows, columns),
                None => self.fetch_range(rows.clone(), columns)?,
            }
        }
        let mut live = Vec::new();
        for segment in &self.segments {
            let own = rows.start.max(segment.base())..rows.end.min(segment.base() + segment.rows());
            if segment.deleted().is_none() {
                live.extend(own);
            } else {
                live.extend(own.filter(|row| segment.is_live(row - segment.base())));
            }
        }
        let batch = self.batch(columns, live.len(), |column| match self.borrow(column, &live)? {
            Some(values) => Ok(values),
            None => self.gather(column, &live),
        })?;
        Ok((batch, live))
    }

    /// The live row whose key is the value at `index` of `keys`.
    pub fn find_key(&self, keys: &dyn Array, index: usize) -> Result<Option<u32>> {
        // A value that the key's type cannot hold is no row's key.
        let Ok(key) = convert_exactly(&keys.slice(index, 1), self.shape.plain_type(self.shape.key)) else {
            return Ok(None);
        };
        if key.is_null(0) {
            return Ok(None);
        }
        let mut bytes = KeyBytes::default();
        bytes.extend(&key)?;
        if self.is_remote() {
            self.fetch_keys()?;
        }
        self.row_of(bytes.get(0))
    }

    pub(super) fn row_of(&self, key: &[u8]) -> Result<Option<u32>> {
        row_of(&self.segments, key)
    }

    /// The size of this version's files.
    pub fn bytes(&self) -> u64 {
        self.manifest.bytes()
    }

    /// The bytes that each column, each part of the text index and each other index take, over all segments.
    pub fn sizes(&self) -> Result<Vec<(String, u64)>> {
        let mut sizes: Vec<(String, u64)> = Vec::new();
        let mut add = |name: String, bytes| match sizes.iter_mut().find(|(known, _)| *known == name) {
            Some((_, total)) => *total = total.saturating_add(bytes),
            None => sizes.push((name, bytes)),
        };
        for segment in &self.segments {
            for (column, field) in self.schema().fields().iter().enumerate() {
                add(format!("column {}", field.name()), segment.stored.columns.bytes(column)?);
            }
            add("keys".to_owned(), segment.stored.keys.bytes());
            let parts = segment.indexes[0].text().into_iter().flat_map(|text| text.sizes());
            parts.for_each(|(name, bytes)| add(name.to_owned(), bytes));
            for (definition, index) in self.indexes().iter().zip(&segment.indexes[1..]) {
                add(format!("index {}", definition.name), index.entry.file.fingerprint.bytes);
            }
        }
        Ok(sizes)
    }

    pub(super) fn check_row(&self, row: Option<u32>) -> Result<()> {
        match row.filter(|&row| row >= self.row_span()) {
            Some(row) => Err(Error::Invalid(format!("version {} of the table has no row {row}", self.version()))),
            None => Ok(()),
        }
    }

    fn batch(&self, columns: &[usize], rows: usize, values: impl Fn(usize) -> Result<ArrayRef>) -> Result<RecordBatch> {
        let schema = Arc::new(self.schema().project(columns)?);
        let columns = columns.iter().map(|&column| values(column)).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new_with_options(schema, columns, &RecordBatchOptions::new().with_row_count(Some(rows)))?)
    }

    fn gather(&self, column: usize, mut rows: &[u32]) -> Result<ArrayRef> {
        let mut gather = Gather::new(self.shape.plain_type(column), rows.len());
        while let Some(&first) = rows.first() {
            let segment = self.segment_of(first);
            let count = rows.iter().take_while(|row| row.wrapping_sub(segment.base()) < segment.rows()).count();
            gather.add(&segment.stored.columns, column, &rows[..count], segment.base())?;
            rows = &rows[count..];
        }
        gather.finish(self.schema().field(column).data_type())
    }

    /// Ascending rows of a column without a copy, if they are stored side by side.
    fn borrow(&self, column: usize, rows: &[u32]) -> Result<Option<ArrayRef>> {
        let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Ok(None) };
        if (last - first) as usize + 1 != rows.len() {
            return Ok(None);
        }
        let segment = self.segment_of(first);
        let own = first - segment.base()..last + 1 - segment.base();
        let values = segment.stored.columns.borrow(column, self.shape.plain_type(column), own)?;
        Ok(values.map(|values| convert(&values, self.schema().field(column).data_type())).transpose()?)
    }
}

pub(super) fn read_router(file: &Arc<CheckedFile>, shard_count: u32) -> Result<Router> {
    let router = Some(file.json::<Router>(ROUTER_SECTION)?).filter(|router| router.deals_to(shard_count));
    router.ok_or_else(|| file.damaged("it and the manifest disagree on the number of shards"))
}

fn damaged(files: &dyn Files, problem: &str) -> Error {
    Error::Damaged { file: files.location().join(MANIFEST), problem: problem.to_owned() }
}

/// The sum is of whole numbers, so the mean is the same however the rows are spread over segments.
fn mean_length(segments: &[LiveSegment], field: Field, live_rows: u64) -> f64 {
    let live_length = |segment: &LiveSegment| {
        segment.index().field(field).total_length().saturating_sub(segment.deleted_length(field))
    };
    match segments.iter().map(live_length).fold(0, u64::saturating_add) {
        0 => 1.0,
        total => total as f64 / live_rows as f64,
    }
}
