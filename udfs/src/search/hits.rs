//! What every form of `search` shares: the shards that it reads, and its hits as columns.

use std::sync::Arc;

use broadhead_engine::search::{Hit, Work};
use broadhead_engine::select::{self, Route};
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::error::Result;

use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::Call;
use crate::metadata_columns::{EXACT, SCORE, SHARD, TIE_ORDER, score_field, shard_column, shard_field};
use crate::table::TableRef;

/// The columns that follow the table's.
pub(super) fn own_fields(table: &TableRef, arguments: &Arguments) -> Vec<Field> {
    let may_approximate = arguments.has("shards") || arguments.has("deadline_ms");
    let exact = may_approximate.then(|| Field::new(EXACT, DataType::Boolean, false));
    [Some(score_field()), table.is_sharded().then(shard_field), exact].into_iter().flatten().collect()
}

/// The shards to search. Conditions narrow the choice after it is made, so they mean the same wherever they run.
pub(crate) fn route(call: &Call) -> Result<Route> {
    let mut route = select::route(call.search()?, call.arguments().parsed("shards")?.unwrap_or_default()).or_sql()?;
    call.conditions()?.narrow(&mut route, call.snapshot());
    Ok(route)
}

/// The rows of `hits`, and the columns that follow the table's.
pub(super) fn hit_columns(call: &Call, hits: &[Hit], exact: bool) -> (Vec<u32>, Vec<ArrayRef>) {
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

pub(super) fn count_work(call: &Call, work: &Work) {
    call.count("postings_decoded", work.postings_decoded);
    call.count("blocks_skipped", work.blocks_skipped);
    call.count("rows_scored", work.rows_scored);
    if work.finished_in_row_order > 0 {
        call.count("finished_in_row_order", work.finished_in_row_order);
    }
}
