//! Parquet and Arrow, which state their own columns.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use broadhead_engine::Result;
use datafusion::arrow::array::RecordBatchReader;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::parquet::errors::ParquetError;

use super::columns::position;
use super::convert::Target;
use super::file::SourceFile;
use super::format::Format;
use super::{BATCH_BYTES, BATCH_ROWS, Place, Sink, Watcher, file_error};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Keeps the decoders' panics, which become errors, off standard error. The hook is the process's own, so this is
/// for a binary to call.
#[cfg(feature = "cli")]
pub(crate) fn silence_decoder_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !DECODING.get() {
            report(panic);
        }
    }));
}

struct Reader {
    batches: Box<dyn RecordBatchReader>,
    /// Known beforehand only for Parquet.
    rows: Option<u64>,
}

pub(super) fn schema(file: &SourceFile, format: Format) -> Result<SchemaRef> {
    Ok(open(file, format, None)?.batches.schema())
}

pub(super) fn read(
    file: &SourceFile,
    format: Format,
    target: &Target,
    watcher: &Watcher,
    each: &mut Sink,
) -> Result<()> {
    let mut reader = open(file, format, Some(target.schema))?;
    let own = reader.batches.schema();
    let columns: Vec<_> = target.schema.fields().iter().map(|field| position(own.fields(), field.name())).collect();
    let (mut rows_done, mut bytes_done) = (0, 0);
    while let Some(batch) = decode(file, format, || reader.batches.next().transpose())? {
        for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
            let rows = BATCH_ROWS.min(batch.num_rows() - start);
            let arrays = columns.iter().map(|column| column.map(|index| batch.column(index).slice(start, rows)));
            let locate = |row: usize| (file.name.as_path(), Place::Row(rows_done + row as u64 + 1));
            each(target.batch(arrays.collect(), rows, &locate)?)?;
            rows_done += rows as u64;
        }
        let reached = match reader.rows {
            Some(rows) => (file.bytes as f64 * rows_done as f64 / rows as f64) as u64,
            None => bytes_done + batch.get_array_memory_size() as u64 / batch.num_columns().max(1) as u64,
        };
        let reached = reached.clamp(bytes_done, file.bytes);
        watcher(reached - std::mem::replace(&mut bytes_done, reached))?;
    }
    watcher(file.bytes - bytes_done)
}

fn open(file: &SourceFile, format: Format, wanted: Option<&Schema>) -> Result<Reader> {
    let raw = file.open_raw()?;
    let batches: Box<dyn RecordBatchReader> = match format {
        Format::Parquet => return decode(file, format, || open_parquet(raw, wanted)),
        Format::ArrowStream => Box::new(decode(file, format, || StreamReader::try_new_buffered(raw, None))?),
        _ => Box::new(decode(file, format, || FileReader::try_new_buffered(raw, None))?),
    };
    Ok(Reader { batches, rows: None })
}

fn open_parquet(raw: std::fs::File, wanted: Option<&Schema>) -> Result<Reader, ParquetError> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(raw)?;
    let own = builder.schema().fields();
    let columns = wanted.map_or(ProjectionMask::all(), |wanted| {
        let roots = wanted.fields().iter().filter_map(|field| position(own, field.name()));
        ProjectionMask::roots(builder.parquet_schema(), roots)
    });
    let groups = builder.metadata().row_groups().iter();
    let row_bytes = groups.map(|group| group.total_byte_size() / group.num_rows().max(1)).max().unwrap_or(1).max(1);
    let batch_rows = (BATCH_BYTES / row_bytes as usize).clamp(1, BATCH_ROWS);
    let rows = Some(builder.metadata().file_metadata().num_rows().max(1) as u64);
    Ok(Reader { batches: Box::new(builder.with_projection(columns).with_batch_size(batch_rows).build()?), rows })
}

/// Runs a step of a decoder, and blames the file for its failure. The decoders panic on some damage.
fn decode<T, E: Display>(file: &SourceFile, format: Format, step: impl FnOnce() -> Result<T, E>) -> Result<T> {
    DECODING.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(step));
    DECODING.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(_) => "its parts contradict each other".to_owned(),
    };
    // Some causes go on to dump a parser's state.
    let cause = cause.split(" {").next().unwrap_or_default();
    let format = if format == Format::Parquet { "Parquet" } else { "Arrow" };
    Err(file_error(&file.name, format_args!("this is not {format}, or is damaged or cut short ({cause})")))
}
