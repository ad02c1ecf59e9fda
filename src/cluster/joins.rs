//! Which joins can run where the shards of their large side are.
//!
//! DataFusion collects the side that it takes for small, and streams the other past it. Every node can read every
//! table, so each works the small side out for itself, and joins it with its own shards of the other. That is right if
//! all nodes get the same small side, and if each row of the result stems from one row of the large side.

use broadhead_udfs::FunctionExec;
use datafusion::common::JoinType;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion_proto::bytes::Serializeable;

use super::stage::Plan;
use crate::table::ScanExec;

/// The most bytes of `VALUES` that go to each node with its plan.
const MOST_VALUE_BYTES: usize = 1 << 20;

/// The small side of a join whose results on the shares of its other side, gathered, are its result on the whole.
pub(super) fn small_side(step: &Plan) -> Option<&Plan> {
    use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
    let join = step.downcast_ref::<HashJoinExec>()?;
    let follows_large_side = matches!(join.join_type(), Inner | Right | RightSemi | RightAnti | RightMark);
    (follows_large_side && *join.partition_mode() == PartitionMode::CollectLeft && !join.null_aware)
        .then(|| join.left())
}

/// Whether a step of a small side gives the same rows on every node, if its input does.
pub(super) fn is_repeatable(step: &Plan) -> bool {
    if let Some(call) = step.downcast_ref::<FunctionExec>() {
        return matches!(call.function_name(), "filtered_scan" | "search" | "ranked_search")
            && (call.is_ranked() || step.fetch().is_none())
            && !["deadline_ms", "algorithm"].iter().any(|name| call.arguments().has(name))
            && call
                .describe()
                .1
                .iter()
                .all(|condition: &Expr| !condition.is_volatile() && condition.to_bytes().is_ok());
    }
    let find_volatile = step.apply_expressions(&mut |expression| {
        Ok(if is_volatile(expression) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    let is_known = step.downcast_ref::<ScanExec>().is_some_and(|scan| scan.spec.limit.is_none())
        || is_values(step)
        || step.is::<FilterExec>()
        || step.is::<ProjectionExec>()
        || step.is::<RepartitionExec>()
        || step.is::<CoalescePartitionsExec>();
    is_known && step.fetch().is_none() && find_volatile.is_ok_and(|end| end != TreeNodeRecursion::Stop)
}

/// Whether it is a few rows that the plan itself holds.
pub(super) fn is_values(step: &Plan) -> bool {
    let source = step.downcast_ref::<DataSourceExec>();
    source.and_then(|source| source.data_source().downcast_ref::<MemorySourceConfig>()).is_some_and(|values| {
        values.partitions().iter().flatten().map(|batch| batch.get_array_memory_size()).sum::<usize>()
            <= MOST_VALUE_BYTES
    })
}
