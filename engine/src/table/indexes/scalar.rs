//! The scalar index, as a kind of index.

use std::sync::Arc;

use arrow_array::RecordBatch;

use super::format::{IndexFormat, Merged, Values};
use crate::Result;
use crate::postings::Finish;
use crate::row_map::MergePlan;
use crate::scalar::ScalarIndex;
use crate::sharding::ShardRange;
use crate::storage::{CheckedFile, FileWriter};

pub(super) struct ScalarFormat;

impl IndexFormat for ScalarFormat {
    type Reader = ScalarIndex;

    fn write(&self, out: &mut FileWriter, batches: &[RecordBatch], _: &[ShardRange], _: Finish) -> Result<()> {
        ScalarIndex::write(out, batches.iter().map(|batch| batch.column(0)))
    }

    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<ScalarIndex> {
        ScalarIndex::open(file, rows)
    }

    fn merge(&self, out: &mut FileWriter, inputs: &[&ScalarIndex], plan: &MergePlan, _: &Merged) -> Result<()> {
        ScalarIndex::merge(out, inputs, plan)
    }

    fn check(&self, reader: &ScalarIndex, _: &[ShardRange], values: Values) -> Result<()> {
        reader.check(values.map(|batch| Ok(Arc::clone(batch?.column(0)))))
    }
}
