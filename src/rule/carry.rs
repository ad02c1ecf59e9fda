//! Carries a further column from a scan up to the node that needs it.

use std::sync::Arc;

use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, TableScan, TableScanBuilder};

use super::lineage::{expr_below, step_down, with_input};

/// `plan` with a further column `name`, which is the column `source` of the scan that its `column` comes from.
/// Given that scan and its name for `column`, `supplier` gives a scan of the same rows that has `source`, or refuses.
pub(super) fn carry_up(
    plan: &LogicalPlan,
    column: usize,
    source: &str,
    name: &str,
    supplier: &impl Fn(&TableScan, &str) -> Option<TableScan>,
) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let Some(scan) = supplier(scan, plan.schema().field(column).name()) else { return Ok(None) };
        let wider = LogicalPlan::TableScan(with_column(scan, source)?);
        let added = Expr::Column(column_called(&wider, source)?).alias(name);
        return project(all_columns(plan).chain([added]), wider).map(Some);
    }
    let Some(place) = step_down(plan, column).filter(|_| can_carry(plan)) else { return Ok(None) };
    let input = carry_up(plan.inputs()[place.input], place.column, source, name, supplier)?;
    input.map(|input| passing_on(plan, place.input, input, name)).transpose()
}

/// `plan` with a further column `name`, from the scan whose rows `exprs` are of, if all inputs on the way are `open`.
/// Given that scan and `exprs` over its columns, `supplier` gives a scan with one more column and its name, or refuses.
pub(super) fn carry_along(
    plan: &LogicalPlan,
    exprs: &[Expr],
    name: &str,
    open: fn(&LogicalPlan, usize) -> bool,
    supplier: &impl Fn(&TableScan, &[Expr]) -> Result<Option<(TableScan, String)>>,
) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let Some((scan, source)) = supplier(scan, exprs)? else { return Ok(None) };
        let wider = LogicalPlan::TableScan(scan);
        let added = Expr::Column(column_called(&wider, &source)?).alias(name);
        return project(all_columns(plan).chain([added]), wider).map(Some);
    }
    let below: Option<(Vec<usize>, Vec<Expr>)> = exprs.iter().map(|expr| expr_below(plan, expr)).collect();
    let Some((places, exprs)) = below else { return Ok(None) };
    let Some(&place) = places.first().filter(|&&first| open(plan, first) && places.iter().all(|&own| own == first))
    else {
        return Ok(None);
    };
    carry_along(plan.inputs()[place], &exprs, name, open, supplier)?
        .map(|input| passing_on(plan, place, input, name))
        .transpose()
}

/// Whether `plan` can pass on a further column of its input.
pub(super) fn can_carry(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Join, Limit, Projection, Sort, SubqueryAlias, Window};
    matches!(plan, Projection(_) | SubqueryAlias(_) | Filter(_) | Sort(_) | Limit(_) | Join(_) | Window(_))
}

/// `plan` over a new `input` at `place`, whose column `name` it passes on.
fn passing_on(plan: &LogicalPlan, place: usize, input: LogicalPlan, name: &str) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(projection) => {
            let added = Expr::Column(column_called(&input, name)?);
            project(projection.expr.iter().cloned().chain([added]), input)
        }
        _ => with_input(plan, place, input)?.recompute_schema(),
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

pub(super) fn with_column(scan: TableScan, name: &str) -> Result<TableScan> {
    let column = scan.source.schema().index_of(name)?;
    let mut projection = scan.projection.clone();
    if let Some(columns) = projection.as_mut().filter(|columns| !columns.contains(&column)) {
        columns.push(column);
    }
    TableScanBuilder::from(scan).with_projection(projection).build()
}

pub(super) fn all_columns(plan: &LogicalPlan) -> impl Iterator<Item = Expr> {
    plan.schema().columns().into_iter().map(Expr::Column)
}

pub(super) fn project(columns: impl Iterator<Item = Expr>, input: LogicalPlan) -> Result<LogicalPlan> {
    Projection::try_new(columns.collect(), Arc::new(input)).map(LogicalPlan::Projection)
}
