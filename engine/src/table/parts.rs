//! Indexing a stream of rows in bounded memory: it is cut into parts, which are written side by side and then merged.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::thread::JoinHandle;

use arrow_array::RecordBatch;

use super::context::WriteContext;
use super::keys::Keys;
use super::merge::merge;
use super::part::{NewRows, Part, write_part};
use super::source::Source;
use super::{LiveSegment, delegate};
use crate::columns::{batch_bytes, rows_within};
use crate::postings::Finish;
use crate::{Error, Result, RowSet};

/// The memory that a row needs beside its values, to be sorted and numbered.
const ROW_OVERHEAD: usize = 16;
/// The memory of an array's own structures, which counts when batches are tiny.
const ARRAY_OVERHEAD: usize = 256;

/// Takes rows and has them written, in order.
pub(super) struct Parts {
    context: Arc<WriteContext>,
    /// The segments whose rows the new ones may replace.
    base: Arc<[LiveSegment]>,
    /// Unset while the rows' shards cannot be known: they are then only set aside.
    indexed: bool,
    filling: NewRows,
    filling_bytes: usize,
    running: VecDeque<JoinHandle<Result<Part>>>,
    written: WrittenParts,
}

/// All the parts of an input.
#[derive(Default)]
pub(super) struct WrittenParts {
    parts: Vec<Part>,
    /// For each part, the rows whose key a later part has.
    superseded: Vec<RowSet>,
    /// The rows of the base that have one of the new keys.
    pub replaced: RowSet,
}

impl Parts {
    pub fn new(context: &Arc<WriteContext>, base: &[LiveSegment], indexed: bool) -> Self {
        let (filling, running, written) = Default::default();
        Self { context: Arc::clone(context), base: base.into(), indexed, filling, filling_bytes: 0, running, written }
    }

    /// Adds rows of the table's plain types, each with its shard. It waits while all workers are busy.
    pub fn push(&mut self, batch: &RecordBatch, shards: &[u32]) -> Result<()> {
        let (workers, part_bytes) = self.context.options.workers_and_part_bytes();
        let size = |rows: std::ops::Range<usize>| batch_bytes(batch, rows.clone()) + ROW_OVERHEAD * rows.len();
        let mut rest = 0..batch.num_rows();
        while !rest.is_empty() {
            if self.filling_bytes > 0 && self.filling_bytes + size(rest.start..rest.start + 1) > part_bytes {
                self.wait_until(workers - 1)?;
                self.start_part()?;
            }
            let rows = rows_within(rest.clone(), part_bytes.saturating_sub(self.filling_bytes), size);
            self.filling.batches.push(batch.slice(rows.start, rows.len()));
            self.filling.shards.extend(&shards[rows.clone()]);
            self.filling_bytes += size(rows.clone()) + ARRAY_OVERHEAD * batch.num_columns();
            rest.start = rows.end;
        }
        Ok(())
    }

    /// Writes the last part, and finds the keys that come in more than one.
    pub fn finish(&mut self) -> Result<WrittenParts> {
        if self.filling_bytes > 0 {
            let only = self.running.is_empty() && self.written.parts.is_empty();
            self.wait_until(self.context.options.workers_and_part_bytes().0 - 1)?;
            let index = self.indexed.then_some(if only { Finish::Final } else { Finish::Draft });
            self.filling_bytes = 0;
            let last = write_part(&self.context, std::mem::take(&mut self.filling), index, &self.base)?;
            self.wait_until(0)?;
            self.written.add(last);
        }
        let mut written = std::mem::take(&mut self.written);
        written.find_superseded()?;
        Ok(written)
    }

