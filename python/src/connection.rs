//! One session on a database.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Once;

use broadhead::internal::{self, LoadMode};
use broadhead::{Database, Session};
use broadhead_engine::schema::is_vector;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator};

use crate::embed::Embedder;
use crate::frames::{self, Frames};
use crate::plain::PlainSearch;
use crate::query::Query;
use crate::runtime::{self, BLOCKING, ForkSafe};
use crate::statement::Statement;
use crate::{errors, load, notes};

#[pyclass(frozen, module = "broadhead._native")]
/// The session, and whether its database is in a bucket.
pub struct Connection(ForkSafe<Session>, bool);

#[pymethods]
impl Connection {
    #[new]
    #[pyo3(signature = (folder, storage_options = None))]
    fn new(folder: PathBuf, storage_options: Option<Vec<(String, String)>>) -> PyResult<Self> {
        static PREPARE: Once = Once::new();
        runtime::check_process()?;
        PREPARE.call_once(|| {
            notes::listen();
            internal::silence_decoder_panics();
        });
        if let Some(options) = storage_options {
            // A bucket's options hold for the files in it too.
            let url = folder.to_string_lossy();
            broadhead::configure_buckets(&url.splitn(4, '/').take(3).collect::<Vec<_>>().join("/"), options)
                .map_err(errors::to_python)?;
        }
        let is_remote = folder.to_string_lossy().contains("://");
        let session = Database::open(folder).map_err(errors::to_python)?.session();
        internal::allow_blocking(&session, BLOCKING);
        frames::install(&session).map_err(errors::to_python)?;
        Ok(Self(ForkSafe::new(session), is_remote))
    }

    /// A statement, which is planned when it first runs. It sees `frames` as tables.
    #[pyo3(signature = (sql, frames = None))]
    fn statement(&self, sql: String, frames: Option<&Bound<'_, PyDict>>) -> PyResult<Statement> {
        runtime::check_process()?;
        let frames = frames.map(|frames| Frames::import(&self.0, frames)).transpose()?;
        Ok(Query::new(self.0.clone(), sql, frames.unwrap_or_default()).into())
    }

    /// A statement that is no more than a top `k` of the table `name`, which the database keeps in `place`.
    fn plain_search(&self, sql: String, name: String, place: PathBuf, k: usize, offset: usize) -> Statement {
        let plain = PlainSearch::new(name, place, k, offset);
        Query::new(self.0.clone(), sql, Frames::default()).standing_for(plain).into()
    }

    fn table_names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.look_up(py, || internal::table_names(&self.0))
    }

    /// The names of a table's key, of its text columns and of all its columns.
    fn describe(&self, py: Python<'_>, name: &str) -> PyResult<(String, Vec<String>, Vec<String>)> {
        let table = self.look_up(py, || internal::table(&self.0, name))?.map_err(errors::to_python)?;
        let text = table.options().text.iter().map(|column| column.name.clone()).collect();
        let columns = table.schema().fields().iter().map(|field| field.name().clone()).collect();
        Ok((table.options().key.clone(), text, columns))
    }

    /// The names of a table's columns of vectors.
    fn vector_columns(&self, name: &str) -> PyResult<Vec<String>> {
        runtime::check_process()?;
        let table = internal::table(&self.0, name).map_err(errors::to_python)?;
        let vectors = table.schema().fields().iter().filter(|field| is_vector(field.data_type()));
        Ok(vectors.map(|field| field.name().clone()).collect())
    }

    /// Writes the rows of `chunks` in one commit, and gives their number. `progress` is told of those read so far.
    fn load(
        &self,
        name: String,
        mode: &str,
        options: Vec<(String, String)>,
        chunks: Bound<'_, PyIterator>,
        progress: Bound<'_, PyAny>,
        embedder: Option<Embedder<'_>>,
    ) -> PyResult<u64> {
        let target = load::Target { session: self.0.clone(), name, mode: load_mode(mode)?, options };
        load::rows(target, chunks, &progress, embedder)
    }

    /// Writes files in one commit, and gives the counts of a sync. `progress` is told of the stage and its bytes.
    fn load_files(
        &self,
        name: String,
        mode: &str,
        options: Vec<(String, String)>,
        paths: Vec<PathBuf>,
        progress: Bound<'_, PyAny>,
    ) -> PyResult<HashMap<&'static str, u64>> {
        let target = load::Target { session: self.0.clone(), name, mode: load_mode(mode)?, options };
        let synced = load::files(target, paths, &progress)?;
        Ok(HashMap::from([
            ("files_added", synced.files_added),
            ("files_changed", synced.files_changed),
            ("files_removed", synced.files_removed),
            ("files_unchanged", synced.files_unchanged),
            ("rows_added", synced.rows_added),
            ("rows_removed", synced.rows_removed),
        ]))
    }
}

impl Connection {
    /// Asking a folder starts no thread, so a fork may follow. Asking a bucket does, and takes time.
    fn look_up<T: Send>(&self, py: Python<'_>, step: impl FnOnce() -> T + Send) -> PyResult<T> {
        runtime::check_process()?;
        if self.1 { runtime::detached(py, step) } else { Ok(step()) }
    }
}

fn load_mode(name: &str) -> PyResult<LoadMode> {
    match name {
        "create" => Ok(LoadMode::Create),
        "replace" => Ok(LoadMode::Replace),
        "append" => Ok(LoadMode::Append),
        "sync" => Ok(LoadMode::Sync),
        _ => Err(PyValueError::new_err(format!("unknown mode {name:?}"))),
    }
}
