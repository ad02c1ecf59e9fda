//! Does the share of a node that came too late for the query's commit.
//!
//! Writers remove a commit's files soon after the next one, so a node that was held up may find them gone. The
//! coordinator has them open for as long as the query runs.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::stage::{Plan, TOO_LATE};
use crate::session::message;

/// Stands straight above the network.
///
/// Something without a limit must stand there anyway: `datafusion-distributed` applies the limit of that operator to
/// each node's rows, which is wrong for a join, a filter or a sort.
#[derive(Debug)]
pub(super) struct StandInExec {
    network: Plan,
    /// What each node runs, in the order of their partitions.
    shares: Vec<Plan>,
}

impl StandInExec {
    pub(super) fn new(network: Plan, shares: Vec<Plan>) -> Self {
        Self { network, shares }
    }
}

impl DisplayAs for StandInExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl ExecutionPlan for StandInExec {
    fn name(&self) -> &str {
        "StandInExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.network.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.network]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { network: children.swap_remove(0), shares: self.shares.clone() }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let each = self.network.output_partitioning().partition_count() / self.shares.len();
        let share = Arc::clone(&self.shares[partition / each]);
        let mut theirs = self.network.execute(partition, Arc::clone(&context))?;
        let rows = async move {
            match theirs.next().await {
                // A node says so before it gives any row, and in every partition.
                Some(Err(error)) if message(&error) == TOO_LATE => {
                    share.execute(partition % each, context).map(StreamExt::boxed)
                }
                Some(first) => Ok(stream::iter([first]).chain(theirs).boxed()),
                None => Ok(stream::empty().boxed()),
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(rows).try_flatten())))
    }
}
