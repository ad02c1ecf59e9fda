//! Keeps DataFusion's aggregate for the first k groups to limits that are worth its table.
//!
//! That operator allocates for k groups before it has seen one, so `GROUP BY g ORDER BY max(x) DESC LIMIT 2147483647`
//! would abort the process. Without its limit the aggregate gives every group, and the sort above it cuts them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

/// Each takes about 200 bytes in each partition.
const MOST_GROUPS: usize = 4096;

#[derive(Debug)]
pub(super) struct BoundTopGroups;

impl PhysicalOptimizerRule for BoundTopGroups {
    fn name(&self) -> &str {
        "broadhead_bound_top_groups"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _options: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let bound = |step: Arc<dyn ExecutionPlan>| {
            let Some(aggregate) = step.downcast_ref::<AggregateExec>() else { return Ok(Transformed::no(step)) };
            // A plain `DISTINCT` only stops at its limit.
            let allocates = !aggregate.is_unordered_unfiltered_group_by_distinct();
            if allocates && aggregate.limit_options().is_some_and(|options| options.limit > MOST_GROUPS) {
                return Ok(Transformed::yes(Arc::new(aggregate.with_new_limit_options(None)) as _));
            }
            Ok(Transformed::no(step))
        };
        plan.transform_down(bound).data()
    }
}
