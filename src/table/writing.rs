//! The engine's writer, for async callers.

use std::sync::Arc;

use broadhead_engine::table::{Commit, Helpers, Snapshot, WriteOptions, Writer};
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;

use crate::blocking::blocking;

/// As an extension of a `SessionConfig`: gives the machines that can help with a write that starts now.
pub(crate) struct FindHelpers(pub(crate) Box<dyn Fn() -> Arc<dyn Helpers> + Send + Sync>);

/// The options of a write in a session.
pub(crate) fn options_under(config: &SessionConfig) -> WriteOptions {
    WriteOptions { helpers: config.get_extension::<FindHelpers>().map(|find| find.0()), ..crate::job::write_options() }
}

/// Holds a table's write lock. Dropping it, or a future that owns it, abandons the write.
pub(crate) struct AsyncWriter(Writer);

impl AsyncWriter {
    /// Waits for the writer that `open` makes.
    pub(crate) async fn start(
        open: impl FnOnce() -> broadhead_engine::Result<Writer> + Send + 'static,
    ) -> Result<Self> {
        blocking(open).await.map(Self)
    }

    /// The commit that is being changed.
    pub(super) fn base(&self) -> Arc<Snapshot> {
        self.0.snapshot()
    }

    pub(super) async fn step(
        mut self,
        step: impl FnOnce(&mut Writer) -> broadhead_engine::Result<()> + Send + 'static,
    ) -> Result<Self> {
        blocking(move || step(&mut self.0).map(|()| self)).await
    }

    pub(super) async fn truncate(self) -> Result<Self> {
        self.step(Writer::truncate).await
    }

    /// Adds every row of `rows`, and commits.
    pub(crate) async fn load(mut self, mut rows: SendableRecordBatchStream) -> Result<Commit> {
        while let Some(batch) = rows.try_next().await? {
            self = self.append(batch).await?;
        }
        self.commit().await
    }

    pub(super) async fn append(self, batch: RecordBatch) -> Result<Self> {
        self.step(move |writer| writer.append(batch)).await
    }

    pub(crate) async fn commit(self) -> Result<Commit> {
        crate::job::begin_commit()?;
        let commit = blocking(move || self.0.commit()).await?;
        if commit.duplicates > 0 {
            tracing::warn!("of new rows with the same key the last is kept, which left out {}", commit.duplicates);
        }
        if let Some(reason) = &commit.merge_failure {
            tracing::warn!("the write is committed, but merging small segments was put off: {reason}");
        }
        Ok(commit)
    }
}
