//! Where a plan's column comes from.

use broadhead_udfs::expressions::{contains, is_row_local};
use broadhead_udfs::{FunctionProvider, SourceColumn, TableRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan};

use crate::table::BroadheadTable;

/// The provider of a plain scan of a Broadhead table.
pub(super) fn plain_table(scan: &TableScan) -> Option<&BroadheadTable> {
    scan.source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
}

/// The table, if `scan` is a plain one that can be given further conditions.
pub(super) fn open_table(scan: &TableScan) -> Option<&TableRef> {
    plain_table(scan).filter(|table| table.takes_conditions() && scan.fetch.is_none()).map(BroadheadTable::table)
}

/// The Broadhead table that `scan` reads, plainly or through a function.
pub(crate) fn table_of(scan: &TableScan) -> Option<&TableRef> {
    let through_function = || FunctionProvider::of_source(scan.source.as_ref()).map(FunctionProvider::table);
    plain_table(scan).map(BroadheadTable::table).or_else(through_function)
}

/// Whether any node of `plan` or of its subqueries passes `test`.
pub(super) fn any_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> Result<bool> {
    let visit = |node: &LogicalPlan| Ok(if test(node) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue });
    Ok(plan.apply_with_subqueries(visit)? == TreeNodeRecursion::Stop)
}

pub(super) fn reads_broadhead(plan: &LogicalPlan) -> Result<bool> {
    any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if table_of(scan).is_some()))
}

/// The column that `expr` is, under any alias.
pub(super) fn as_column(expr: &Expr) -> Option<&Column> {
    match expr {
        Expr::Alias(alias) => as_column(&alias.expr),
        _ => expr.try_as_col(),
    }
}

/// A column of one of a node's inputs.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub input: usize,
    pub column: usize,
}

/// The column that an expression of `node` means by `column`.
pub(super) fn find(node: &LogicalPlan, column: &Column) -> Option<Place> {
    let place = |(input, plan): (usize, &&LogicalPlan)| {
        plan.schema().maybe_index_of_column(column).map(|column| Place { input, column })
    };
    node.inputs().iter().enumerate().find_map(place)
}

/// The column whose values `node` passes on, unchanged or as NULL, as its own `column`.
pub(super) fn step_down(node: &LogicalPlan, column: usize) -> Option<Place> {
    let same_place = Some(Place { input: 0, column });
    let same_name = || find(node, &Column::from(node.schema().qualified_field(column)));
    match node {
        LogicalPlan::Projection(projection) => find(node, as_column(&projection.expr[column])?),
        LogicalPlan::Distinct(Distinct::On(distinct)) => find(node, as_column(&distinct.select_expr[column])?),
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Subquery(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Repartition(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => same_place,
        LogicalPlan::Unnest(unnest) if unnest.list_type_columns.iter().any(|(list, _)| *list == column) => None,
        LogicalPlan::Join(_) | LogicalPlan::Window(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Unnest(_) => {
            same_name()
        }
        _ => None,
    }
}

/// An expression over the columns of `node`, as one over those of a single input, and that input's place.
/// They agree on every row that comes from that input.
pub(super) fn expr_below(node: &LogicalPlan, expr: &Expr) -> Option<(usize, Expr)> {
    let mut inputs = Vec::new();
    let below = replace_columns(expr, |column| {
        let column = node.schema().maybe_index_of_column(column)?;
        if let LogicalPlan::Projection(projection) = node {
            return Some(projection.expr[column].clone().unalias_nested().data).filter(is_row_local);
        }
        let place = step_down(node, column)?;
        inputs.push(place.input);
        Some(Expr::Column(node.inputs()[place.input].schema().qualified_field(place.column).into()))
    })?;
    let input = inputs.first().copied().unwrap_or(0);
    inputs.iter().all(|&other| other == input).then_some((input, below))
}

/// Follows `exprs` down through projections and aliases. Gives the first other node, and them over its columns.
pub(super) fn below_renames(mut plan: &LogicalPlan, mut exprs: Vec<Expr>) -> Option<(&LogicalPlan, Vec<Expr>)> {
    while matches!(plan, LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)) {
        exprs = exprs.iter().map(|expr| Some(expr_below(plan, expr)?.1)).collect::<Option<_>>()?;
        plan = plan.inputs()[0];
    }
    Some((plan, exprs))
}

/// `plan` with `new` in place of the node that [`below_renames`] finds.
pub(super) fn replace_below_renames(plan: &LogicalPlan, new: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            with_input(plan, 0, replace_below_renames(plan.inputs()[0], new)?)
        }
        _ => Ok(new),
    }
}

/// The scan under `plan`, if only projections, aliases and filters stand over it.
pub(super) fn only_scan(plan: &LogicalPlan) -> Option<&TableScan> {
    match plan {
        LogicalPlan::TableScan(scan) => scan.fetch.is_none().then_some(scan),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
            only_scan(plan.inputs()[0])
        }
        _ => None,
    }
}

/// `expr` with what `new` gives for each of its columns, if that is something for all.
pub(super) fn replace_columns(expr: &Expr, mut new: impl FnMut(&Column) -> Option<Expr>) -> Option<Expr> {
    let mut is_whole = true;
    let replace = |part: Expr| {
        let Expr::Column(column) = &part else { return Ok(Transformed::no(part)) };
        let found = new(column);
        is_whole &= found.is_some();
        Ok(Transformed::yes(found.unwrap_or(part)))
    };
    expr.clone().transform_up(replace).data().ok().filter(|_| is_whole)
}

/// The table's column behind the `column` of `plan`.
pub(super) fn origin(plan: &LogicalPlan, column: usize) -> Option<SourceColumn> {
    match plan {
        LogicalPlan::TableScan(scan) => scanned_column(scan, plan.schema().field(column).name()),
        LogicalPlan::Union(union) => {
            let mut origins = union.inputs.iter().map(|input| origin(input, column));
            let first = origins.next()??;
            origins.all(|other| other.as_ref() == Some(&first)).then_some(first)
        }
        _ => origin_at(plan, step_down(plan, column)?),
    }
}

pub(super) fn origin_at(node: &LogicalPlan, place: Place) -> Option<SourceColumn> {
    origin(node.inputs()[place.input], place.column)
}

/// The table's column that `scan` yields as `name`, whether or not it is projected.
pub(super) fn scanned_column(scan: &TableScan, name: &str) -> Option<SourceColumn> {
    let table = table_of(scan)?;
    let is_stored = table.schema().field_with_name(name).ok()? == scan.source.schema().field_with_name(name).ok()?;
    is_stored.then(|| SourceColumn::new(table.clone(), name))
}

/// Whether any part of any expression of `node` itself passes `test`.
pub(super) fn any_expression(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let visit =
        |expr: &Expr| Ok(if contains(expr, &test) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue });
    Ok(node.apply_expressions(visit)? == TreeNodeRecursion::Stop)
}

/// `node` with `input` in place of the input at `place`. Its schema is not worked out again.
pub(super) fn with_input(node: &LogicalPlan, place: usize, input: LogicalPlan) -> Result<LogicalPlan> {
    let mut inputs = (0..).map(|index| (index == place).then(|| input.clone()));
    node.clone().map_children(|old| Ok(inputs.next().flatten().map_or(Transformed::no(old), Transformed::yes))).data()
}

/// Tries `rewrite` on every node, from the leaves up.
pub(super) fn everywhere(
    plan: LogicalPlan,
    rewrite: impl Fn(&LogicalPlan) -> Result<Option<LogicalPlan>>,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|node| Ok(rewrite(&node)?.map_or(Transformed::no(node), Transformed::yes)))
}
