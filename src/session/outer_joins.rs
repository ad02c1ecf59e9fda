//! Keeps DataFusion from taking a column for a constant once an outer join has padded it with NULLs.
//!
//! It carries what it knows of both inputs through any join. So in `a LEFT JOIN (SELECT id, 'x' AS flag FROM b) ...`
//! it would neither sort nor group by `flag`.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PiecewiseMergeJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};

type Plan = Arc<dyn ExecutionPlan>;

/// It must come before the rules that drop sorts.
#[derive(Debug)]
pub(super) struct HideConstants;

impl PhysicalOptimizerRule for HideConstants {
    fn name(&self) -> &str {
        "broadhead_hide_constants"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _options: &ConfigOptions) -> Result<Plan> {
        let hide = |step: Plan| {
            let mut padded = match join_type(&step) {
                Some(JoinType::Left) => [false, true].into_iter(),
                Some(JoinType::Right) => [true, false].into_iter(),
                Some(JoinType::Full) => [true, true].into_iter(),
                _ => return Ok(Transformed::no(step)),
            };
            step.map_children(|input| {
                Ok(match padded.next() == Some(true) && !input.equivalence_properties().constants().is_empty() {
                    true => Transformed::yes(OpaqueExec::over(input)),
                    false => Transformed::no(input),
                })
            })
        };
        plan.transform_up(hide).data()
    }
}

fn join_type(step: &Plan) -> Option<JoinType> {
    (step.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| step.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| step.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type))
        .or_else(|| step.downcast_ref::<PiecewiseMergeJoinExec>().map(PiecewiseMergeJoinExec::join_type))
}

/// Its input's rows, of whose values and order it says nothing.
#[derive(Debug)]
struct OpaqueExec {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl OpaqueExec {
    fn over(input: Plan) -> Plan {
        let (unknown, parts) = (EquivalenceProperties::new(input.schema()), input.output_partitioning().clone());
        let properties = Arc::new(PlanProperties::new(unknown, parts, input.pipeline_behavior(), input.boundedness()));
        Arc::new(Self { input, properties })
    }
}

impl DisplayAs for OpaqueExec {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl ExecutionPlan for OpaqueExec {
    fn name(&self) -> &str {
        "OpaqueExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Self::over(children.swap_remove(0)))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }
}
