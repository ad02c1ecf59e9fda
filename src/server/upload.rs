//! Batches that a client sends with `DoPut`, and bulk ingest of them.

use arrow_flight::FlightData;
use arrow_flight::decode::{DecodedPayload, FlightDataDecoder};
use arrow_flight::error::FlightError;
use arrow_flight::sql::{CommandStatementIngest, TableExistsOption, TableNotExistOption};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::DataFusionError;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{Stream, TryStreamExt, future, stream};
use tokio::sync::mpsc;
use tonic::Status;

use super::clients::Call;
use super::metadata::check_namespace;
use super::status::{invalid, status, unsupported};
use crate::session::{Existing, Ingest};

pub(super) struct Upload(FlightDataDecoder);

impl Upload {
    pub fn new(messages: impl Stream<Item = Result<FlightData, Status>> + Send + 'static) -> Self {
        // A message may hold nothing but the descriptor.
        let arrow = messages.try_filter(|message| future::ready(!message.data_header.is_empty()));
        Self(FlightDataDecoder::new(arrow.map_err(FlightError::from)))
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>, Status> {
        while let Some(payload) = self.next_payload().await? {
            if let DecodedPayload::RecordBatch(batch) = payload {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }

    async fn schema(&mut self) -> Result<SchemaRef, Status> {
        match self.next_payload().await? {
            Some(DecodedPayload::Schema(schema)) => Ok(schema),
            _ => Err(invalid("the upload must start with a schema")),
        }
    }

    async fn next_payload(&mut self) -> Result<Option<DecodedPayload>, Status> {
        match self.0.try_next().await {
            Ok(message) => Ok(message.map(|message| message.payload)),
            Err(FlightError::Tonic(status)) => Err(*status),
            Err(error) => Err(invalid(format!("cannot read the upload: {error}"))),
        }
    }

    /// Sends on each batch, and then `None` if the client really finished.
    async fn forward(mut self, to: mpsc::Sender<Option<RecordBatch>>) -> Result<(), Status> {
        while let Some(batch) = self.next().await? {
            if to.send(Some(batch)).await.is_err() {
                return Ok(());
            }
        }
        // tonic shows a cancelled upload as one that ended. Yielding lets hyper see the reset and drop this call.
        tokio::task::yield_now().await;
        // If the writer has gone, it has its own error to report.
        to.send(None).await.ok();
        Ok(())
    }
}

/// Writes the whole upload in one commit, or nothing. Returns the number of rows.
pub(super) async fn ingest(call: &Call, command: CommandStatementIngest, mut upload: Upload) -> Result<u64, Status> {
    if command.temporary {
        return Err(unsupported("temporary tables"));
    }
    check_namespace(call, command.catalog.as_deref(), command.schema.as_deref())?;
    let how = how_to_ingest(&command);
    let schema = upload.schema().await?;

    let (sender, receiver) = mpsc::channel::<Option<RecordBatch>>(1);
    let batches = stream::try_unfold(receiver, |mut receiver| async move {
        match receiver.recv().await {
            Some(batch) => Ok(batch.map(|batch| (batch, receiver))),
            None => Err(DataFusionError::External(Box::new(Status::cancelled("the upload broke off")))),
        }
    });
    let batches = Box::pin(RecordBatchStreamAdapter::new(schema, batches));
    let writing = async { call.client.session.ingest(&command.table, batches, how).await.map_err(status) };
    let (rows, ()) = tokio::try_join!(writing, upload.forward(sender))?;
    Ok(rows)
}

fn how_to_ingest(command: &CommandStatementIngest) -> Ingest {
    let definition = command.table_definition_options.unwrap_or_default();
    Ingest {
        create: definition.if_not_exist() == TableNotExistOption::Create,
        existing: match definition.if_exists() {
            TableExistsOption::Append => Existing::Append,
            TableExistsOption::Replace => Existing::Replace,
            TableExistsOption::Fail | TableExistsOption::Unspecified => Existing::Fail,
        },
        options: command.options.clone().into_iter().collect(),
    }
}
