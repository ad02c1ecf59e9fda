//! What every step of a write shares: the table's home, the table's shape, and the caller's settings.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;

use super::indexes::{Index, IndexFile, Merged};
use super::manifest::FileEntry;
use super::segment::StoredRows;
use crate::postings::Finish;
use crate::row_map::MergePlan;
use crate::schema::TableSchema;
use crate::sharding::ShardRange;
use crate::storage::names::FileKind;
use crate::storage::{FileWriter, Staging};
use crate::{Cancel, Result};

/// While it is indexed, a part takes about this many times its size: its rows, a sorted copy, and its index.
const PART_OVERHEAD: usize = 5;
const SMALLEST_PART: usize = 2 << 20;
/// Larger parts index no faster, since their term tables fall out of the processor's cache.
const LARGEST_PART: usize = 32 << 20;

/// How far a long step of a commit has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// What is being done, such as "merging".
    pub stage: &'static str,
    /// The work done, out of `total`.
    pub done: u64,
    /// All the stage's work, in a unit of its own.
    pub total: u64,
}

/// Other machines that can write files to the table's bucket.
pub trait Helpers: Send + Sync {
    /// How many there are. That must not change.
    fn count(&self) -> usize;

    /// Has one of them answer a request about the table at `table` with [`help_writer`](super::help_writer).
    fn call(&self, helper: usize, table: &Path, request: Vec<u8>, cancel: &Cancel) -> Result<Vec<u8>>;
}

/// How to go about a write. None of this changes the rows or their scores.
#[derive(Clone)]
pub struct WriteOptions {
    /// The bytes of memory that indexing may use.
    pub memory: usize,
    /// How long to wait for another writer.
    pub lock_wait: Duration,
    /// Is told how the commit is getting on.
    pub progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
    /// Whether a commit also merges small segments and purges deleted rows.
    pub auto_merge: bool,
    /// The size of the parts that are indexed at once, if it is not to follow from `memory`.
    pub part_bytes: Option<usize>,
    /// Stops the write within a long step, such as a merge or the building of an index. Nothing is then committed.
    pub cancel: Cancel,
    /// They share the indexing of a write to a bucket that has more than one part. Each then adds a segment.
    pub helpers: Option<Arc<dyn Helpers>>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        let (progress, part_bytes, cancel, helpers) = Default::default();
        let lock_wait = Duration::from_secs(10);
        Self { memory: 1 << 30, lock_wait, progress, auto_merge: true, part_bytes, cancel, helpers }
    }
}

impl std::fmt::Debug for WriteOptions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("WriteOptions");
        fields.field("memory", &self.memory).field("lock_wait", &self.lock_wait).finish_non_exhaustive()
    }
}

impl WriteOptions {
    /// How many parts to index at a time, and their size. One more part is being filled meanwhile.
    pub(super) fn workers_and_part_bytes(&self) -> (usize, usize) {
        let cores = rayon::current_num_threads() * self.machines();
        let workers = (self.memory / (4 * SMALLEST_PART * PART_OVERHEAD)).clamp(1, cores);
        let part_bytes = (self.memory / (workers * PART_OVERHEAD + 1)).clamp(SMALLEST_PART, LARGEST_PART);
        (workers, self.part_bytes.unwrap_or(part_bytes))
    }

    /// This one and its helpers.
    pub(super) fn machines(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, |helpers| helpers.count())
    }

    pub(super) fn report(&self, stage: &'static str, done: u64, total: u64) {
        if let Some(progress) = &self.progress {
            progress(Progress { stage, done, total });
        }
    }
}

pub(super) struct WriteContext {
    pub staging: Arc<dyn Staging>,
    pub shape: Arc<TableSchema>,
    /// Every index of `shape`.
    pub indexes: Vec<Index>,
    pub options: WriteOptions,
}

impl WriteContext {
    pub fn new(staging: Arc<dyn Staging>, shape: Arc<TableSchema>, mut options: WriteOptions) -> Arc<Self> {
        options.helpers = options.helpers.filter(|_| staging.contested_home().is_some());
        Arc::new(Self { staging, indexes: Index::all(&shape), shape, options })
    }

    /// Writes a new file of the table. If that fails, its space is freed at once.
    pub fn write_file(&self, kind: FileKind, fill: impl FnOnce(&mut FileWriter) -> Result<()>) -> Result<FileEntry> {
        let name = kind.new_name();
        let written = self.staging.create(&name).and_then(|mut out| {
            out.stop_on(self.options.cancel.clone());
            fill(&mut out)?;
            out.finish()
        });
        let fingerprint = written.inspect_err(|_| self.staging.discard(&name))?;
        Ok(FileEntry { name, fingerprint })
    }

    /// Writes and opens the file of an index, from batches of its columns.
    pub fn write_index(
        &self,
        index: &Index,
        batches: &[RecordBatch],
        shards: &[ShardRange],
        finish: Finish,
    ) -> Result<IndexFile> {
        let entry = self.write_file(FileKind::Index, |out| index.format.write(out, batches, shards, finish))?;
        index.open(&*self.staging, entry, batches.iter().map(|batch| batch.num_rows() as u32).sum())
    }

    /// Merges files of one index into that of the rows `stored`. `watcher` is told its length as it grows.
    pub fn merge_index<'a>(
        &self,
        index: &Index,
        inputs: impl Iterator<Item = &'a IndexFile>,
        plan: &MergePlan,
        stored: &StoredRows,
        watcher: impl Fn(u64) + Send + Sync + 'static,
    ) -> Result<IndexFile> {
        let readers: Vec<_> = inputs.map(|input| &*input.reader).collect();
        let entry = self.write_file(FileKind::Index, |out| {
            out.watch(watcher);
            let WriteOptions { memory, ref cancel, .. } = self.options;
            let merged = Merged { shards: &stored.shards, columns: &stored.columns, memory, cancel };
            index.format.merge(out, &readers, plan, &merged)
        })?;
        index.open(&*self.staging, entry, plan.rows)
    }
}
