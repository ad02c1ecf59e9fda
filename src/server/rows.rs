//! A result on its way to the client, in types that every client reads.

use std::sync::Arc;

use arrow_flight::FlightData;
use arrow_flight::encode::FlightDataEncoderBuilder;
use arrow_flight::error::FlightError;
use arrow_flight::{IpcMessage, SchemaAsIpc};
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::writer::IpcWriteOptions;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::SendableRecordBatchStream;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use prost::bytes::Bytes;
use tonic::Status;

use super::status::status;
use crate::job;

/// Clients refuse a message over 4 MB unless they are told otherwise.
const MESSAGE_BYTES: usize = 2 << 20;

/// A stream of replies.
pub(super) type Replies<T> = BoxStream<'static, Result<T, Status>>;

/// Batches, and the one schema under which they are both announced and sent.
pub(super) struct Rows {
    pub schema: SchemaRef,
    pub batches: Replies<RecordBatch>,
}

/// The result of a statement in portable types, and in batches that each make one message.
pub(super) fn portable(
    batches: SendableRecordBatchStream,
) -> (SchemaRef, impl Stream<Item = DataFusionResult<RecordBatch>>) {
    let schema = Arc::new(portable_schema(&batches.schema()));
    let target = Arc::clone(&schema);
    // Views may share their bytes, so a batch is cut before it is cast.
    let slices = batches.map_ok(|batch| stream::iter(job::cut(batch, MESSAGE_BYTES)).map(Ok)).try_flatten();
    let convert = move |slice: DataFusionResult<(RecordBatch, usize)>| {
        let (slice, size) = slice?;
        // A huge row is copied by the cast, by Arrow's encoder and by gRPC's.
        let _promise = job::admit(if size > MESSAGE_BYTES { size.saturating_mul(3) } else { 0 })?;
        Ok(cast_batch(&slice, &target)?)
    };
    (schema, slices.map(convert))
}

impl Rows {
    /// A batch whose schema the protocol fixes.
    pub fn exactly(batch: RecordBatch) -> Self {
        let schema = batch.schema();
        Self { schema, batches: stream::iter(job::cut(batch, MESSAGE_BYTES)).map(|(slice, _)| Ok(slice)).boxed() }
    }

    /// The schema comes first, even if no row follows.
    pub fn encode(self) -> Replies<FlightData> {
        // The encoder would cut batches into equal numbers of rows, whatever their sizes.
        let encoder = FlightDataEncoderBuilder::new().with_schema(self.schema).with_max_flight_data_size(usize::MAX);
        encoder.build(self.batches.map_err(FlightError::from)).map_err(Status::from).boxed()
    }
}

/// The schema without views, dictionaries or runs, which older clients cannot read.
///
/// Every column is nullable. DataFusion's logical and physical plans may disagree on that, as for `max` of a NOT NULL
/// column, and ADBC refuses a stream that differs from its announcement.
pub(super) fn portable_schema(schema: &Schema) -> Schema {
    let fields: Vec<Field> = schema.fields().iter().map(|field| portable_field(field).with_nullable(true)).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}

fn portable_field(field: &Field) -> Field {
    field.clone().with_data_type(portable_type(field.data_type()))
}

fn portable_type(data_type: &DataType) -> DataType {
    let child = |field: &FieldRef| Arc::new(portable_field(field));
    match data_type {
        DataType::Utf8View => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        DataType::Dictionary(_, values) => portable_type(values),
        DataType::RunEndEncoded(_, values) => portable_type(values.data_type()),
        // The encoder turns a large list into a list, so the announcement must too.
        DataType::List(item) | DataType::LargeList(item) | DataType::ListView(item) | DataType::LargeListView(item) => {
            DataType::List(child(item))
        }
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(child).collect()),
        DataType::Map(entries, sorted) => DataType::Map(child(entries), *sorted),
        other => other.clone(),
    }
}

fn cast_batch(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_, _>>()?, &options)
}

/// A schema as Flight's messages carry it.
pub(super) fn schema_bytes(schema: &Schema) -> Result<Bytes, Status> {
    let IpcMessage(bytes) = SchemaAsIpc::new(schema, &IpcWriteOptions::default()).try_into().map_err(status)?;
    Ok(bytes)
}
