//! A result through the Arrow C stream interface.

use std::ffi::CStr;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ffi_stream::FFI_ArrowArrayStream;
use futures::TryStreamExt;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::InvalidInputError;
use crate::outcome::{Batches, Outcome};
use crate::runtime::{self, ForkSafe};

pub const STREAM_CAPSULE: &CStr = c"arrow_array_stream";

pub fn capsule<'py>(py: Python<'py>, outcome: &Arc<Outcome>) -> PyResult<Bound<'py, PyCapsule>> {
    let schema = Arc::clone(&outcome.schema);
    // Arrow would abort the process, when the reader asks for the schema.
    if schema.flattened_fields().iter().any(|field| field.name().contains('\0')) {
        return Err(InvalidInputError::new_err("Arrow cannot pass on a column whose name holds a NUL: rename it"));
    }
    let reader: Box<dyn RecordBatchReader + Send> = match outcome.head() {
        (batches, true) => Box::new(RecordBatchIterator::new(batches.into_iter().map(Ok), schema)),
        _ => {
            runtime::check_process()?;
            let reading = Reading { outcome: Some(Arc::clone(outcome)), rest: None };
            Box::new(RecordBatchIterator::new(Streaming(ForkSafe::new(reading)), schema))
        }
    };
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(reader), STREAM_CAPSULE)
}

struct Reading {
    /// Left alone until a batch is asked for, since DuckDB opens one stream just to learn the columns.
    outcome: Option<Arc<Outcome>>,
    rest: Option<Batches>,
}

impl Reading {
    fn next(&mut self, py: Python<'_>) -> PyResult<Option<RecordBatch>> {
        runtime::check_process()?;
        runtime::tick(py)?;
        let Some(mut rest) = self.outcome.take().map(|outcome| outcome.read()).or_else(|| self.rest.take()) else {
            return Err(InvalidInputError::new_err("the stream has failed before"));
        };
        let (batch, rest) = runtime::run(py, async move { Ok((rest.try_next().await?, rest)) })?;
        self.rest = Some(if batch.is_some() { rest } else { Box::pin(futures::stream::empty()) });
        Ok(batch)
    }
}

/// The reader may call on any thread, with or without the interpreter's lock.
struct Streaming(ForkSafe<Reading>);

impl Iterator for Streaming {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = Python::try_attach(|py| self.0.next(py).map_err(|error| as_text(py, &error)));
        let next = next.unwrap_or_else(|| Err("Python is shutting down".to_owned()));
        next.map_err(|text| ArrowError::ExternalError(text.into())).transpose()
    }
}

/// The C interface carries only text, with no NUL in it. So Ctrl-C is signalled anew, for the reader's caller to meet.
fn as_text(py: Python<'_>, error: &PyErr) -> String {
    if error.is_instance_of::<PyKeyboardInterrupt>(py) {
        _ = py.import("_thread").and_then(|thread| thread.call_method0("interrupt_main"));
    }
    error.to_string().replace('\0', " ")
}
