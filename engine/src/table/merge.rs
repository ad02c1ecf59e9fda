//! Merging segments into one, without their deleted rows.
//!
//! The output is in order of shard, and within a shard in the order of the inputs. So the merge is a list of runs of
//! rows, which the columns, the keys and every index follow, each in one streaming pass.

use super::LiveSegment;
use super::context::WriteContext;
use super::indexes::IndexFile;
use super::keys::{Keys, KeysWriter};
use super::segment::StoredRows;
use crate::Result;
use crate::columns::ColumnsWriter;

use crate::row_map::{MergePlan, MergeRun, RowMap};
use crate::sharding::ShardRange;
use crate::storage::names::FileKind;
use crate::storage::{FileWriter, Prefetch};

/// Merges segments that have at least one live row between them.
pub(super) fn merge(context: &WriteContext, inputs: &[LiveSegment]) -> Result<LiveSegment> {
    let (runs, shards) = plan(inputs);
    let plan = MergePlan::new(runs, inputs.iter().map(|input| &input.deletes.rows));
    let files = inputs
        .iter()
        .flat_map(|input| input.indexes.iter().map(|index| &index.entry.file).chain([&input.stored.entry]));
    let total: u64 = files.map(|file| file.fingerprint.bytes).sum();
    let watcher = |before: u64| {
        let options = context.options.clone();
        move |written: u64| options.report("merging", (before + written).min(total - 1), total)
    };
    context.options.report("merging", 0, total);
    let mut wanted = Prefetch::default();
    inputs.iter().flat_map(LiveSegment::files).for_each(|file| wanted.add_file(file));
    wanted.run()?;

    // A column that no input stores stays unstored.
    let is_stored = |&column: &usize| inputs.iter().any(|input| input.stored.columns.has(column));
    let columns: Vec<usize> = (0..context.shape.column_ids.len()).filter(is_stored).collect();
    let entry = context.write_file(FileKind::Segment, |out| {
        out.watch(watcher(0));
        let mut keys = KeysWriter::new(out)?;
        let (columns_done, keys_done) = rayon::join(
            || merge_columns(context, inputs, &columns, &plan.runs, out),
            || merge_keys(inputs, &plan.maps, &mut keys),
        );
        columns_done.and(keys_done)?;
        keys.finish(out)?;
        ShardRange::write_all(&shards, out)
    })?;
    let column_ids = columns.iter().map(|&column| context.shape.column_ids[column]).collect();
    let stored = StoredRows::open(&*context.staging, entry.clone(), column_ids, &context.shape);
    let stored = stored.inspect_err(|_| context.staging.discard(&entry.name))?;
    let (mut written, mut indexes) = (entry.fingerprint.bytes, Vec::<IndexFile>::new());
    for (place, index) in context.indexes.iter().enumerate() {
        let files = inputs.iter().map(|input| &input.indexes[place]);
        // The commit may go ahead without this merge, and then needs the space.
        let merged = context.merge_index(index, files, &plan, &stored, watcher(written)).inspect_err(|_| {
            let done = indexes.iter().map(|index| &index.entry.file).chain([&entry]);
            done.for_each(|file| context.staging.discard(&file.name));
        })?;
        written += merged.entry.file.fingerprint.bytes;
        indexes.push(merged);
    }
    context.options.report("merging", total, total);
    Ok(LiveSegment::new(stored, indexes))
}

/// The runs in their order in the output, and the output's shards.
fn plan(inputs: &[LiveSegment]) -> (Vec<MergeRun>, Vec<ShardRange>) {
    let mut ranges = Vec::new();
    for (input, segment) in inputs.iter().enumerate() {
        ranges.extend(segment.shards().iter().map(|range| (input, range)));
    }
    ranges.sort_by_key(|(_, range)| range.shard);
    let (mut runs, mut shards) = (Vec::new(), Vec::new());
    for (input, ShardRange { shard, rows }) in ranges {
        ShardRange::extend(&mut shards, *shard, inputs[input].live_among(rows.clone()));
        runs.push(MergeRun { input, rows: rows.clone() });
    }
    (runs, shards)
}

fn merge_columns(
    context: &WriteContext,
    inputs: &[LiveSegment],
    wanted: &[usize],
    runs: &[MergeRun],
    out: &mut FileWriter,
) -> Result<()> {
    let mut columns = ColumnsWriter::new(out);
    for &column in wanted {
        for run in runs {
            let (input, plain) = (&inputs[run.input], context.shape.plain_type(column));
            columns.copy(&input.stored.columns, &input.deletes.rows, column, plain, run.rows.clone())?;
        }
        columns.end_column()?;
    }
    columns.finish()
}

fn merge_keys(inputs: &[LiveSegment], maps: &[RowMap], out: &mut KeysWriter) -> Result<()> {
    Keys::union(inputs.iter().map(|input| &input.stored.keys), |key, holders| {
        let live = holders.iter().find_map(|holder| maps[holder.index].new_row(holder.value as u32));
        live.map_or(Ok(()), |row| out.insert(key, row))
    })
}
