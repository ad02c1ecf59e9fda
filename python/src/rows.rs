//! A result, as Python reads it.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;
use futures::TryStreamExt;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};

use crate::outcome::Outcome;
use crate::runtime::{self, ForkSafe};
use crate::{errors, export, to_python};

#[pyclass(frozen, module = "broadhead._native")]
pub struct Rows(ForkSafe<Arc<Outcome>>);

impl From<Outcome> for Rows {
    fn from(outcome: Outcome) -> Self {
        Self(ForkSafe::new(Arc::new(outcome)))
    }
}

impl Rows {
    fn batches(&self, py: Python<'_>) -> PyResult<Vec<RecordBatch>> {
        if let (batches, true) = self.0.head() {
            return Ok(batches);
        }
        runtime::check_process()?;
        let batches: Vec<_> = runtime::run(py, self.0.read().try_collect())?;
        self.0.keep(batches.clone());
        Ok(batches)
    }
}

#[pymethods]
impl Rows {
    fn columns(&self) -> Vec<String> {
        self.0.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    /// Reads the result to its end, keeps it, and gives the number of its rows.
    fn fetch(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.batches(py)?.iter().map(RecordBatch::num_rows).sum())
    }

    fn to_list<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        to_python::rows(py, &self.0.schema, &self.batches(py)?)
    }

    /// A capsule of the Arrow C stream interface.
    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export::capsule(py, &self.0)
    }

    /// The first rows as text, the number of rows that are held, and whether those are all.
    fn preview(&self, most: usize) -> PyResult<(Vec<Vec<String>>, usize, bool)> {
        let (batches, is_whole) = self.0.head();
        let rows = batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| texts(batch, row)));
        let rows = rows.take(most).collect::<Result<_>>().map_err(errors::to_python)?;
        Ok((rows, batches.iter().map(RecordBatch::num_rows).sum(), is_whole))
    }

    /// `cells`, which stand for rows of this result, as aligned columns.
    fn grid(&self, cells: Vec<Vec<String>>, width: usize) -> String {
        broadhead::internal::grid(&self.0.schema, cells, width)
    }
}

fn texts(batch: &RecordBatch, row: usize) -> Result<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    batch.columns().iter().map(|column| Ok(ArrayFormatter::try_new(column, &options)?.value(row).to_string())).collect()
}
