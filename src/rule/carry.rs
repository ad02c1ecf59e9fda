//! Carries a further column from a scan up to the node that needs it.

use std::sync::Arc;

use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, TableScan, TableScanBuilder};

use super::lineage::{step_down, with_input};

/// `plan` with a further column `name`, which is the column `source` of the scan that its `column` comes from.
/// Given that scan and its name for `column`, `supplier` gives a scan of the same rows that has `source`, or refuses.
pub(super) fn carry_up(
    plan: &LogicalPlan,
    column: usize,
    source: &str,
    name: &str,
    supplier: &impl Fn(&TableScan, &str) -> Option<TableScan>,
) -> Result<Option<LogicalPlan>> {
    use LogicalPlan::{Filter, Join, Limit, Projection, Sort, SubqueryAlias, TableScan, Window};
    if let TableScan(scan) = plan {
        let Some(scan) = supplier(scan, plan.schema().field(column).name()) else { return Ok(None) };
        let wider = TableScan(with_column(scan, source)?);
        let added = Expr::Column(column_called(&wider, source)?).alias(name);
        return project(all_columns(plan).chain([added]), wider).map(Some);
    }
    let is_handled =
        matches!(plan, Projection(_) | SubqueryAlias(_) | Filter(_) | Sort(_) | Limit(_) | Join(_) | Window(_));
    let Some(place) = step_down(plan, column).filter(|_| is_handled) else { return Ok(None) };
    let Some(input) = carry_up(plan.inputs()[place.input], place.column, source, name, supplier)? else {
        return Ok(None);
    };
    match plan {
        Projection(projection) => {
            let added = Expr::Column(column_called(&input, name)?);
            project(projection.expr.iter().cloned().chain([added]), input).map(Some)
        }
        _ => with_input(plan, place.input, input)?.recompute_schema().map(Some),
    }
}

/// `rewritten` without the columns that were carried up into it: nothing above `original` expects them.
pub(super) fn without_carried(original: &LogicalPlan, rewritten: LogicalPlan) -> Result<LogicalPlan> {
    match rewritten.schema().fields().len() == original.schema().fields().len() {
        true => Ok(rewritten),
        false => project(all_columns(original), rewritten),
    }
}

pub(super) fn column_called(plan: &LogicalPlan, name: &str) -> Result<Column> {
    plan.schema().qualified_field_with_unqualified_name(name).map(Column::from)
}

fn with_column(scan: TableScan, name: &str) -> Result<TableScan> {
    let column = scan.source.schema().index_of(name)?;
    let mut projection = scan.projection.clone();
    if let Some(columns) = projection.as_mut().filter(|columns| !columns.contains(&column)) {
        columns.push(column);
    }
    TableScanBuilder::from(scan).with_projection(projection).build()
}

fn all_columns(plan: &LogicalPlan) -> impl Iterator<Item = Expr> {
    plan.schema().columns().into_iter().map(Expr::Column)
}

fn project(columns: impl Iterator<Item = Expr>, input: LogicalPlan) -> Result<LogicalPlan> {
    Projection::try_new(columns.collect(), Arc::new(input)).map(LogicalPlan::Projection)
}
