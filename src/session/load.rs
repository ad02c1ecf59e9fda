//! Files into a table as `broadhead index` does it, for the Python package.

use std::path::PathBuf;

use datafusion::common::{Result, plan_err};

use super::Session;
use crate::load::{Load, Progress, SyncCall, Synced};

/// What a load does about its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadMode {
    /// Makes it, and fails if it exists.
    Create,
    /// Makes it, in place of any that exists.
    Replace,
    /// Adds to it.
    Append,
    /// Makes it match the source, and fails if it does not exist.
    Sync,
}

impl Session {
    /// Only a sync counts more than the rows that it adds. `options` are the table's and the reader's.
    pub(crate) async fn load_files(
        &self,
        name: &str,
        paths: Vec<PathBuf>,
        mode: LoadMode,
        options: Vec<(String, String)>,
        progress: Progress,
    ) -> Result<Synced> {
        self.permissions.check_files("loading files")?;
        self.permissions.check_writing()?;
        let place = self.tables.folder().place(name)?;
        if self.tables.is_own(name) {
            return plan_err!("'{name}' is a view, or an external or temporary table: rows cannot be loaded into it");
        }
        match (mode, self.tables.folder().has(name)) {
            (LoadMode::Create, true) => return plan_err!("the table '{name}' already exists"),
            (LoadMode::Append | LoadMode::Sync, false) => return plan_err!("table '{name}' not found"),
            _ => {}
        }
        let write = move |load: &Load| {
            let commit = match mode {
                LoadMode::Create | LoadMode::Replace => load.create(mode == LoadMode::Replace, true)?,
                LoadMode::Append => load.append(false)?,
                LoadMode::Sync => return load.sync(false),
            };
            Ok(Synced { rows_added: commit.inserted, ..Synced::default() })
        };
        SyncCall::new(place, paths, options).run_as(progress, write).await
    }
}
