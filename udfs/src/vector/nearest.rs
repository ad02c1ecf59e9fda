//! `NearestSearchExec`: the k rows whose vectors are nearest, in order. Only the winners' columns are read.

use std::sync::Arc;

use broadhead_engine::nearest::Nearest;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::all::VectorSearchFunction;
use super::request::{self, choice, count_work, neighbour_columns, own_fields};
use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::{RankKey, TableFunction};
use crate::metadata_columns::{DISTANCE, tie_order_field};
use crate::search::RankedSearch;
use crate::signature::Parameter;
use crate::table::TableRef;

/// `vector_search` with the further arguments `k`, `offset` and `keep_ties`. Only the rank-aware rule calls it.
#[derive(Debug)]
pub(crate) struct NearestSearch;

impl TableFunction for NearestSearch {
    fn name(&self) -> &'static str {
        "nearest_search"
    }

    fn operator(&self) -> &'static str {
        "NearestSearchExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        VectorSearchFunction.parameters()
    }

    fn schema(&self, table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        table.schema_with([own_fields(table, false), vec![tie_order_field()]].concat())
    }

    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        true
    }

    fn rank_key(&self) -> RankKey {
        RankKey { column: DISTANCE, descending: false }
    }

    fn is_cut(&self) -> bool {
        true
    }

    /// The limit stays in the plan above, so whatever reaches the scan was meant to apply before it.
    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        VectorSearchFunction.takes(condition, rank_aware)
    }

    fn estimate_rows(&self, table: &TableRef, arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        RankedSearch.estimate_rows(table, arguments, conditions)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        let request = request::unconditional(call, RankedSearch::k(call.arguments())?)?;
        let choice = request::search(call)?.map(|search| choice(&search, &request));
        Ok(call.conditions()?.explain_scan()?.into_iter().chain(choice).collect::<Vec<_>>().join(", "))
    }

    /// An index's lists hold rows of all shards, so each node would read as much of it as one does alone.
    fn suits_nodes(&self, call: &Call) -> Result<bool> {
        let request = request::unconditional(call, RankedSearch::k(call.arguments())?)?;
        Ok(request::search(call)?.is_some_and(|search| search.index_for(&request).is_none()))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let (search, k) = (request::search(call)?, RankedSearch::k(call.arguments())?);
        let keep_ties = call.arguments().flag("keep_ties")?;
        let request = Nearest { keep_ties, ..request::request(call, search.as_ref(), k)? };
        let Some(search) = search else { return Ok(Box::new(std::iter::empty())) };
        let found = search.nearest(&request).or_sql()?;
        call.note(choice(&search, &request));
        count_work(call, &found.work);
        let (rows, extra) = neighbour_columns(call, &found.rows, found.exact);
        Ok(call.rows(rows, extra))
    }
}
