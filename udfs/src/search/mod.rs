//! `search(table, query, ...)`: every matching row, with its score.
//!
//! As written it streams all matches ([`all`]). Under `ORDER BY _score DESC LIMIT k` the rank-aware rule rewrites its
//! scan ([`scan`]) to the top-k operator ([`ranked`]).

mod all;
mod ranked;
mod scan;
mod tuning;

use std::sync::Arc;

use broadhead_engine::search::{Hit, Search, Work};
use broadhead_engine::select::{self, Route};
use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::expressions::is_row_local;
use crate::{Arguments, Batches, Call, Kind, OrSql, Parameter, TableFunction, TableRef};
pub(crate) use ranked::{RankedSearch, Request};
pub use scan::{Cut, SearchScan};
pub(crate) use tuning::patience;

/// The column that holds a row's score.
pub const SCORE: &str = "_score";
/// The column of a rewritten search that orders equal scores: the row's number in the snapshot.
pub const TIE_ORDER: &str = "__tie_order";
pub(crate) const SHARD: &str = "_shard";
const EXACT: &str = "_exact";
/// The argument by which the rank-aware rule asks an uncut search for [`TIE_ORDER`].
const WITH_TIE_ORDER: &str = "tie_order";

#[derive(Debug)]
pub(crate) struct SearchFunction;

impl TableFunction for SearchFunction {
    fn name(&self) -> &'static str {
        "search"
    }

    fn operator(&self) -> &'static str {
        "MatchScanExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", Kind::Text),
            Parameter::named("syntax", Kind::Text),
            Parameter::named("min_match", Kind::Integer),
            Parameter::named("algorithm", Kind::Text),
            Parameter::named("threads", Kind::Integer),
            Parameter::named("factor", Kind::Number),
            Parameter::named("patience", Kind::Integer),
            Parameter::named("patience_ms", Kind::Number),
            Parameter::named("shards", Kind::Any),
            Parameter::named("deadline_ms", Kind::Number),
        ];
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let mut fields = own_fields(table, arguments);
        fields.extend(arguments.has(WITH_TIE_ORDER).then(tie_order_field));
        table.schema_with(fields)
    }

    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        rank_aware && is_row_local(condition) && condition.column_refs().iter().all(|column| column.name != EXACT)
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        // These change nothing without a cut, but a mistake in one is a mistake all the same.
        tuning::Tuning::of(call.arguments())?;
        all::matches(call)
    }
}

/// The columns that follow the table's.
fn own_fields(table: &TableRef, arguments: &Arguments) -> Vec<Field> {
    let may_approximate = arguments.has("shards") || arguments.has("deadline_ms");
    let exact = may_approximate.then(|| Field::new(EXACT, DataType::Boolean, false));
    [Some(score_field()), table.is_sharded().then(shard_field), exact].into_iter().flatten().collect()
}

pub(crate) fn score_field() -> Field {
    Field::new(SCORE, DataType::Float64, false)
}

fn tie_order_field() -> Field {
    Field::new(TIE_ORDER, DataType::UInt32, false)
}

fn shard_field() -> Field {
    Field::new(SHARD, DataType::Int64, false)
}

/// The columns that a `filter` argument may use.
pub(crate) fn filter_schema(table: &TableRef) -> Result<SchemaRef> {
    table.schema_with(table.is_sharded().then(shard_field).into_iter().collect())
}

pub(crate) fn shard_column(snapshot: &Snapshot, rows: &[u32]) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(rows.iter().map(|&row| i64::from(snapshot.shard_of(row)))))
}

/// The shards to search. Conditions narrow the choice after it is made, so they mean the same wherever they run.
pub(crate) fn route(call: &Call) -> Result<Route> {
    let mut route = select::route(call.search()?, call.arguments().parsed("shards")?.unwrap_or_default()).or_sql()?;
    call.conditions()?.narrow(&mut route, call.snapshot());
    Ok(route)
}

/// No more rows than this match, except by a clause that only excludes.
pub(crate) fn most_matches(search: &Search) -> u64 {
    let rows = search.snapshot().live_rows();
    if search.terms().is_empty() { rows } else { search.terms().iter().map(|term| term.df).sum::<u64>().min(rows) }
}

/// The rows of `hits`, and the columns that follow the table's.
fn hit_columns(call: &Call, hits: &[Hit], exact: bool) -> (Vec<u32>, Vec<ArrayRef>) {
    let rows: Vec<u32> = hits.iter().map(|hit| hit.row).collect();
    let column = |name: &str| -> ArrayRef {
        match name {
            SCORE => Arc::new(Float64Array::from_iter_values(hits.iter().map(|hit| hit.score))),
            TIE_ORDER => Arc::new(UInt32Array::from(rows.clone())),
            SHARD if call.wants(SHARD) => shard_column(call.snapshot(), &rows),
            _ => Arc::new(BooleanArray::from(vec![exact; hits.len()])),
        }
    };
    let own = &call.schema().fields()[call.table().schema().fields().len()..];
    let columns = own.iter().map(|field| column(field.name())).collect();
    (rows, columns)
}

fn count_work(call: &Call, work: &Work) {
    call.count("postings_decoded", work.postings_decoded);
    call.count("blocks_skipped", work.blocks_skipped);
    call.count("rows_scored", work.rows_scored);
}
