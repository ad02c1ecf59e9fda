//! What all searches for vectors share: their arguments, their conditions, and their rows as columns.

use std::sync::Arc;

use broadhead_engine::nearest::{Among, DEFAULT_RECALL, Nearest, Neighbour, VectorSearch, Work};
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::error::Result;

use crate::error::{OrSql, invalid};
use crate::function::arguments::Arguments;
use crate::function::call::Call;
use crate::metadata_columns::{DISTANCE, EXACT, SHARD, TIE_ORDER, shard_column, shard_field};
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

pub(super) const COLUMN: Parameter = Parameter::required("column", ArgumentType::Text);
pub(super) const VECTOR: Parameter = Parameter::required("vector", ArgumentType::Numbers);
pub(super) const METRIC: Parameter = Parameter::named("metric", ArgumentType::Text);
pub(super) const EXACTLY: Parameter = Parameter::named("exact", ArgumentType::Boolean);
pub(super) const RECALL: Parameter = Parameter::named("recall", ArgumentType::Number);
pub(super) const THREADS: Parameter = Parameter::named("threads", ArgumentType::Integer);

/// With a smaller share of the rows passing, so many candidates would be tested that reading the table is cheaper.
const LEAST_SHARE_TO_TEST: f64 = 0.04;

/// The columns that follow the table's, from `_distance` on.
pub(super) fn own_fields(table: &TableRef, may_be_null: bool) -> Vec<Field> {
    let (distance, exact) =
        (Field::new(DISTANCE, DataType::Float64, may_be_null), Field::new(EXACT, DataType::Boolean, false));
    [Some(distance), table.is_sharded().then(shard_field), Some(exact)].into_iter().flatten().collect()
}

/// The call's vector on its snapshot. `None` if it is NULL, which is near to no row.
pub(super) fn search(call: &Call) -> Result<Option<VectorSearch>> {
    let arguments = call.arguments();
    let Some(column) = arguments.text(COLUMN.name)? else { return invalid("column must be a column's name, not NULL") };
    let metric = arguments.parsed(METRIC.name)?;
    match arguments.vector(VECTOR.name)? {
        Some(vector) => VectorSearch::new(Arc::clone(call.snapshot()), column, &vector, metric).map(Some).or_sql(),
        None => call.snapshot().vector_column(column).map(|_| None).or_sql(),
    }
}

pub(super) fn recall(arguments: &Arguments) -> Result<f64> {
    match arguments.number(RECALL.name)?.unwrap_or(DEFAULT_RECALL) {
        recall if recall <= 0.0 || recall > 1.0 => {
            invalid(format!("recall must be above 0 and at most 1, not {recall}"))
        }
        recall => Ok(if arguments.flag(EXACTLY.name)? { 1.0 } else { recall }),
    }
}

/// The request for `k` rows, whatever the conditions.
pub(super) fn unconditional(call: &Call, k: usize) -> Result<Nearest> {
    let (recall, threads) = (recall(call.arguments())?, call.arguments().threads()?);
    Ok(Nearest { recall, threads, cancel: call.cancel().clone(), ..Nearest::new(k) })
}

/// The request for `k` of the rows that the conditions and the node's share allow.
pub(super) fn request(call: &Call, search: Option<&VectorSearch>, k: usize) -> Result<Nearest> {
    let request = unconditional(call, k)?;
    if call.condition_exprs().is_empty() && call.shards().is_none() {
        return Ok(request);
    }
    let (passing, uses_index) = (call.passing()?, search.is_some_and(|search| search.index_for(&request).is_some()));
    if uses_index && passing.has_tests() && passing.sampled_share().is_some_and(|share| share >= LEAST_SHARE_TO_TEST) {
        return Ok(Nearest { among: Among { rows: None, filter: Some(passing) }, ..request });
    }
    let rows = passing.all(call.cancel())?;
    call.note(format!("filter_first={}", rows.len()));
    Ok(Nearest { among: Among { rows: Some(Arc::new(rows)), filter: None }, ..request })
}

/// For `EXPLAIN`: the metric, and the index or its absence.
pub(super) fn choice(search: &VectorSearch, request: &Nearest) -> String {
    let way = search
        .index_for(request)
        .map_or("exact".to_owned(), |index| format!("index {index}, recall={}", request.recall));
    format!("choice=[{}, {way}]", search.metric())
}

pub(super) fn count_work(call: &Call, work: &Work) {
    if work.lists_read > 0 {
        call.count("lists_read", work.lists_read);
        call.count("codes_scanned", work.codes_scanned);
        call.count("codes_refined", work.codes_refined);
    }
    call.count("vectors_measured", work.vectors_measured);
}

/// The columns that follow the table's. `numbers` gives each that holds a score or a distance.
pub(super) fn own_columns(
    call: &Call,
    rows: &[u32],
    exact: bool,
    numbers: impl Fn(&str) -> Float64Array,
) -> Vec<ArrayRef> {
    let column = |name: &str| -> ArrayRef {
        match name {
            TIE_ORDER => Arc::new(UInt32Array::from(rows.to_vec())),
            SHARD => shard_column(call.snapshot(), rows),
            EXACT => Arc::new(BooleanArray::from(vec![exact; rows.len()])),
            _ => Arc::new(numbers(name)),
        }
    };
    call.schema().fields()[call.table().schema().fields().len()..].iter().map(|field| column(field.name())).collect()
}

/// The rows of `found`, and the columns that follow the table's.
pub(super) fn neighbour_columns(call: &Call, found: &[Neighbour], exact: bool) -> (Vec<u32>, Vec<ArrayRef>) {
    let rows: Vec<u32> = found.iter().map(|neighbour| neighbour.row).collect();
    let columns =
        own_columns(call, &rows, exact, |_| Float64Array::from_iter_values(found.iter().map(|own| own.distance)));
    (rows, columns)
}
