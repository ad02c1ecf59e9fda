//! `sum(score)` over the postings of some terms, grouped by the key, becomes a scan of `search`.
//!
//! A row's score is by definition that sum, and both add whole multiples of 2^-20, so they agree bit for bit.

use std::sync::Arc;

use broadhead_udfs::expressions::is_row_local;
use broadhead_udfs::{PostingsScan, SCORE};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection, TableScan};
use datafusion::optimizer::OptimizerConfig;

use super::lineage::{as_column, find, step_down};
use super::matches::filtered;

pub(super) fn rewrite(node: &LogicalPlan, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Aggregate(aggregate) = node else { return Ok(None) };
    let Some((scan, conditions)) = summed_postings(node, aggregate) else { return Ok(None) };
    let Some(search) = PostingsScan::of(scan).map(|postings| postings.sums_by_key()).transpose()?.flatten() else {
        return Ok(None);
    };
    let key = Expr::Column(Column::from(search.projected_schema.qualified_field(0)));
    let score = Expr::Column(Column::new(Some(search.table_name.clone()), SCORE));
    let on_key = |condition: &Expr| {
        let rename =
            |part| Ok(if let Expr::Column(_) = part { Transformed::yes(key.clone()) } else { Transformed::no(part) });
        condition.clone().transform_up(rename).data()
    };
    let conditions = conditions.into_iter().map(on_key).collect::<Result<Vec<_>>>()?;
    let values = std::iter::once(key).chain(std::iter::repeat(score));
    let named = |(value, (table, field)): (Expr, _)| {
        let column = Column::from((table, field));
        if value.try_as_col() == Some(&column) { value } else { value.alias_qualified(column.relation, column.name) }
    };
    let columns = values.zip(aggregate.schema.iter()).map(named).collect();
    Ok(Some(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(filtered(search, conditions, config)?))?)))
}

/// The scan of `postings` whose `score` the aggregate sums by key, and the conditions on that key in between.
fn summed_postings<'a>(node: &'a LogicalPlan, aggregate: &'a Aggregate) -> Option<(&'a TableScan, Vec<&'a Expr>)> {
    let [group] = aggregate.group_expr.as_slice() else { return None };
    let mut key = find(node, as_column(group)?)?.column;
    let summed = aggregate.aggr_expr.iter().map(|sum| Some(find(node, summed_column(sum)?)?.column));
    let mut summed = summed.collect::<Option<Vec<usize>>>()?;
    let (mut plan, mut conditions) = (aggregate.input.as_ref(), Vec::new());
    loop {
        match plan {
            LogicalPlan::TableScan(scan) => {
                let postings = PostingsScan::of(scan)?;
                let is_wanted = postings.is_key(key) && summed.iter().all(|&column| postings.is_score(column));
                return is_wanted.then_some((scan, conditions));
            }
            LogicalPlan::Filter(filter) => {
                let is_key = |column: &&Column| plan.schema().maybe_index_of_column(column) == Some(key);
                let keeps_groups_whole =
                    is_row_local(&filter.predicate) && filter.predicate.column_refs().iter().all(is_key);
                conditions.extend(keeps_groups_whole.then(|| split_conjunction(&filter.predicate))?);
            }
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {}
            _ => return None,
        }
        for column in summed.iter_mut().chain([&mut key]) {
            *column = step_down(plan, *column)?.column;
        }
        plan = plan.inputs()[0];
    }
}

/// The column of a plain `sum(column)`.
fn summed_column(expr: &Expr) -> Option<&Column> {
    match expr {
        Expr::Alias(alias) => summed_column(&alias.expr),
        Expr::AggregateFunction(call) if call.func.inner().is::<Sum>() => match call.params.args.as_slice() {
            [column] if !call.params.distinct && call.params.filter.is_none() => as_column(column),
            _ => None,
        },
        _ => None,
    }
}
