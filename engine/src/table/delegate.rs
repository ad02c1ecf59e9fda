//! Having other machines index parts of a large write to a bucket.
//!
//! A helper gets a part's rows, writes a draft of them and uploads it. At the end it merges its drafts, which are in
//! its cache, into one segment. It keeps nothing between requests and commits nothing, so the writer can do any step
//! itself if a helper fails.

use std::sync::Arc;

use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use serde::{Deserialize, Serialize};

use super::context::WriteContext;
use super::keys::{key_range, rows_replaced_by};
use super::manifest::SegmentEntry;
use super::merge::merge;
use super::part::{NewRows, Part, write_part};
use super::segment::{StoredRows, open_segment, row_of};
use super::{LiveSegment, WriteOptions};
use crate::postings::Finish;
use crate::schema::TableSchema;
use crate::storage::Home;
use crate::storage::names::is_owned;
use crate::{Error, Result, RowSet};

/// A request is this as a line of JSON, and then any rows as an Arrow stream. The reply is a [`SegmentEntry`].
#[derive(Serialize, Deserialize)]
struct Request {
    definition: TableSchema,
    task: Task,
}

#[derive(Serialize, Deserialize)]
enum Task {
    /// With each row's shard.
    Index(Vec<u32>),
    /// Drafts, each with the words of the set of rows to leave out.
    Merge(Vec<(SegmentEntry, Vec<u64>)>),
}

/// Has the helper with this number write a part.
pub(super) fn index(context: &WriteContext, helper: usize, rows: &NewRows, base: &[LiveSegment]) -> Result<Part> {
    let mut stream = StreamWriter::try_new(request(context, Task::Index(rows.shards.clone()))?, &context.shape.plain)?;
    rows.batches.iter().try_for_each(|batch| stream.write(batch))?;
    let entry = call(context, helper, stream.into_inner()?)?;
    let stored = StoredRows::open(&*context.staging, entry.file.clone(), entry.columns.clone(), &context.shape)?;
    Ok(Part {
        key_range: key_range(&stored.keys)?,
        duplicates: (rows.shards.len() as u64).saturating_sub(u64::from(stored.rows)),
        replaced: if base.is_empty() { Vec::new() } else { rows_replaced_by(&stored.keys, |key| row_of(base, key))? },
        indexes: Vec::new(),
        delegated: Some((helper, entry)),
        stored,
    })
}

/// Makes one segment of a helper's drafts, there if possible.
pub(super) fn merge_drafts(
    context: &WriteContext,
    helper: usize,
    drafts: &[(SegmentEntry, RowSet)],
) -> Result<LiveSegment> {
    let inputs: Vec<_> = drafts.iter().map(|(entry, deleted)| (entry.clone(), deleted.words().to_vec())).collect();
    let merged = request(context, Task::Merge(inputs.clone())).and_then(|request| call(context, helper, request));
    merged.and_then(|entry| open(context, &entry)).or_else(|_| merge_here(context, inputs))
}

/// Answers a request of a writer to the table in `home`, which must be a contested one.
pub fn help_writer(home: &dyn Home, request: &[u8], options: WriteOptions) -> Result<Vec<u8>> {
    let (line, stream) = request.split_at(request.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    let Request { definition, task } = serde_json::from_slice(line).map_err(malformed)?;
    if home.remote().is_none() {
        return Err(Error::Invalid("only a write to a bucket can be shared".to_owned()));
    }
    let context = WriteContext::new(home.begin(true, options.lock_wait)?.into(), Arc::new(definition), options);
    let segment = match task {
        Task::Index(shards) => {
            let batches = StreamReader::try_new(stream, None)?.collect::<Result<Vec<_>, _>>()?;
            let rows: usize = batches.iter().map(|batch| batch.num_rows()).sum();
            let fits = batches.iter().all(|batch| batch.schema_ref().fields() == context.shape.plain.fields());
            if rows == 0 || rows != shards.len() || !fits {
                return Err(malformed("its rows are not the table's"));
            }
            let part = write_part(&context, NewRows { batches, shards }, Some(Finish::Draft), &[])?;
            LiveSegment::new(part.stored, part.indexes)
        }
        Task::Merge(drafts) => merge_here(&context, drafts)?,
    };
    context.staging.hand_over(&segment.file_names().collect::<Vec<_>>())?;
    serde_json::to_vec(&segment.entry(None)).map_err(malformed)
}

fn merge_here(context: &WriteContext, drafts: Vec<(SegmentEntry, Vec<u64>)>) -> Result<LiveSegment> {
    let mut inputs = Vec::new();
    for (entry, deleted) in drafts {
        let (mut segment, deleted) = (open(context, &entry)?, RowSet::from_words(deleted));
        segment.delete(&deleted.iter().filter(|&row| row < segment.rows()).collect::<Vec<_>>())?;
        inputs.push(segment);
    }
    if inputs.iter().all(|input| input.live_rows() == 0) {
        return Err(malformed("it merges no rows"));
    }
    merge(context, &inputs)
}

fn open(context: &WriteContext, entry: &SegmentEntry) -> Result<LiveSegment> {
    open_segment(&*context.staging, owned(entry)?, (&context.shape, &context.indexes), &[])
}

/// Names from the network must not lead out of the table.
fn owned(entry: &SegmentEntry) -> Result<&SegmentEntry> {
    let is_sound = entry.files().all(|file| is_owned(&file.name));
    is_sound.then_some(entry).ok_or_else(|| malformed("it names a file that cannot be a table's"))
}

fn request(context: &WriteContext, task: Task) -> Result<Vec<u8>> {
    let mut line =
        serde_json::to_vec(&Request { definition: TableSchema::clone(&context.shape), task }).map_err(malformed)?;
    line.push(b'\n');
    Ok(line)
}

fn call(context: &WriteContext, helper: usize, request: Vec<u8>) -> Result<SegmentEntry> {
    let helpers = context.options.helpers.as_ref().expect("parts are only delegated if there are helpers");
    let reply = helpers.call(helper, context.staging.location(), request, &context.options.cancel)?;
    let entry: SegmentEntry = serde_json::from_slice(&reply).map_err(malformed)?;
    context.staging.take_over(&owned(&entry)?.files().map(|file| file.name.as_str()).collect::<Vec<_>>());
    Ok(entry)
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("a message about a part of a write is malformed: {cause}"))
}
