//! Writing one part: as many new rows as fit in memory, as the files of a segment.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_select::interleave::interleave_record_batch;

use super::LiveSegment;
use super::context::WriteContext;
use super::indexes::{Index, IndexFile};
use super::keys::{KeyBytes, KeysWriter};
use super::manifest::SegmentEntry;
use super::segment::{StoredRows, row_of};
use crate::Result;
use crate::columns::ColumnsWriter;
use crate::postings::Finish;
use crate::sharding::ShardRange;
use crate::storage::FileWriter;
use crate::storage::names::FileKind;

/// Rows of the table's plain types, in the order in which they came.
#[derive(Debug, Default)]
pub(super) struct NewRows {
    pub batches: Vec<RecordBatch>,
    /// Each row's shard.
    pub shards: Vec<u32>,
}

/// A written part.
pub(super) struct Part {
    pub stored: Arc<StoredRows>,
    /// None, if it is only to be read back.
    pub indexes: Vec<IndexFile>,
    /// Its least and its greatest key.
    pub key_range: (Vec<u8>, Vec<u8>),
    /// Rows left out because a later one in the part has their key.
    pub duplicates: u64,
    /// The rows of `base` that have one of its keys.
    pub replaced: Vec<u32>,
    /// The helper that wrote it, if one did, and its files. Its indexes are then not open.
    pub delegated: Option<(usize, SegmentEntry)>,
}

/// Writes some rows, at least one, sorted by shard. With no `finish` it gets no index, and can only be read back.
pub(super) fn write_part(
    context: &WriteContext,
    rows: NewRows,
    finish: Option<Finish>,
    base: &[LiveSegment],
) -> Result<Part> {
    let mut keys = KeyBytes::default();
    rows.batches.iter().try_for_each(|batch| keys.extend(batch.column(context.shape.key)))?;
    let by_key = keys.last_rows();
    let mut order = by_key.clone();
    order.sort_unstable_by_key(|&row| (rows.shards[row as usize], row));
    let (mut shards, mut new_numbers) = (Vec::new(), vec![0; rows.shards.len()]);
    for (number, &row) in (0..).zip(&order) {
        ShardRange::extend(&mut shards, rows.shards[row as usize], 1);
        new_numbers[row as usize] = number;
    }
    let batches = reorder(rows.batches, &order)?;

    let entry = context.write_file(FileKind::Segment, |out| {
        write_columns(out, &batches)?;
        let mut key_index = KeysWriter::new(out)?;
        by_key.iter().try_for_each(|&row| key_index.insert(keys.get(row), new_numbers[row as usize]))?;
        key_index.finish(out)?;
        ShardRange::write_all(&shards, out)
    })?;
    let write_index = |index: &Index, finish| {
        let own = batches.iter().map(|batch| batch.project(&index.columns)).collect::<Result<Vec<_>, _>>()?;
        context.write_index(index, &own, &shards, finish)
    };
    let indexes = context.indexes.iter().filter_map(|index| Some(write_index(index, finish?)));
    Ok(Part {
        indexes: indexes.collect::<Result<_>>()?,
        delegated: None,
        stored: StoredRows::open(&*context.staging, entry, context.shape.column_ids.clone(), &context.shape)?,
        key_range: (keys.get(by_key[0]).to_vec(), keys.get(by_key[by_key.len() - 1]).to_vec()),
        duplicates: u64::from(keys.len()) - by_key.len() as u64,
        replaced: by_key.iter().filter_map(|&row| row_of(base, keys.get(row)).transpose()).collect::<Result<_>>()?,
    })
}

/// The rows at the places `order`, counted across the batches.
fn reorder(batches: Vec<RecordBatch>, order: &[u32]) -> Result<Vec<RecordBatch>> {
    if order.len() == batches.iter().map(RecordBatch::num_rows).sum::<usize>() && order.is_sorted() {
        return Ok(batches);
    }
    let places =
        batches.iter().enumerate().flat_map(|(number, batch)| (0..batch.num_rows()).map(move |row| (number, row)));
    let places: Vec<(usize, usize)> = places.collect();
    let picks: Vec<(usize, usize)> = order.iter().map(|&row| places[row as usize]).collect();
    Ok(vec![interleave_record_batch(&batches.iter().collect::<Vec<_>>(), &picks)?])
}

fn write_columns(out: &mut FileWriter, batches: &[RecordBatch]) -> Result<()> {
    let mut columns = ColumnsWriter::new(out);
    for column in 0..batches[0].num_columns() {
        batches.iter().try_for_each(|batch| columns.push(batch.column(column)))?;
        columns.end_column()?;
    }
    columns.finish()
}
