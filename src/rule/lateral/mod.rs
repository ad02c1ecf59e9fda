//! A search for each row of another table.
//!
//! The subquery that holds the search is treated as a prepared statement whose parameters are the outer row's columns.
//! It is planned once, with every rewrite of the rank-aware rule, and [`exec`] binds and runs it for each outer row.
//!
//! [`lift`] finds such subqueries as they are written, with `LATERAL`, `EXISTS` or as a value. [`joins`] makes one of a
//! join on `matches`. [`pushdown`] moves scores and limits into it, and [`provider`] takes conditions.

mod exec;
mod inner;
mod joins;
mod lift;
mod provider;
mod pushdown;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerConfig;

pub(super) use self::lift::LiftSearches;
pub(super) use self::provider::is_in;
use super::lineage::{any_node, everywhere};

/// The rewrites that only make a plan faster.
pub(super) fn rewrite(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    let plan = match any_node(&plan, |node| matches!(node, LogicalPlan::Join(_)))? {
        true => everywhere(plan, |node| joins::rewrite(node, config))?,
        false => Transformed::no(plan),
    };
    if !is_in(&plan.data)? {
        return Ok(plan);
    }
    plan.transform_data(|plan| everywhere(plan, |node| pushdown::scores(node, config)))?
        .transform_data(|plan| everywhere(plan, pushdown::limits))
}
