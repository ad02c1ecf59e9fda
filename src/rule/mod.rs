//! The rank-aware rule, which hands the work of ordinary SQL about relevance to the index.
//!
//! It is these rewrites, each of which leaves a plan that gives the same rows:
//!
//! 1. [`lateral`]: a join on `matches` becomes a search for each row, which takes the scores and limits above it.
//! 2. [`matches`]: a scan under `WHERE matches(column, query)` becomes a scan of `search`.
//! 3. [`sums`]: so does `sum(score)` over some terms' `postings`, grouped by the key.
//! 4. [`scores`]: `bm25(column, query)` over such a scan becomes its `_score`.
//! 5. [`cut`]: a scan of `search` under `ORDER BY _score DESC LIMIT k` yields only the best k rows, and under other
//!    sort keys ([`order`]) only the first k. One of `vector_search` under `ORDER BY _distance LIMIT k` yields the nearest.
//! 6. [`rounds`]: a plan with joins or groups in between runs on the best rows alone, until it has enough.
//!
//! Conditions and a bare `LIMIT` reach the scan by DataFusion's own pushdown. Before all this, [`bind`] gives each
//! table one snapshot for the query, and tells `matches` and its kin which table their column comes from. After it,
//! and also with the rule off, [`ties`] gives equal scores one order.

mod bags;
mod bind;
mod carry;
mod cut;
mod kept;
mod lateral;
mod lineage;
mod lists;
mod matches;
mod membership;
mod nested;
mod order;
mod quantifiers;
mod rounds;
mod scores;
mod sums;
mod template;
mod ties;

use std::sync::Arc;

use broadhead_udfs::{Settings, TableResolver};
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::prelude::SessionContext;

pub(crate) use kept::KeptPlan;
use lineage::everywhere;
pub(crate) use lineage::table_of;

/// Adds the functions, their settings and the rule to `context`.
pub(crate) fn install(context: &SessionContext, resolver: Arc<dyn TableResolver>) -> Result<()> {
    broadhead_udfs::register(context, &resolver)?;
    context.add_analyzer_rule(Arc::new(lists::SeparateLists));
    context.add_analyzer_rule(Arc::new(quantifiers::SeparateQuantifiers));
    context.add_analyzer_rule(Arc::new(membership::ThreeValuedIn));
    context.add_analyzer_rule(Arc::new(bags::CountCopies));
    context.add_analyzer_rule(Arc::new(bind::BindTables));
    context.add_analyzer_rule(Arc::new(lateral::LiftSearches));
    context.add_optimizer_rule(Arc::new(RankAware));
    Ok(())
}

#[derive(Debug)]
struct RankAware;

impl OptimizerRule for RankAware {
    fn name(&self) -> &str {
        "broadhead_rank_aware"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !lineage::reads_broadhead(&plan)? && !lateral::is_in(&plan)? {
            return Ok(Transformed::no(plan));
        }
        let rank_aware = Settings::is_rank_aware(&config.options());
        let plan = if rank_aware { use_the_index(plan, config)? } else { Transformed::no(plan) };
        // A rewrite may allow a cut in the optimizer's next pass, and that is cheaper without a further sort key.
        if plan.transformed {
            return Ok(plan);
        }
        let plan = everywhere(plan.data, |node| ties::rewrite(node, rank_aware, config))?;
        // This comes last, since it puts a part of the plan out of the optimizer's reach.
        if rank_aware { plan.transform_data(|plan| rounds::rewrite(plan, config)) } else { Ok(plan) }
    }
}

fn use_the_index(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    lateral::rewrite(plan, config)?.transform_data(|plan| search_once(plan, config))
}

fn search_once(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    let scored = scores::scored_queries(&plan)?;
    let searches = |node: &LogicalPlan| match sums::rewrite(node, config)? {
        None => matches::rewrite(node, &scored),
        search => Ok(search),
    };
    everywhere(plan, searches)?
        .transform_data(|plan| match scored.is_empty() {
            true => Ok(Transformed::no(plan)),
            false => everywhere(plan, |node| scores::rewrite(node, config)),
        })?
        .transform_data(|plan| everywhere(plan, |node| cut::rewrite(node, config)))
}
