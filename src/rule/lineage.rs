//! Where a plan's column comes from.

use broadhead_udfs::expressions::contains;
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
