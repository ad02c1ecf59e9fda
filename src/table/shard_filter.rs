//! Skips the shards whose `shard_by` value fails a scan's conditions.
//!
//! All rows of a shard have one value, so any condition on that column alone can be tried once for the whole shard.

use std::sync::Arc;

use broadhead_engine::schema::{Sharding, TableOptions};
use broadhead_engine::table::Snapshot;
use broadhead_udfs::OrSql;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;

pub(super) fn shard_column(options: &TableOptions) -> Option<&str> {
    if let Sharding::ByColumn(name) = &options.sharding { Some(name) } else { None }
}

pub(super) fn depends_only_on(condition: &Expr, column: &str) -> bool {
    let columns = condition.column_refs();
    !condition.is_volatile() && !columns.is_empty() && columns.iter().all(|used| used.name == column)
}

/// The shards to read, ascending, or `None` for all. The conditions are still applied to the rows read.
pub(super) fn shards_that_may_pass(
    state: &dyn Session,
    snapshot: &Snapshot,
    conditions: &[Expr],
) -> Result<Option<Vec<u32>>> {
    let (Some(column), Some(condition)) = (shard_column(snapshot.options()), conjunction(conditions.to_vec())) else {
        return Ok(None);
    };
    let field = snapshot.schema().field_with_name(column)?.clone().with_nullable(true);
    let Some(values) = snapshot.router().or_sql()?.values(field.data_type()).or_sql()? else { return Ok(None) };
    let shards = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![values])?;
    // A condition may fail on a value that no live row has, so a failure only means that nothing is skipped.
    Ok(passing(state, &shards, unnormalize_col(condition)).ok())
}

fn passing(state: &dyn Session, shards: &RecordBatch, condition: Expr) -> Result<Vec<u32>> {
    let condition = state.create_physical_expr(condition, &DFSchema::try_from(shards.schema())?)?;
    let verdicts = condition.evaluate(shards)?.into_array(shards.num_rows())?;
    let verdicts = (0..).zip(verdicts.as_boolean());
    Ok(verdicts.filter(|(_, verdict)| *verdict == Some(true)).map(|(shard, _)| shard).collect())
}
