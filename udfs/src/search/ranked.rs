//! `RankedSearchExec`: the best k rows of a search, in order. Only the winners' columns are read.

use std::sync::Arc;

use broadhead_engine::schedule::{Deadline, Scheduler};
use broadhead_engine::search::Scope;
use broadhead_engine::topk::{Algorithm, TopK};
use datafusion::arrow::array::Int64Array;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::all;
use super::function::SearchFunction;
use super::hits::{count_work, hit_columns, own_fields, route};
use super::tuning::Tuning;
use crate::conditions::Conditions;
use crate::error::OrSql;
use crate::expressions::contains;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::{MATCH_COUNT, tie_order_field};
use crate::signature::Parameter;
use crate::table::TableRef;

/// The argument by which the rank-aware rule asks for [`MATCH_COUNT`].
pub(super) const WITH_COUNT: &str = "count";

/// A search within all of these holds its thread for about a millisecond at most, as a batch of any operator may.
/// Handing it to another thread would add a tenth of that.
const TINY_QUERY_BYTES: usize = 128;
const TINY_K: usize = 100;
const TINY_POSTINGS: u64 = 4_000_000;

/// `search` with the further arguments `k`, `offset` and `keep_ties`. Only the rank-aware rule calls it.
#[derive(Debug)]
pub(crate) struct RankedSearch;

impl RankedSearch {
    pub fn k(arguments: &Arguments) -> Result<usize> {
        let (k, offset) = (arguments.count("k")?, arguments.count("offset")?);
        Ok(k.unwrap_or(usize::MAX).saturating_add(offset.unwrap_or(0)))
    }

    fn request(call: &Call) -> Result<Request> {
        let arguments = call.arguments();
        Ok(Request { k: Self::k(arguments)?, keep_ties: arguments.flag("keep_ties")?, tuning: Tuning::of(arguments)? })
    }
}

impl TableFunction for RankedSearch {
    fn name(&self) -> &'static str {
        "ranked_search"
    }

    fn operator(&self) -> &'static str {
        "RankedSearchExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        SearchFunction.parameters()
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let mut fields = own_fields(table, arguments);
        fields.push(tie_order_field());
        fields.extend(arguments.has(WITH_COUNT).then(|| Field::new(MATCH_COUNT, DataType::Int64, false)));
        table.schema_with(fields)
    }

    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        true
    }

    fn is_cut(&self) -> bool {
        true
    }

    /// The limit stays in the plan above, so whatever reaches the scan was meant to apply before it.
    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        SearchFunction.takes(condition, rank_aware)
    }

    fn estimate_rows(&self, _table: &TableRef, arguments: &Arguments, _conditions: &[Expr]) -> Option<usize> {
        Self::k(arguments).ok().filter(|&k| k <= u32::MAX as usize)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        Self::request(call)?.explain(call)
    }

    fn is_tiny(&self, call: &Call) -> bool {
        Self::request(call).is_ok_and(|request| request.is_tiny(call))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        Self::request(call)?.run(call)
    }
}

/// Which rows a top-k operator is to find, and how.
pub(crate) struct Request {
    k: usize,
    keep_ties: bool,
    tuning: Tuning,
}

impl Request {
    /// The best `k` rows by a given algorithm.
    pub fn new(k: usize, algorithm: Algorithm, threads: Option<usize>) -> Self {
        Self { k, keep_ties: false, tuning: Tuning { algorithm, threads, deadline: None } }
    }

    /// The algorithm and the threads that the engine would choose.
    pub fn explain(&self, call: &Call) -> Result<String> {
        let scope = Scope { shards: route(call)?.visits, ..Scope::default() };
        let shards = shards_searched(call, &scope);
        let indexes = call.conditions()?.explain_search(call.search()?, self.k).map_or(String::new(), |own| own + ", ");
        Ok(format!("{indexes}choice=[{}]{shards}", call.search()?.choose(&self.top_k(call, scope)?)))
    }

    pub fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let (search, route) = (call.search()?, route(call)?);
        let scope = Scope { shards: route.visits, ..call.row_scope(search, self.k)? };
        let top_k = self.top_k(call, scope)?;
        // Under conditions, a count is better served by another scope than a top k is.
        let counts_too = call.wants(MATCH_COUNT) && call.condition_exprs().is_empty();
        let (ranking, count) = match self.tuning.deadline {
            Some(allowed) => {
                let scheduler = call.context().session_config().get_extension::<Scheduler>().unwrap_or_default();
                (scheduler.top_k(search, &top_k, Deadline { arrival: call.arrival(), allowed }).or_sql()?, None)
            }
            None if counts_too => search.top_k_and_count(&top_k).map(|(best, count)| (best, Some(count))).or_sql()?,
            None => (search.top_k(&top_k).or_sql()?, None),
        };
        call.note(format!("choice=[{}]{}", ranking.choice, shards_searched(call, &top_k.scope)));
        count_work(call, &ranking.work);
        let (rows, mut extra) = hit_columns(call, &ranking.hits, ranking.exact && route.exact);
        if let Some(counts) = extra.last_mut().filter(|_| call.wants(MATCH_COUNT)) {
            let count = count.map_or_else(|| all::count(call), Ok)?;
            *counts = Arc::new(Int64Array::from_value(count as i64, rows.len()));
        }
        Ok(call.rows(rows, extra))
    }

    fn top_k(&self, call: &Call, scope: Scope) -> Result<TopK> {
        let Self { k, keep_ties, tuning: Tuning { algorithm, threads, .. } } = *self;
        Ok(TopK { k, floor: call.conditions()?.floor(), keep_ties, algorithm, threads, scope })
    }

    fn is_tiny(&self, call: &Call) -> bool {
        let arguments = call.arguments();
        let is_plain = !["syntax", "shards", "typos", "prefix", WITH_COUNT].iter().any(|name| arguments.has(name))
            && !call.table().options().decompound
            && !call
                .condition_exprs()
                .iter()
                .any(|expr| contains(expr, |part| matches!(part, Expr::ScalarFunction(_))));
        let is_short =
            arguments.text("query").is_ok_and(|text| text.is_some_and(|text| text.len() <= TINY_QUERY_BYTES));
        let is_untuned =
            matches!(self.tuning, Tuning { algorithm: Algorithm::Auto, threads: None | Some(1), deadline: None });
        // Under deletes even the lists' lengths take counting.
        let is_compact = || call.snapshot().segments().iter().all(|segment| segment.deleted().is_none());
        (is_plain && is_short && is_untuned && self.k <= TINY_K && !self.keep_ties && is_compact())
            && call.search().is_ok_and(|search| search.terms().iter().map(|term| term.df).sum::<u64>() <= TINY_POSTINGS)
            && (call.condition_exprs().is_empty() || call.conditions().is_ok_and(Conditions::are_quickly_looked_up))
    }
}

fn shards_searched(call: &Call, scope: &Scope) -> String {
    let all = call.snapshot().shard_count();
    scope.shards.as_ref().map_or(String::new(), |visits| format!(", shards_to_search={} of {all}", visits.len()))
}
