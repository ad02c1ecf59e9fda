//! `_exact` of a search with a deadline, when each node has chosen its own strategy.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, collect};
use futures::{TryStreamExt, stream};

use super::stage::Plan;

/// Cuts the nodes' merged rows, and calls them exact only if all were. A node that was not exact may have missed one
/// of the best rows although none of its own is kept. It always gives some, since with too few it searches exactly.
#[derive(Debug)]
pub(super) struct AllExactExec {
    pub(super) merged: Plan,
    /// Those that hold `_exact`.
    pub(super) columns: Vec<usize>,
    pub(super) cut: Option<usize>,
}

fn finish(batches: Vec<RecordBatch>, columns: &[usize], cut: Option<usize>) -> Vec<Result<RecordBatch>> {
    let is_exact = |batch: &RecordBatch| columns.iter().all(|&at| batch.column(at).as_boolean().false_count() == 0);
    let (all_exact, mut room) = (batches.iter().all(is_exact), cut.unwrap_or(usize::MAX));
    let finish = |batch: RecordBatch| {
        let (schema, mut values, rows) = batch.slice(0, batch.num_rows().min(room)).into_parts();
        room -= rows;
        columns.iter().for_each(|&at| values[at] = Arc::new(BooleanArray::from(vec![all_exact; rows])));
        Ok(RecordBatch::try_new(schema, values)?)
    };
    batches.into_iter().map(finish).collect()
}

impl DisplayAs for AllExactExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl ExecutionPlan for AllExactExec {
    fn name(&self) -> &str {
        "AllExactExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.merged.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.merged]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { merged: children.swap_remove(0), columns: self.columns.clone(), cut: self.cut }))
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (merged, columns, cut) = (Arc::clone(&self.merged), self.columns.clone(), self.cut);
        let rows =
            async move { collect(merged, context).await.map(|batches| stream::iter(finish(batches, &columns, cut))) };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(rows).try_flatten())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_was_not_exact_counts_although_its_rows_are_cut() {
        let batch = |flags: &[bool]| {
            RecordBatch::try_from_iter([("_exact", Arc::new(BooleanArray::from(flags.to_vec())) as _)]).unwrap()
        };
        for last in [true, false] {
            let kept = finish(vec![batch(&[true, true]), batch(&[true, last])], &[0], Some(3));
            assert_eq!(
                kept.into_iter().map(Result::unwrap).collect::<Vec<_>>(),
                [batch(&[last, last]), batch(&[last])]
            );
        }
    }
}
