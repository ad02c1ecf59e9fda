//! Sorts again where DataFusion has lost sight of an order.
//!
//! It drops a sort whose input is in order by a column equal to the sort's key, and may later project that column away.
//! The rows are still in order, but its closing check cannot tell, and refuses the plan. Two nested rankings meet this,
//! since each breaks its ties by a copy of the row's place.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct RestoreOrder;

impl PhysicalOptimizerRule for RestoreOrder {
    fn name(&self) -> &str {
        "broadhead_restore_order"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _options: &ConfigOptions) -> Result<Plan> {
        let restore = |step: Plan| {
            let mut required = step.required_input_ordering().into_iter();
            step.map_children(|input| in_order(input, required.next().flatten()))
        };
        plan.transform_up(restore).data()
    }
}

fn in_order(input: Plan, required: Option<OrderingRequirements>) -> Result<Transformed<Plan>> {
    Ok(match required.map(OrderingRequirements::into_single) {
        Some(order) if !input.equivalence_properties().ordering_satisfy_requirement(order.clone())? => {
            Transformed::yes(Arc::new(SortExec::new(order.into(), input).with_preserve_partitioning(true)))
        }
        _ => Transformed::no(input),
    })
}
