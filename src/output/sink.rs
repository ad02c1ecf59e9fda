//! Writing a result to one file, which appears only once it is whole.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, fs};

use async_trait::async_trait;
use broadhead_engine::Error;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::writer::{FileWriter, StreamWriter};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, internal_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use tempfile::NamedTempFile;

use super::delimited::{cells, write_record};
use super::json::json_lines;
use crate::blocking::blocking;
use crate::compression::{Compression, Finish};
use crate::input::Format;

/// A file as a table that rows are inserted into.
#[derive(Clone, Debug)]
pub(super) struct Export {
    pub path: PathBuf,
    pub format: Format,
    pub compression: Option<Compression>,
    pub schema: SchemaRef,
}

type Out = Box<dyn Finish>;

enum Encoder {
    Delimited(Out, u8),
    Json(Out),
    Parquet(ArrowWriter<Out>),
    ArrowFile(FileWriter<Out>),
    ArrowStream(StreamWriter<Out>),
}

/// A file that is being written. Dropping it removes it.
struct Draft {
    encoder: Encoder,
    file: NamedTempFile,
    path: PathBuf,
    /// Rows of CSV that have nothing but delimiters.
    blank_rows: usize,
}

impl Export {
    fn start(&self) -> Result<Draft, ArrowError> {
        let folder = self.path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        // Made by `File`, so that it has the usual permissions.
        let file = tempfile::Builder::new().prefix(".broadhead-").make_in(folder, |path| fs::File::create_new(path))?;
        let raw = BufWriter::new(file.as_file().try_clone()?);
        let mut out: Out = match self.compression {
            Some(compression) => compression.encoder(raw)?,
            None => Box::new(raw),
        };
        let encoder = match self.format {
            Format::Delimited(delimiter) => {
                let mut header = Vec::new();
                let names: Vec<_> = self.schema.fields().iter().map(|field| field.name().clone()).collect();
                write_record(&mut header, &names, delimiter);
                out.write_all(&header)?;
                Encoder::Delimited(out, delimiter)
            }
            Format::Parquet => Encoder::Parquet(ArrowWriter::try_new(out, Arc::clone(&self.schema), None)?),
            Format::ArrowFile => Encoder::ArrowFile(FileWriter::try_new(out, &without_dictionaries(&self.schema))?),
            Format::ArrowStream => Encoder::ArrowStream(StreamWriter::try_new(out, &self.schema)?),
            _ => Encoder::Json(out),
        };
        let is_text = matches!(encoder, Encoder::Delimited(..) | Encoder::Json(_));
        if let Some(field) = self.schema.fields().iter().find(|field| is_text && field.data_type().is_binary()) {
            let name = field.name();
            tracing::warn!(
                "{name} is written in hexadecimal, and reads back as that text: decode({name}, 'hex') undoes it"
            );
        }
        Ok(Draft { encoder, file, path: self.path.clone(), blank_rows: 0 })
    }
}

/// An Arrow file has room for one dictionary a column, and each batch may bring its own.
fn without_dictionaries(schema: &Schema) -> Schema {
    let plain = |field: &FieldRef| match field.data_type() {
        DataType::Dictionary(_, values) => field.as_ref().clone().with_data_type(values.as_ref().clone()),
        _ => field.as_ref().clone(),
    };
    Schema::new_with_metadata(schema.fields().iter().map(plain).collect::<Fields>(), schema.metadata().clone())
}

impl Draft {
    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        match &mut self.encoder {
            Encoder::Delimited(out, delimiter) => {
                let mut bytes = Vec::new();
                for row in cells(batch, "")? {
                    self.blank_rows += usize::from(row.iter().all(String::is_empty));
                    write_record(&mut bytes, &row, *delimiter);
                }
                Ok(out.write_all(&bytes)?)
            }
            Encoder::Json(out) => Ok(out.write_all(&json_lines(batch)?)?),
            Encoder::Parquet(writer) => Ok(writer.write(batch)?),
            Encoder::ArrowStream(writer) => writer.write(batch),
            Encoder::ArrowFile(writer) => {
                let schema = Arc::clone(writer.schema());
                let columns =
                    batch.columns().iter().zip(schema.fields()).map(|(own, field)| cast(own, field.data_type()));
                let (columns, rows) = (columns.collect::<Result<_, _>>()?, Some(batch.num_rows()));
                writer.write(&RecordBatch::try_new_with_options(
                    schema,
                    columns,
                    &RecordBatchOptions::new().with_row_count(rows),
                )?)
            }
        }
    }

    fn finish(self) -> Result<(), ArrowError> {
        let out = match self.encoder {
            Encoder::Delimited(out, _) | Encoder::Json(out) => out,
            Encoder::Parquet(writer) => writer.into_inner()?,
            Encoder::ArrowFile(writer) => writer.into_inner()?,
            Encoder::ArrowStream(writer) => writer.into_inner()?,
        };
        out.finish()?;
        if self.blank_rows > 0 {
            let count = self.blank_rows;
            tracing::warn!(
                "rows with no value, of which there are {count}, are skipped when CSV is read: JSON keeps them"
            );
        }
        self.file.as_file().sync_all()?;
        Ok(self.file.persist(&self.path).map(drop).map_err(io::Error::from)?)
    }
}

impl Export {
    /// Runs a step away from the async runtime's threads, and names the file if the system refuses it.
    async fn step<T: Send + 'static>(
        &self,
        step: impl FnOnce() -> Result<T, ArrowError> + Send + 'static,
    ) -> Result<T> {
        let path = self.path.clone();
        blocking(move || {
            step().map_err(|error| match error {
                ArrowError::IoError(_, cause) => Error::io("write", &path)(cause),
                other => other.into(),
            })
        })
        .await
    }
}

#[async_trait]
impl DataSink for Export {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(&self, mut batches: SendableRecordBatchStream, _context: &Arc<TaskContext>) -> Result<u64> {
        let export = Self { schema: batches.schema(), ..self.clone() };
        let (mut draft, mut rows) = (self.step(move || export.start()).await?, 0);
        while let Some(batch) = batches.try_next().await? {
            rows += batch.num_rows() as u64;
            draft = self.step(move || draft.write(&batch).map(|()| draft)).await?;
        }
        self.step(move || draft.finish()).await.map(|()| rows)
    }
}

impl DisplayAs for Export {
    fn fmt_as(&self, _format: DisplayFormatType, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Export({})", self.path.display())
    }
}

#[async_trait]
impl TableProvider for Export {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("the target of a COPY is only written")
    }

    async fn insert_into(
        &self,
        _session: &dyn Session,
        rows: Arc<dyn ExecutionPlan>,
        _operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let sink = Arc::new(Self { schema: rows.schema(), ..self.clone() });
        Ok(Arc::new(DataSinkExec::new(rows, sink, None)))
    }
}
