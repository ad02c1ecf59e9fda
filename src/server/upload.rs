//! Batches that a client sends with `DoPut`, and bulk ingest of them.

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::decode::{DecodedPayload, FlightDataDecoder};
use arrow_flight::error::FlightError;
use arrow_flight::sql::{CommandStatementIngest, TableExistsOption, TableNotExistOption};
use arrow_flight::{FlightData, FlightDescriptor};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::root_as_message;
use datafusion::error::DataFusionError;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, future, stream};
use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use super::call::Call;
use super::metadata::check_namespace;
use super::status::{invalid, status, unsupported};
use crate::job::{self, Job};
use crate::session::{Existing, Ingest};

/// What each row may come to take, even one whose values take nothing in the message.
const ROW_BYTES: usize = 8;

pub(super) struct Upload {
    decoder: FlightDataDecoder,
    job: Arc<Job>,
    patience: Duration,
}

/// Waits for the client as part of `job`, which then answers for the memory of what comes.
async fn receive<T>(job: &Arc<Job>, patience: Duration, next: impl Future<Output = T>) -> Result<T, Status> {
    job::here(Arc::clone(job), tokio::time::timeout(patience, next)).await.map_err(status)?.map_err(|_| {
        Status::deadline_exceeded(format!("the upload was silent for the server's --upload-timeout of {patience:?}"))
    })
}

/// The bytes that a message says it will unpack to. The decoder takes its word, and allocates them.
fn claimed_bytes(message: &FlightData) -> Option<usize> {
    let header = root_as_message(&message.data_header).ok()?;
    let batch = header.header_as_record_batch().or_else(|| header.header_as_dictionary_batch()?.data())?;
    let unpacked =
        batch.buffers()?.iter().filter(|buffer| batch.compression().is_some() && buffer.length() > 0).filter_map(
            |buffer| {
                let prefix = message.data_body.get(usize::try_from(buffer.offset()).ok()?..)?.first_chunk()?;
                usize::try_from(i64::from_le_bytes(*prefix)).ok()
            },
        );
    Some(unpacked.fold(usize::try_from(batch.length()).ok()?.saturating_mul(ROW_BYTES), usize::saturating_add))
}

impl Upload {
    /// Reads the first message, which says what the upload is for.
    pub async fn start(call: &Call, mut messages: Streaming<FlightData>) -> Result<(FlightDescriptor, Self), Status> {
        let (job, patience) = (Arc::clone(&call.job), call.compute.upload_timeout);
        let mut first = receive(&job, patience, messages.message()).await??.unwrap_or_default();
        let descriptor = first.flight_descriptor.take().ok_or_else(|| invalid("the upload has no descriptor"))?;
        let affordable = |message: FlightData| {
            future::ready(job::admit(claimed_bytes(&message).unwrap_or(0)).map(|_| message).map_err(status))
        };
        // A message may hold nothing but the descriptor.
        let arrow = stream::iter([Ok(first)])
            .chain(messages)
            .try_filter(|message| future::ready(!message.data_header.is_empty()));
        let decoder = FlightDataDecoder::new(arrow.and_then(affordable).map_err(FlightError::from));
        Ok((descriptor, Self { decoder, job, patience }))
    }

    pub fn work_for(&mut self, job: Arc<Job>) {
        self.job = job;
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
        match receive(&self.job, self.patience, self.decoder.try_next()).await? {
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
    let client = Arc::clone(&call.client);
    let writing = call.work(async move { client.session.ingest(&command.table, batches, how).await });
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
