//! Merging segments into one, without their deleted rows.
//!
//! The output is in order of shard, and within a shard in the order of the inputs. So the merge is a list of runs of
//! rows, which the columns, the keys and the inverted index all follow, each in one streaming pass.

use super::LiveSegment;
use super::context::WriteContext;
use super::keys::{Keys, KeysWriter};
use super::segment::StoredRows;
use crate::Result;
use crate::columns::ColumnsWriter;
use crate::postings::merge_indexes;
use crate::row_map::{MergePlan, MergeRun, RowMap};
use crate::sharding::ShardRange;
use crate::storage::FileWriter;
use crate::storage::folder::FileKind;

/// Merges segments that have at least one live row between them.
pub(super) fn merge(context: &WriteContext, inputs: &[LiveSegment]) -> Result<LiveSegment> {
    let (runs, shards) = plan(inputs);
    let plan = MergePlan::new(runs, inputs.iter().map(|input| &input.deletes.rows));
    let indexes: Vec<_> = inputs.iter().map(LiveSegment::index).collect();
    let total = inputs.iter().map(|input| input.stored.entry.fingerprint.bytes).sum();
    let entry = context.write_file(FileKind::Segment, |out| {
        let options = context.options.clone();
        options.report("merging", 0, total);
        out.watch(move |written| options.report("merging", written.min(total - 1), total));

        let mut keys = KeysWriter::new(out)?;
        let (columns_done, keys_done) = rayon::join(
            || merge_columns(context, inputs, &plan.runs, out),
            || merge_keys(inputs, &plan.maps, &mut keys),
        );
        columns_done.and(keys_done)?;
        keys.finish(out)?;
        merge_indexes(out, &context.shape.options, &indexes, &plan, &shards)?;
        ShardRange::write_all(&shards, out)
    })?;
    context.options.report("merging", total, total);
    LiveSegment::new(StoredRows::open(context.folder.path(), entry)?)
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
    runs: &[MergeRun],
    out: &mut FileWriter,
) -> Result<()> {
    let mut columns = ColumnsWriter::new(out);
    for column in 0..context.shape.plain.fields().len() {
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
