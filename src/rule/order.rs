//! Under `ORDER BY` any keys of its own rows and a `LIMIT`, a search need only yield the first k.
//!
//! The way from the sort to the search is the one that [`cut`](super::cut) takes. The sort stays, to put those k rows
//! in order, and gets the row's place in the table as its last key, as the operator does.

use std::sync::Arc;

use broadhead_udfs::expressions::{contains, is_row_local};
use broadhead_udfs::{Cut, SCORE, SearchScan, TIE_ORDER, TextQuery};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Sort, SortExpr, TableScan};
use datafusion::optimizer::OptimizerConfig;

use super::carry::{carry_along, column_called, with_column, without_carried};

use super::lineage::plain_table;
use super::ties::KEY_PREFIX;

/// With a greater limit DataFusion's sort does as well, and can spill.
const MOST_ROWS: i64 = 1 << 16;

pub(super) fn rewrite(
    node: &LogicalPlan,
    sort: &Sort,
    cut: &Cut,
    keeps_every_row: fn(&LogicalPlan, usize) -> bool,
    config: &dyn OptimizerConfig,
) -> Result<Option<LogicalPlan>> {
    let field = |key: &SortExpr| key.expr.get_type(sort.input.schema()).map(SortField::new);
    let can_compare = RowConverter::supports_fields(&sort.expr.iter().map(field).collect::<Result<Vec<_>>>()?);
    let is_large = cut.limit.as_literal().is_some_and(|limit| *limit > MOST_ROWS.into());
    let keys: Vec<Expr> = sort.expr.iter().map(|key| key.expr.clone()).collect();
    if is_large || !can_compare || !keys.iter().all(is_row_local) {
        return Ok(None);
    }
    let ordered = |scan: &TableScan, keys: &[Expr]| {
        let keys = sort.expr.iter().zip(keys).map(|(key, expr)| key.with_expr(expr.clone())).collect();
        let scan = ordered_scan(scan, keys, cut.clone())?;
        scan.map(|scan| Ok((with_column(scan, TIE_ORDER)?, TIE_ORDER.to_owned()))).transpose()
    };
    let name = config.alias_generator().next(KEY_PREFIX);
    let Some(input) = carry_along(&sort.input, &keys, &name, keeps_every_row, &ordered)? else { return Ok(None) };
    let last_key = Expr::Column(column_called(&input, &name)?).sort(true, false);
    let expr = sort.expr.iter().cloned().chain([last_key]).collect();
    without_carried(node, LogicalPlan::Sort(Sort { expr, input: Arc::new(input), fetch: sort.fetch })).map(Some)
}

fn ordered_scan(scan: &TableScan, keys: Vec<SortExpr>, cut: Cut) -> Result<Option<TableScan>> {
    let Some(first) = keys.first().map(|key| &key.expr).filter(|first| first.any_column_refs()) else {
        return Ok(None);
    };
    if let Some(search) = SearchScan::of(scan) {
        // The best rows by score are for `cut`, and nothing finds the worst ones quickly.
        let is_score = first.try_as_col().is_some_and(|column| column.name == SCORE);
        return if is_score { Ok(None) } else { search.with_order(keys, cut) };
    }
    match plain_table(scan).filter(|table| table.takes_conditions()) {
        Some(table) if contains(first, |part| TextQuery::of_bm25(part).is_some()) => {
            SearchScan::for_table_in_order(scan, table.table(), keys, cut)
        }
        _ => Ok(None),
    }
}
