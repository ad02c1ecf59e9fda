//! Python's data as Arrow batches.

use datafusion::arrow::array::{RecordBatchIterator, RecordBatchReader};
use datafusion::arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};

use crate::errors::InvalidInputError;
use crate::export::STREAM_CAPSULE;
use crate::from_python;

pub type Reader = Box<dyn RecordBatchReader + Send>;

/// Reads a list of dicts, or without a copy whatever has `__arrow_c_stream__`.
///
/// Call `next` without the interpreter's lock: the producer may need it on other threads.
pub fn reader(data: &Bound<'_, PyAny>) -> PyResult<Reader> {
    if let Ok(rows) = data.cast::<PyList>() {
        let batch = from_python::batch(rows)?;
        let schema = batch.schema();
        return Ok(Box::new(RecordBatchIterator::new([Ok(batch)], schema)));
    }
    let capsule = data.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(STREAM_CAPSULE))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of this name points to an ArrowArrayStream, and it is alive.
    // `from_raw` leaves a released stream in its place, which the capsule's destructor skips.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) };
    match data.py().detach(|| ArrowArrayStreamReader::try_new(stream)) {
        Ok(reader) => Ok(Box::new(reader)),
        Err(error) => Err(InvalidInputError::new_err(format!("the data is not a table of named columns: {error}"))),
    }
}
