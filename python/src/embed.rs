//! Giving new rows their vectors, by a function of Python's, on their way into a table.

use std::sync::Arc;

use broadhead_engine::schema::TableOptions;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::errors::{self, InvalidInputError};
use crate::{from_python, to_python};

/// The rows that are Python's objects at one time.
pub const SLICE_ROWS: usize = 1024;

/// The column of vectors, the columns of text if they are known, and what makes the one from the others.
///
/// The function takes the names of the latter and a dict for each row, and gives a dict of the vector alone for each.
#[derive(FromPyObject)]
pub struct Embedder<'py>(String, Option<Vec<String>>, Bound<'py, PyAny>);

impl Embedder<'_> {
    /// The columns of rows like `given` once they have vectors. The text is by default that of a table of `options`.
    pub fn prepare(&mut self, given: &Schema, options: &[(String, String)], is_new: bool) -> PyResult<SchemaRef> {
        if self.1.is_none() {
            let options =
                TableOptions::resolve(options, given).map_err(|error| InvalidInputError::new_err(error.to_string()))?;
            self.1 = Some(options.text.into_iter().map(|column| column.name).collect());
        }
        match self.1.iter().flatten().find(|name| is_new && given.index_of(name).is_err()) {
            Some(name) => Err(InvalidInputError::new_err(format!("the rows have no column {name:?} to embed"))),
            None => Ok(self.schema(given)),
        }
    }

    /// `batch` with a last column of vectors, in place of any that it has of that name.
    pub fn embed(&self, batch: &RecordBatch) -> PyResult<RecordBatch> {
        let Self(column, sources, function) = self;
        let (schema, names) = (batch.schema(), sources.iter().flatten().chain([column]));
        let read: Vec<usize> = names.filter_map(|name| schema.index_of(name).ok()).collect();
        let read = batch.project(&read).map_err(errors::to_python)?;
        let rows = to_python::rows(function.py(), &read.schema(), std::slice::from_ref(&read))?;
        let made = from_python::batch(function.call1((sources, rows))?.cast::<PyList>()?)?;
        let exactly = CastOptions { safe: false, ..CastOptions::default() };
        let vectors = cast_with_options(made.column(0), &vector_type(), &exactly).map_err(errors::to_python)?;
        let others = schema.fields().iter().zip(batch.columns()).filter(|(field, _)| field.name() != column);
        let columns = others.map(|(_, values)| Arc::clone(values)).chain([vectors]).collect();
        RecordBatch::try_new(self.schema(&schema), columns).map_err(errors::to_python)
    }

    fn schema(&self, given: &Schema) -> SchemaRef {
        let others = given.fields().iter().filter(|field| *field.name() != self.0).cloned();
        Arc::new(Schema::new(Vec::from_iter(others.chain([Arc::new(Field::new(&self.0, vector_type(), true))]))))
    }
}

fn vector_type() -> DataType {
    DataType::new_list(DataType::Float32, true)
}
