//! The inverted index as a kind of index: the table's own text index, and each `fts` index.

use std::sync::Arc;

use arrow_array::RecordBatch;

use super::format::{IndexFormat, Merged, Values};
use crate::Result;
use crate::postings::{Finish, SegmentIndex, merge_indexes, write_index};
use crate::row_map::MergePlan;
use crate::schema::TableOptions;
use crate::sharding::ShardRange;
use crate::storage::{CheckedFile, FileWriter};

pub(super) struct TextFormat(pub TableOptions);

impl IndexFormat for TextFormat {
    type Reader = SegmentIndex;

    fn write(
        &self,
        out: &mut FileWriter,
        batches: &[RecordBatch],
        shards: &[ShardRange],
        finish: Finish,
    ) -> Result<()> {
        write_index(out, &self.0, batches, shards, finish)
    }

    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<SegmentIndex> {
        let (index, fields) = (SegmentIndex::open(file)?, self.0.field_count());
        if index.field_count() != fields || (0..fields).any(|field| index.field(field).rows() != rows) {
            return Err(file.damaged("its text index is of other fields or rows than its segment has"));
        }
        Ok(index)
    }

    fn merge(&self, out: &mut FileWriter, inputs: &[&SegmentIndex], plan: &MergePlan, merged: &Merged) -> Result<()> {
        merge_indexes(out, &self.0, inputs, plan, merged.shards)
    }

    fn check(&self, index: &SegmentIndex, shards: &[ShardRange], _: Values) -> Result<()> {
        index.check(&self.0, shards)
    }
}
