//! Keeping a table in step with its files, from Rust.

use std::path::PathBuf;

use datafusion::common::Result;

use super::Session;
use crate::load::{SyncCall, Synced};

impl Session {
    /// Makes `table` match its `sources` in one commit, reading only new and changed files, as `sync_files` does in
    /// SQL. The table is made if there is none.
    ///
    /// A source is a file, a folder or a glob. With none, those of the last time are taken. `options` are the table's,
    /// such as `key`, and the reader's, such as `chunk` and `include`.
    pub async fn sync(&self, table: &str, sources: &[PathBuf], options: &[(String, String)]) -> Result<Synced> {
        self.permissions.check_files("a sync")?;
        self.permissions.check_writing()?;
        SyncCall::new(self.tables.folder().place(table)?, sources.to_vec(), options.to_vec()).run().await
    }
}
