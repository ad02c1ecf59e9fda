//! The columns that a search adds to those of its table.

use std::sync::Arc;

use broadhead_engine::table::Snapshot;
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::Result;

use crate::table::TableRef;

/// The column that holds a row's score.
pub const SCORE: &str = "_score";
/// The column that holds how far a row's vector is from the query's.
pub const DISTANCE: &str = "_distance";
/// The argument by which the rank-aware rule asks an uncut search for [`TIE_ORDER`].
pub(crate) const WITH_TIE_ORDER: &str = "tie_order";
/// The column of a rewritten search that orders equal scores: the row's number in the snapshot.
pub const TIE_ORDER: &str = "__tie_order";
/// The column of a rewritten search that tells how many rows it has in all.
pub const MATCH_COUNT: &str = "__match_count";
pub(crate) const SHARD: &str = "_shard";
pub(crate) const EXACT: &str = "_exact";

pub(crate) fn score_field() -> Field {
    Field::new(SCORE, DataType::Float64, false)
}

pub(crate) fn tie_order_field() -> Field {
    Field::new(TIE_ORDER, DataType::UInt32, false)
}

pub(crate) fn shard_field() -> Field {
    Field::new(SHARD, DataType::Int64, false)
}

/// The columns that a `filter` argument may use.
pub(crate) fn filter_schema(table: &TableRef) -> Result<SchemaRef> {
    table.schema_with(table.is_sharded().then(shard_field).into_iter().collect())
}

pub(crate) fn shard_column(snapshot: &Snapshot, rows: &[u32]) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(rows.iter().map(|&row| i64::from(snapshot.shard_of(row)))))
}
