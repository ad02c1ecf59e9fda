//! What a kind of index must do. The table does the rest: files, commits, merges, and building on stored rows.

use std::any::Any;
use std::sync::Arc;

use arrow_array::RecordBatch;

use crate::columns::Columns;
use crate::postings::Finish;
use crate::row_map::MergePlan;
use crate::sharding::ShardRange;
use crate::storage::{CheckedFile, FileWriter};
use crate::{Cancel, Result};

/// All rows of a segment in order, deleted ones included, a few megabytes at a time.
pub(in crate::table) type Values<'a> = &'a mut dyn Iterator<Item = Result<RecordBatch>>;

/// The segment that a merge has made, but for its indexes.
pub(in crate::table) struct Merged<'a> {
    pub shards: &'a [ShardRange],
    /// For a kind of index that is built anew from them.
    pub columns: &'a Columns,
    /// The bytes that the merge may use.
    pub memory: usize,
    pub cancel: &'a Cancel,
}

/// How one index is stored. It has a file to itself in each segment, which covers every row, deleted or not.
///
/// Batches hold the index's columns alone, in their plain types. Rows count from the segment's first.
pub(in crate::table) trait IndexFormat: Send + Sync + 'static {
    /// The index of one segment. Queries get it from `LiveSegment::reader`.
    type Reader: Any + Send + Sync;

    /// Indexes at least one row. A draft is only ever merged.
    fn write(&self, out: &mut FileWriter, batches: &[RecordBatch], shards: &[ShardRange], finish: Finish)
    -> Result<()>;

    /// Opens the index of `rows` rows. Every query of a new process pays for this, so it reads little.
    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<Self::Reader>;

    /// Writes the index of the rows that `plan` keeps of `inputs`, in bounded memory.
    fn merge(&self, out: &mut FileWriter, inputs: &[&Self::Reader], plan: &MergePlan, merged: &Merged) -> Result<()>;

    /// Fails, blaming the index's file, if what it claims is not so. Its checksums have been verified.
    fn check(&self, reader: &Self::Reader, shards: &[ShardRange], values: Values) -> Result<()>;
}

pub(in crate::table) type AnyReader = dyn Any + Send + Sync;

/// An [`IndexFormat`] with its reader's type erased, so that a table can hold a list of them.
pub(in crate::table) trait AnyFormat: Send + Sync {
    fn write(&self, out: &mut FileWriter, batches: &[RecordBatch], shards: &[ShardRange], finish: Finish)
    -> Result<()>;
    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<Arc<AnyReader>>;
    fn merge(&self, out: &mut FileWriter, inputs: &[&AnyReader], plan: &MergePlan, merged: &Merged) -> Result<()>;
    fn check(&self, reader: &AnyReader, shards: &[ShardRange], values: Values) -> Result<()>;
}

impl<F: IndexFormat> AnyFormat for F {
    fn write(
        &self,
        out: &mut FileWriter,
        batches: &[RecordBatch],
        shards: &[ShardRange],
        finish: Finish,
    ) -> Result<()> {
        IndexFormat::write(self, out, batches, shards, finish)
    }

    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<Arc<AnyReader>> {
        Ok(Arc::new(IndexFormat::open(self, file, rows)?))
    }

    fn merge(&self, out: &mut FileWriter, inputs: &[&AnyReader], plan: &MergePlan, merged: &Merged) -> Result<()> {
        let inputs: Vec<_> = inputs.iter().map(|&input| own::<F>(input)).collect();
        IndexFormat::merge(self, out, &inputs, plan, merged)
    }

    fn check(&self, reader: &AnyReader, shards: &[ShardRange], values: Values) -> Result<()> {
        IndexFormat::check(self, own::<F>(reader), shards, values)
    }
}

fn own<F: IndexFormat>(reader: &AnyReader) -> &F::Reader {
    reader.downcast_ref().expect("a format is only given the readers that it opened")
}
