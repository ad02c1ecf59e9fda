//! Preparing and running SQL. Parameters stay Arrow values from the wire to the plan.

use arrow_flight::sql::ActionCreatePreparedStatementResult;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::clients::Call;
use super::results::Permit;
use super::rows::{Rows, portable_schema, schema_bytes};
use super::status::{invalid, status};
use super::upload::Upload;
use crate::Prepared;

pub(super) async fn prepare(call: &Call, sql: &str) -> Result<Prepared, Status> {
    tracing::debug!(?sql, "preparing");
    call.client.session.prepare(sql).await.map_err(status)
}

/// Prepares a statement and keeps it in the session.
pub(super) async fn create(call: &Call, sql: &str) -> Result<ActionCreatePreparedStatementResult, Status> {
    let prepared = prepare(call, sql).await?;
    // JDBC takes a statement with no columns for an update.
    let columns = if prepared.is_query() { portable_schema(&prepared.schema()) } else { Schema::empty() };
    let parameter = |(index, data_type): (usize, &Option<DataType>)| {
        Field::new(format!("${}", index + 1), data_type.clone().unwrap_or(DataType::Utf8), true)
    };
    let parameters = Schema::new(prepared.parameter_types().iter().enumerate().map(parameter).collect::<Vec<_>>());
    Ok(ActionCreatePreparedStatementResult {
        dataset_schema: schema_bytes(&columns)?,
        parameter_schema: schema_bytes(&portable_schema(&parameters))?,
        prepared_statement_handle: call.client.keep(prepared)?.to_vec().into(),
    })
}

/// Starts a query. Any other statement is run up to its first batch, which a write gives once it is committed:
/// clients send writes this way too, and often never read the result.
pub(super) async fn run(
    call: &Call,
    prepared: &Prepared,
    values: Vec<ScalarValue>,
    permit: Permit,
) -> Result<Rows, Status> {
    let rows = Rows::portable(prepared.execute_arrived(values, call.arrival).await.map_err(status)?);
    if prepared.is_query() {
        return Ok(permit.start(rows));
    }
    // `EXECUTE` may stand for a query of any size, so the rest must stream.
    let mut rest = rows.batches.fuse();
    let first = rest.try_next().await?;
    Ok(Rows { schema: rows.schema, batches: stream::iter(first).map(Ok).chain(rest).boxed() })
}

/// Runs a statement to its end, and returns how many rows it changed.
pub(super) async fn update(call: &Call, prepared: &Prepared, values: Vec<ScalarValue>) -> Result<u64, Status> {
    let mut batches = prepared.execute_arrived(values, call.arrival).await.map_err(status)?;
    let mut changed = 0;
    while let Some(batch) = batches.try_next().await.map_err(status)? {
        let counts = batch.column_by_name("count").filter(|_| !prepared.is_query());
        if let Some(counts) = counts.and_then(|counts| counts.as_primitive_opt::<UInt64Type>()) {
            changed += counts.iter().flatten().sum::<u64>();
        }
    }
    Ok(changed)
}

/// Runs a prepared statement once for each row of parameters.
pub(super) async fn update_each(call: &Call, handle: &[u8], mut upload: Upload) -> Result<u64, Status> {
    let prepared = call.client.statement(handle)?.prepared;
    if prepared.parameter_types().is_empty() {
        return update(call, &prepared, Vec::new()).await;
    }
    let (mut changed, mut done) = (0, 0);
    while let Some(batch) = upload.next().await? {
        for row in 0..batch.num_rows() {
            changed += update(call, &prepared, values_of(&batch, row)?).await.map_err(|error| after(done, error))?;
            done += 1;
        }
    }
    Ok(changed)
}

fn after(done: usize, error: Status) -> Status {
    match done {
        0 => error,
        _ => Status::new(
            error.code(),
            format!("{} (in row {} of the parameters; the rows before it were committed)", error.message(), done + 1),
        ),
    }
}

/// Sets the parameters of the statement's next runs.
pub(super) async fn bind(call: &Call, handle: &[u8], mut upload: Upload) -> Result<(), Status> {
    let mut values = None;
    while let Some(batch) = upload.next().await? {
        for row in 0..batch.num_rows() {
            if values.replace(values_of(&batch, row)?).is_some() {
                return Err(invalid("a query takes one row of parameters: run it once for each"));
            }
        }
    }
    call.client.bind(handle, values.unwrap_or_default())
}

fn values_of(batch: &RecordBatch, row: usize) -> Result<Vec<ScalarValue>, Status> {
    let value = |column| ScalarValue::try_from_array(column, row).map(unwrapped);
    batch.columns().iter().map(|column| value(column.as_ref()).map_err(status)).collect()
}

/// Some clients wrap a parameter in a union or a dictionary.
fn unwrapped(value: ScalarValue) -> ScalarValue {
    match value {
        ScalarValue::Union(Some((_, inner)), ..) | ScalarValue::Dictionary(_, inner) => unwrapped(*inner),
        ScalarValue::Union(None, ..) => ScalarValue::Null,
        other => other,
    }
}
