//! Files, or rows from Python, into a table.
//!
//! The caller's own thread reads Python's rows, since some sources, such as a cursor of `sqlite3`, refuse any other.

use std::path::PathBuf;
use std::pin::Pin;

use broadhead::internal::{self, LoadMode, Progress};
use broadhead::{Session, Synced};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream;
use pyo3::prelude::*;
use pyo3::types::PyIterator;
use tokio::sync::mpsc;

use crate::embed::{self, Embedder};
use crate::errors::{self, InvalidInputError};
use crate::notes::Notes;
use crate::{import, runtime};

/// A frame is often one batch. Slices of it let the write be stopped, and its progress be shown.
const SLICE_ROWS: usize = 16_384;

/// Where rows go.
pub struct Target {
    pub session: Session,
    pub name: String,
    pub mode: LoadMode,
    pub options: Vec<(String, String)>,
}

pub fn files(target: Target, paths: Vec<PathBuf>, report: &Bound<'_, PyAny>) -> PyResult<Synced> {
    let (Target { session, name, mode, options }, progress) = (target, Progress::default());
    let write = async {
        let synced = internal::load_files(&session, &name, paths, mode, options, progress.clone()).await?;
        synced.notes.iter().for_each(|note| Notes::current().add(note.clone()));
        Ok(synced)
    };
    let show = || report.call1(progress.get()).and_then(|_| runtime::tick(report.py()));
    show()?;
    runtime::run_watched(report.py(), write, show)
}

pub fn rows(
    target: Target,
    chunks: Bound<'_, PyIterator>,
    progress: &Bound<'_, PyAny>,
    mut embedder: Option<Embedder>,
) -> PyResult<u64> {
    let py = chunks.py();
    runtime::check_process()?;
    let mut readers = chunks.map(|chunk| import::reader(&chunk?));
    let Some(first) = readers.next().transpose()? else {
        return match target.mode {
            LoadMode::Append => internal::table(&target.session, &target.name).map(|_| 0).map_err(errors::to_python),
            _ => Err(InvalidInputError::new_err("there are no rows to learn columns from")),
        };
    };
    let (schema, slice_rows) = match &mut embedder {
        Some(embedder) => {
            let is_new = !matches!(target.mode, LoadMode::Append);
            (embedder.prepare(&first.schema(), &target.options, is_new)?, embed::SLICE_ROWS)
        }
        None => (first.schema(), SLICE_ROWS),
    };
    let load = Load::start(py, target, schema)?;
    let mut count = 0;
    for reader in std::iter::once(Ok(first)).chain(readers) {
        let mut reader = reader?;
        while let Some(batch) = py.detach(|| reader.next()) {
            // A source that Ctrl-C broke reports an error of its own, which would hide the interruption.
            let batch = py.check_signals().and_then(|()| batch.map_err(errors::to_python))?;
            for start in (0..batch.num_rows()).step_by(slice_rows) {
                let rows = slice_rows.min(batch.num_rows() - start);
                let slice = batch.slice(start, rows);
                let slice = if let Some(embedder) = &embedder { embedder.embed(&slice)? } else { slice };
                if !load.send(py, Some(slice))? {
                    return load.finish(py);
                }
                count += rows;
                progress.call1((count,))?;
                runtime::tick(py)?;
            }
        }
    }
    load.send(py, None)?;
    load.finish(py)
}

/// A write that is under way. Dropping it abandons the write.
struct Load {
    /// `None` marks the end of the rows. Without that mark nothing is committed.
    batches: mpsc::Sender<Option<RecordBatch>>,
    outcome: Pin<Box<dyn Future<Output = Result<u64>> + Send>>,
    notes: Notes,
}

impl Load {
    fn start(py: Python<'_>, target: Target, schema: SchemaRef) -> PyResult<Self> {
        let (batches, receiver) = mpsc::channel(2);
        let rows = stream::try_unfold(receiver, |mut receiver| async {
            match receiver.recv().await {
                Some(batch) => Ok(Option::map(batch, |batch| (batch, receiver))),
                None => exec_err!("the write was abandoned"),
            }
        });
        let rows = Box::pin(RecordBatchStreamAdapter::new(schema, rows));
        let notes = Notes::default();
        let write = notes.gather(async move {
            internal::load_rows(&target.session, &target.name, rows, target.mode, target.options).await
        });
        let _inside = runtime::runtime(py)?.enter();
        Ok(Self { batches, outcome: Box::pin(runtime::spawn(write)), notes })
    }

    /// Whether the write still takes rows. If not, it has failed.
    fn send(&self, py: Python<'_>, batch: Option<RecordBatch>) -> PyResult<bool> {
        let batches = &self.batches;
        runtime::run_here(py, async { Ok(batches.send(batch).await.is_ok()) })
    }

    fn finish(self, py: Python<'_>) -> PyResult<u64> {
        let count = runtime::run_here(py, self.outcome)?;
        self.notes.warn(py).map(|()| count)
    }
}
