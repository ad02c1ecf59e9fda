//! The trigram index as a kind of index.

use std::sync::Arc;

use arrow_array::RecordBatch;

use super::format::{IndexFormat, Merged, Values};
use crate::Result;
use crate::postings::Finish;
use crate::row_map::MergePlan;
use crate::schema::{Sharding, TableOptions, TextColumn};
use crate::sharding::ShardRange;
use crate::storage::{CheckedFile, FileWriter};
use crate::trigram::TrigramIndex;

/// With the options under which its lists are written: one field, and nothing but rows.
pub(super) struct TrigramFormat(TableOptions);

impl TrigramFormat {
    pub fn new(table: &TableOptions) -> Self {
        let text = vec![TextColumn::whole("")];
        Self(TableOptions { text, positions: false, score_order: false, sharding: Sharding::None, ..table.clone() })
    }
}

impl IndexFormat for TrigramFormat {
    type Reader = TrigramIndex;

    fn write(&self, out: &mut FileWriter, batches: &[RecordBatch], _: &[ShardRange], finish: Finish) -> Result<()> {
        TrigramIndex::write(out, &self.0, batches, finish)
    }

    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<TrigramIndex> {
        TrigramIndex::open(file, rows)
    }

    fn merge(&self, out: &mut FileWriter, inputs: &[&TrigramIndex], plan: &MergePlan, _: &Merged) -> Result<()> {
        TrigramIndex::merge(out, &self.0, inputs, plan)
    }

    fn check(&self, index: &TrigramIndex, _: &[ShardRange], values: Values) -> Result<()> {
        index.check(values)
    }
}