    fn start_part(&mut self) -> Result<()> {
        let (context, base, rows) =
            (Arc::clone(&self.context), Arc::clone(&self.base), std::mem::take(&mut self.filling));
        let index = self.indexed.then_some(Finish::Draft);
        self.filling_bytes = 0;
        // A thread of its own, not rayon's: the caller waits for it, and may itself be on a rayon thread.
        let thread = std::thread::Builder::new().name("broadhead-index".to_owned());
        let turn = (self.written.parts.len() + self.running.len() + 1) % context.options.machines();
        let helper = turn.checked_sub(1).filter(|_| self.indexed);
        let worker = thread.spawn(move || match helper.map(|helper| delegate::index(&context, helper, &rows, &base)) {
            Some(Ok(part)) => Ok(part),
            // If the fault is the rows', it comes again here.
            _ => write_part(&context, rows, index, &base),
        });
        self.running.push_back(worker.map_err(Error::io("start a thread to write", self.context.staging.location()))?);
        Ok(())
    }

    fn wait_until(&mut self, running: usize) -> Result<()> {
        while self.running.len() > running
            && let Some(oldest) = self.running.pop_front()
        {
            self.written.add(oldest.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    }
}

impl Drop for Parts {
    /// Waits for the workers, so that the table is unlocked and tidy by the time that the writer is gone.
    fn drop(&mut self) {
        self.running.drain(..).for_each(|worker| drop(worker.join()));
    }
}

impl WrittenParts {
    fn add(&mut self, mut part: Part) {
        self.replaced.extend(std::mem::take(&mut part.replaced));
        self.parts.push(part);
    }

    fn find_superseded(&mut self) -> Result<()> {
        self.superseded = vec![RowSet::default(); self.parts.len()];
        if self.parts.windows(2).all(|pair| pair[0].key_range.1 < pair[1].key_range.0) {
            return Ok(());
        }
        Keys::union(self.parts.iter().map(|part| &part.stored.keys), |_, holders| {
            let last = holders.iter().map(|holder| holder.index).max();
            for holder in holders.iter().filter(|holder| Some(holder.index) != last) {
                self.superseded[holder.index].insert(holder.value as u32);
            }
            Ok(())
        })
    }

    /// Whether a helper wrote any.
    pub fn is_shared(&self) -> bool {
        self.parts.iter().any(|part| part.delegated.is_some())
    }

    /// How many rows were left out because a later one has their key.
    pub fn duplicates(&self) -> u64 {
        let within: u64 = self.parts.iter().map(|part| part.duplicates).sum();
        within + self.superseded.iter().map(|rows| rows.len() as u64).sum::<u64>()
    }

    /// The rows that are left, to be read back.
    pub fn into_sources(self) -> Vec<Source> {
        self.parts
            .into_iter()
            .zip(self.superseded)
            .map(|(part, deleted)| Source { stored: part.stored, deleted })
            .collect()
    }

    /// The rows of indexed parts, as one segment for each machine that has written any.
    pub fn into_segments(self, context: &WriteContext) -> Result<Vec<LiveSegment>> {
        let (is_final, mut own, mut delegated) = (self.parts.len() == 1, Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (part, deleted) in self.parts.into_iter().zip(self.superseded) {
            match part.delegated {
                Some(_) if deleted.len() == part.stored.rows as usize => {}
                Some((helper, entry)) => delegated.entry(helper).or_default().push((entry, deleted)),
                None => {
                    let mut segment = LiveSegment::new(part.stored, part.indexes);
                    segment.delete(&deleted.iter().collect::<Vec<_>>())?;
                    own.push(segment);
                }
            }
        }
        if is_final || own.is_empty() {
            return Ok(own);
        }
        std::thread::scope(|scope| {
            let mut others = Vec::new();
            for (&helper, drafts) in &delegated {
                let thread = std::thread::Builder::new()
                    .spawn_scoped(scope, move || delegate::merge_drafts(context, helper, drafts));
                others.push(thread.map_err(Error::io("start a thread to write", context.staging.location()))?);
            }
            let merged = merge(context, &own)?;
            own.iter().flat_map(LiveSegment::file_names).for_each(|name| context.staging.discard(name));
            let others =
                others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            others.chain([Ok(merged)]).collect()
        })
    }
}
