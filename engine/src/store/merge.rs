//! Merging segments into one, without their deleted rows.
//!
//! The output is in order of shard, and within a shard in the order of the inputs. So the merge is a list of runs of
//! rows, which the columns, the keys and the inverted index all follow, each in one streaming pass.

use super::columns::ColumnsWriter;
use super::folder::Kind;
use super::keys::{Keys, KeysWriter};
use super::segment::{StoredRows, count_in};
use super::workshop::Workshop;
use super::{FileWriter, LiveSegment, ShardRange};
use crate::postings::{Finish, MergeInput, MergeRun, merge_indexes};
use crate::{Result, RowSet};

/// Merges segments that have at least one live row between them.
pub(super) fn merge(shop: &Workshop, inputs: &[LiveSegment]) -> Result<LiveSegment> {
    let (runs, shards) = plan(inputs);
    let total = inputs.iter().map(|input| input.stored.entry.fingerprint.bytes).sum();
    let entry = shop.write_file(Kind::Segment, |out| {
        let options = shop.options.clone();
        options.report("merging", 0, total);
        out.watch(move |written| options.report("merging", written.min(total - 1), total));

        let mut keys = KeysWriter::new(out)?;
        let (columns_done, keys_done) =
            rayon::join(|| merge_columns(shop, inputs, &runs, out), || merge_keys(inputs, &runs, &mut keys));
        columns_done.and(keys_done)?;
        keys.finish(out)?;
        let indexes: Vec<MergeInput> =
            inputs.iter().map(|input| MergeInput { index: input.index(), deleted: input.deleted() }).collect();
        merge_indexes(out, &shop.shape.options, &indexes, &runs, &shards, Finish::Final)?;
        ShardRange::write_all(&shards, out)
    })?;
    shop.options.report("merging", total, total);
    LiveSegment::new(StoredRows::open(shop.folder.path(), entry)?)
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
        ShardRange::extend(
            &mut shards,
            *shard,
            rows.len() as u32 - count_in(&inputs[input].deletes.rows, rows.clone()),
        );
        runs.push(MergeRun { input, rows: rows.clone() });
    }
    (runs, shards)
}

fn merge_columns(shop: &Workshop, inputs: &[LiveSegment], runs: &[MergeRun], out: &mut FileWriter) -> Result<()> {
    let mut columns = ColumnsWriter::new(out);
    for column in 0..shop.shape.plain.fields().len() {
        for run in runs {
            let (input, plain) = (&inputs[run.input], shop.shape.plain_type(column));
            columns.copy(&input.stored.columns, (column, plain), run.rows.clone(), input.deleted())?;
        }
        columns.end_column()?;
    }
    columns.finish()
}

fn merge_keys(inputs: &[LiveSegment], runs: &[MergeRun], out: &mut KeysWriter) -> Result<()> {
    let mut numberings: Vec<Renumbering> = inputs.iter().map(|input| Renumbering::new(&input.deletes.rows)).collect();
    let mut next = 0;
    for run in runs {
        next += numberings[run.input].place(run, next);
    }
    Keys::union(inputs.iter().map(|input| &input.stored.keys), |key, holders| {
        let live = holders.iter().find_map(|holder| numberings[holder.index].get(holder.value as u32));
        live.map_or(Ok(()), |row| out.insert(key, row))
    })
}

/// From an input's row numbers to the output's, in half a bit a row.
struct Renumbering<'a> {
    deleted: &'a RowSet,
    /// For each word of `deleted`, the rows deleted before it.
    deleted_before: Vec<u32>,
    /// Each run's first row, in the input and in the output.
    runs: Vec<(u32, u32)>,
}

impl<'a> Renumbering<'a> {
    fn new(deleted: &'a RowSet) -> Self {
        let counts = deleted.words().iter().map(|word| word.count_ones());
        let deleted_before = counts.scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count))).collect();
        Self { deleted, deleted_before, runs: Vec::new() }
    }

    /// Puts the input's next run at `start` in the output, and returns its length there.
    fn place(&mut self, run: &MergeRun, start: u32) -> u32 {
        self.runs.push((run.rows.start, start));
        self.live_before(run.rows.end) - self.live_before(run.rows.start)
    }

    fn live_before(&self, row: u32) -> u32 {
        row - match self.deleted_before.get(row as usize / 64) {
            Some(before) => before + count_in(self.deleted, row & !63..row),
            None => self.deleted.len() as u32,
        }
    }

    fn get(&self, row: u32) -> Option<u32> {
        let (first, start) = self.runs[self.runs.partition_point(|&(first, _)| first <= row) - 1];
        (!self.deleted.contains(row)).then(|| start + self.live_before(row) - self.live_before(first))
    }
}
