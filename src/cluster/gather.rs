//! Puts the nodes' results together.

use std::fmt;
use std::sync::Arc;

use broadhead_udfs::{FunctionExec, into_engine, wand_sample};
use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;

use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties, collect,
};
use futures::{TryStreamExt, stream};

use super::exactness::AllExactExec;
use super::stage::{Plan, partitions};
use crate::blocking::blocking;

/// `parts` as the operator above `original` expects its input: if that was one partition, in its order and to its limit.
pub(super) fn like(original: &Plan, parts: Plan) -> Plan {
    match original.output_ordering() {
        _ if partitions(original) > 1 => parts,
        Some(order) => Arc::new(SortPreservingMergeExec::new(order.clone(), parts).with_fetch(original.fetch())),
        None => Arc::new(CoalescePartitionsExec::new(parts).with_fetch(original.fetch())),
    }
}

/// Merges a node's sorted partitions before they leave it. They would share one buffer on the coordinator, where those
/// that a merge is not yet reading could fill it, and the merge would wait for ever.
pub(super) fn in_one_run(stage: Plan) -> Plan {
    match stage.output_ordering().cloned() {
        Some(order) if partitions(&stage) > 1 => {
            let fetch = stage.fetch();
            Arc::new(SortPreservingMergeExec::new(order, stage).with_fetch(fetch))
        }
        _ => stage,
    }
}

/// A ranked call with two more columns, the score and the row number, which order all rows of a snapshot.
pub(super) fn with_rank_keys(call: &FunctionExec) -> Result<FunctionExec> {
    Ok(call.with_score("_rank_score")?.with_row_numbers())
}

/// The best of the nodes' best, each of which are [`with_rank_keys`].
pub(super) fn ranked(call: &FunctionExec, parts: Plan) -> Result<Plan> {
    let (schema, width) = (parts.schema(), call.schema().fields().len());
    let column = |at: usize| Arc::new(Column::new(schema.field(at).name(), at)) as Arc<dyn PhysicalExpr>;
    let key = |at, descending| PhysicalSortExpr::new(column(at), SortOptions { descending, nulls_first: true });
    let merged =
        SortPreservingMergeExec::new([key(width, call.ranks_descending()), key(width + 1, false)].into(), parts);
    let wanted = (0..width).map(|at| (column(at), schema.field(at).name().clone()));
    let best: Plan = match call.exactness_columns() {
        columns if columns.is_empty() || !call.arguments().has("deadline_ms") => {
            Arc::new(merged.with_fetch(call.cut()?))
        }
        columns => Arc::new(AllExactExec { merged: Arc::new(merged), columns, cut: call.cut()? }),
    };
    Ok(Arc::new(ProjectionExec::try_new(wanted, best)?))
}

/// Makes one uniform sample of the nodes' samples.
#[derive(Debug)]
pub(super) struct SampleMergeExec {
    call: FunctionExec,
    parts: Plan,
}

impl SampleMergeExec {
    pub(super) fn new(call: FunctionExec, parts: Plan) -> Self {
        Self { call, parts }
    }
}

impl DisplayAs for SampleMergeExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl ExecutionPlan for SampleMergeExec {
    fn name(&self) -> &str {
        "SampleMergeExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.call.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.parts]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self::new(self.call.clone(), children.swap_remove(0))))
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (call, parts) = (self.call.clone(), Arc::clone(&self.parts));
        let merged = async move {
            let parts = collect(parts, context).await?;
            let batches = blocking(move || wand_sample::merge(&call, &parts).map_err(into_engine)).await;
            batches.map(|batches| stream::iter(batches.into_iter().map(Ok)))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(merged).try_flatten())))
    }
}
