//! Building an index on rows that are already stored, in bounded memory and without rewriting them.
//!
//! As with new rows, the segment is cut into parts, which are indexed side by side and then merged. Deleted rows are
//! indexed too, so that the index and the segment number their rows alike.

use std::ops::Range;

use arrow_array::RecordBatch;

use super::context::WriteContext;
use super::indexes::{Index, IndexFile};
use super::segment::StoredRows;
use crate::columns::{batch_bytes, rows_within};
use crate::postings::Finish;
use crate::row_map::{MergePlan, MergeRun};
use crate::sharding::ShardRange;
use crate::{Error, Result, RowSet};

/// The memory that a row needs beside its values.
const ROW_OVERHEAD: usize = 16;

/// Consecutive rows of a segment.
struct Part {
    rows: Range<u32>,
    batches: Vec<RecordBatch>,
}

/// Writes one index of one segment. `report` is told how many rows are done.
pub(super) fn build_index(
    context: &WriteContext,
    index: &Index,
    stored: &StoredRows,
    report: impl Fn(u32),
) -> Result<IndexFile> {
    let (workers, part_bytes) = context.options.workers_and_part_bytes();
    let (mut values, mut left_over) = (stored.batches(&context.shape, &index.columns), None);
    let (mut drafts, mut runs, mut done) = (Vec::new(), Vec::new(), 0);
    while done < stored.rows {
        let mut parts = Vec::new();
        while parts.len() < workers && done < stored.rows {
            let part = Part::read(done, &mut values, &mut left_over, part_bytes)?;
            done = part.rows.end;
            runs.push(MergeRun { input: runs.len(), rows: 0..part.rows.len() as u32 });
            parts.push(part);
        }
        if let [whole] = &parts[..]
            && whole.rows == (0..stored.rows)
        {
            return context.write_index(index, &whole.batches, &stored.shards, Finish::Final);
        }
        drafts.extend(write_drafts(context, index, &parts, &stored.shards)?);
        report(done);
    }
    let none_deleted = RowSet::default();
    let plan = MergePlan::new(runs, drafts.iter().map(|_| &none_deleted));
    let merged = context.merge_index(index, drafts.iter(), &plan, stored, |_| {})?;
    drafts.iter().for_each(|draft| context.staging.discard(&draft.entry.file.name));
    Ok(merged)
}

fn write_drafts(
    context: &WriteContext,
    index: &Index,
    parts: &[Part],
    shards: &[ShardRange],
) -> Result<Vec<IndexFile>> {
    std::thread::scope(|scope| {
        let mut workers = Vec::new();
        for part in parts {
            let write = || context.write_index(index, &part.batches, &part.shards(shards), Finish::Draft);
            let worker = std::thread::Builder::new().name("broadhead-index".to_owned()).spawn_scoped(scope, write);
            workers.push(worker.map_err(Error::io("start a thread to write", context.staging.location()))?);
        }
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

impl Part {
    /// About `room` bytes of the rows from `start` on. What is left of a batch waits in `left_over`.
    fn read(
        start: u32,
        values: &mut impl Iterator<Item = Result<RecordBatch>>,
        left_over: &mut Option<RecordBatch>,
        mut room: usize,
    ) -> Result<Self> {
        let mut part = Self { rows: start..start, batches: Vec::new() };
        while left_over.is_none() || part.batches.is_empty() {
            let Some(batch) = left_over.take().map(Ok).or_else(|| values.next()).transpose()? else { break };
            let size = |rows: Range<usize>| batch_bytes(&batch, rows.clone()) + ROW_OVERHEAD * rows.len();
            let count = rows_within(0..batch.num_rows(), room, size).len();
            room = room.saturating_sub(size(0..count));
            part.rows.end += count as u32;
            part.batches.push(batch.slice(0, count));
            *left_over = (count < batch.num_rows()).then(|| batch.slice(count, batch.num_rows() - count));
            if room == 0 {
                break;
            }
        }
        Ok(part)
    }

    /// Its rows by shard, given the segment's.
    fn shards(&self, all: &[ShardRange]) -> Vec<ShardRange> {
        let mut own = Vec::new();
        for range in all {
            let shared = range.rows.start.max(self.rows.start)..range.rows.end.min(self.rows.end);
            ShardRange::extend(&mut own, range.shard, shared.len() as u32);
        }
        own
    }
}
