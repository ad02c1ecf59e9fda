//! Preparing and running SQL. Parameters stay Arrow values from the wire to the plan.

use std::sync::Arc;

use arrow_flight::sql::ActionCreatePreparedStatementResult;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit, UInt64Type};
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::call::Call;
use super::clients::Statement;
use super::results::{Answer, Permit};
use super::rows::{Rows, portable, portable_schema, schema_bytes};
use super::status::{invalid, status};
use super::upload::Upload;
use crate::Prepared;
use crate::job::{self, Wanted};

pub(super) async fn prepare(call: &Call, sql: &str) -> Result<Arc<Prepared>, Status> {
    tracing::debug!(?sql, "preparing");
    let (client, sql) = (Arc::clone(&call.client), sql.to_owned());
    call.work(async move { client.session.prepare(&sql).await }).await.map(Arc::new)
}

/// Prepares a statement and keeps it in the session.
pub(super) async fn create(call: &Call, sql: &str) -> Result<ActionCreatePreparedStatementResult, Status> {
    let prepared = prepare(call, sql).await?;
    // JDBC takes a statement with no columns for an update.
    let columns = if prepared.is_query() { portable_schema(&prepared.schema()) } else { Schema::empty() };
    let parameter = |(index, data_type): (usize, &Option<DataType>)| {
        Field::new(format!("${}", index + 1), announced(data_type.as_ref()), true)
    };
    let parameters = Schema::new(prepared.parameter_types().iter().enumerate().map(parameter).collect::<Vec<_>>());
    Ok(ActionCreatePreparedStatementResult {
        dataset_schema: schema_bytes(&columns)?,
        parameter_schema: schema_bytes(&portable_schema(&parameters))?,
        prepared_statement_handle: call.client.keep(prepared).to_vec().into(),
    })
}

/// The type that a client is told for a parameter. A value of any type that can be cast is accepted.
fn announced(data_type: Option<&DataType>) -> DataType {
    match data_type {
        // JDBC writes milliseconds, whatever the unit.
        Some(DataType::Timestamp(_, zone)) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
        Some(DataType::Time32(_) | DataType::Time64(_)) => DataType::Time32(TimeUnit::Millisecond),
        Some(other) => other.clone(),
        None => DataType::Utf8,
    }
}

/// Starts a query. Any other statement is run up to its first batch, which a write gives once it is committed:
/// clients send writes this way too, and often never read the result.
pub(super) async fn run(call: &Call, statement: Statement, permit: Permit) -> Result<Answer, Status> {
    let (Statement { prepared, values }, arrival) = (statement.clone(), call.arrival);
    let (schema, batches) = portable(call.work(execute(prepared, values, arrival)).await?);
    let mut permit = Some(Arc::new(permit));
    let at_work = permit.as_ref().map(Arc::downgrade).unwrap_or_default();
    let batches = batches.inspect(move |_| drop(permit.take()));
    // The first batch is computed from now on, so that a query does not spend its deadline waiting for `DoGet`.
    let mut batches = job::relay(Wanted::new(&call.job), &call.compute.runtime, batches).map_err(status).boxed();
    let query = statement.prepared.is_query().then_some((statement, at_work));
    if query.is_none() {
        let first = batches.try_next().await?;
        batches =
            if first.is_some() { stream::iter(first).map(Ok).chain(batches).boxed() } else { stream::empty().boxed() };
    }
    Ok(Answer { rows: Rows { schema, batches }, job: Arc::clone(&call.job), query })
}

async fn execute(
    prepared: Arc<Prepared>,
    values: Vec<ScalarValue>,
    arrival: std::time::Instant,
) -> datafusion::common::Result<datafusion::execution::SendableRecordBatchStream> {
    #[cfg(feature = "cluster")]
    if crate::cluster::is_node(prepared.session()) {
        let start = move || {
            let (prepared, values) = (Arc::clone(&prepared), values.clone());
            async move { prepared.execute_arrived(values, arrival).await }
        };
        return crate::cluster::outliving_nodes(start).await;
    }
    prepared.execute_arrived(values, arrival).await
}

/// Runs a statement to its end, and returns how many rows it changed.
pub(super) async fn update(call: &Call, prepared: Arc<Prepared>, values: Vec<ScalarValue>) -> Result<u64, Status> {
    let arrival = call.arrival;
    call.work(async move {
        let (mut batches, mut changed) = (execute(Arc::clone(&prepared), values, arrival).await?, 0);
        while let Some(batch) = batches.try_next().await? {
            let counts = batch.column_by_name("count").filter(|_| !prepared.is_query());
            if let Some(counts) = counts.and_then(|counts| counts.as_primitive_opt::<UInt64Type>()) {
                changed += counts.iter().flatten().sum::<u64>();
            }
        }
        Ok(changed)
    })
    .await
}

/// Runs a prepared statement once for each row of parameters.
pub(super) async fn update_each(call: &Call, handle: &[u8], mut upload: Upload) -> Result<u64, Status> {
    let prepared = call.client.statement(handle)?.prepared;
    if prepared.parameter_types().is_empty() {
        return update(call, prepared, Vec::new()).await;
    }
    // Each row is a statement with a time limit of its own, so the upload as a whole has none.
    upload.work_for(job::Job::new(None));
    let (mut changed, mut done) = (0, 0);
    while let Some(batch) = upload.next().await.map_err(|error| after(done, error))? {
        for row in 0..batch.num_rows() {
            let values = values_of(&batch, row)?;
            changed +=
                update(&call.again(), Arc::clone(&prepared), values).await.map_err(|error| after(done, error))?;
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
