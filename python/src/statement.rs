//! The ways in which Python runs a statement.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::from_python::parameters;
use crate::many::Searches;
use crate::outcome::Outcome;
use crate::provider;
use crate::query::Query;
use crate::rows::Rows;
use crate::runtime::{self, ForkSafe};

#[pyclass(frozen, module = "broadhead._native")]
pub struct Statement(ForkSafe<Arc<Query>>);

impl From<Query> for Statement {
    fn from(query: Query) -> Self {
        Self(ForkSafe::new(Arc::new(query)))
    }
}

#[pymethods]
impl Statement {
    /// Runs any statement. A large result is left to be streamed.
    fn run(&self, py: Python<'_>, values: Vec<Bound<'_, PyAny>>) -> PyResult<Rows> {
        runtime::run_here(py, Outcome::begin(Arc::clone(&self.0), parameters(&values)?)).map(Rows::from)
    }

    /// Runs a top k with no subquery, on the caller's thread.
    fn search(&self, py: Python<'_>, values: Vec<Bound<'_, PyAny>>) -> PyResult<Rows> {
        let values = parameters(&values)?;
        match runtime::detached(py, || self.0.answer_at_once(&values))? {
            Some(batch) => Ok(Outcome::whole(batch.schema(), vec![batch]).into()),
            None => runtime::run_here(py, Outcome::collect(&self.0, values)).map(Rows::from),
        }
    }

    /// Runs a top k for each of `texts`, which is the statement's last parameter.
    fn search_many(&self, py: Python<'_>, values: Vec<Bound<'_, PyAny>>, texts: Vec<Option<String>>) -> PyResult<Rows> {
        let searches = Searches { query: Arc::clone(&self.0), values: parameters(&values)?, texts };
        runtime::run(py, searches.run()).map(|(schema, batches)| Outcome::whole(schema, batches).into())
    }

    /// A capsule that DataFusion's Python package takes for a table.
    fn provider<'py>(&self, py: Python<'py>, values: Vec<Bound<'_, PyAny>>) -> PyResult<Bound<'py, PyCapsule>> {
        provider::capsule(py, &self.0, parameters(&values)?)
    }
}
