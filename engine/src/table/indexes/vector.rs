//! The vector index as a kind of index. It is learnt from all of a segment's vectors, so a draft holds nothing, and a
//! merge builds it anew from the merged rows.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::DataType;

use super::format::{IndexFormat, Merged, Values};
use crate::columns::{Columns, Vector};
use crate::postings::Finish;
use crate::row_map::MergePlan;
use crate::schema::VectorOptions;
use crate::sharding::ShardRange;
use crate::storage::{CheckedFile, FileWriter};
use crate::vectors::{Batches, Build, Source, VectorIndex};
use crate::{Cancel, Result};

pub(super) struct VectorFormat {
    pub options: VectorOptions,
    /// The place of its column in the table.
    pub column: usize,
    pub plain: DataType,
}

struct Stored<'a>(&'a VectorFormat, &'a Columns);

impl Source for Stored<'_> {
    fn each(&self, rows: &[u32], each: &mut dyn FnMut(u32, Vector) -> Result<()>) -> Result<()> {
        self.1.each_vector((self.0.column, &self.0.plain), rows, 0, each)
    }
}

impl IndexFormat for VectorFormat {
    type Reader = Option<VectorIndex>;

    fn write(&self, out: &mut FileWriter, batches: &[RecordBatch], _: &[ShardRange], finish: Finish) -> Result<()> {
        if finish == Finish::Draft {
            return Build::write_none(out);
        }
        let source = Batches(batches.iter().map(|batch| Arc::clone(batch.column(0))).collect());
        let rows = batches.iter().map(|batch| batch.num_rows() as u32).sum();
        // The rows are one part, which bounds what is made of them, and the time that it takes.
        Build { options: self.options, source: &source, rows, memory: usize::MAX, cancel: &Cancel::default() }
            .write(out)
    }

    fn open(&self, file: &Arc<CheckedFile>, rows: u32) -> Result<Self::Reader> {
        VectorIndex::open(file, self.options.metric, rows)
    }

    fn merge(&self, out: &mut FileWriter, _: &[&Self::Reader], plan: &MergePlan, merged: &Merged) -> Result<()> {
        let Merged { columns, memory, cancel, .. } = *merged;
        Build { options: self.options, source: &Stored(self, columns), rows: plan.rows, memory, cancel }.write(out)
    }

    fn check(&self, index: &Self::Reader, _: &[ShardRange], values: Values) -> Result<()> {
        index.as_ref().map_or(Ok(()), |index| index.check(values.map(|batch| Ok(Arc::clone(batch?.column(0))))))
    }
}
