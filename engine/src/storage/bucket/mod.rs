//! A prefix in an object store as a table's home: a conditional put is the commit.
//!
//! Writers take no lock. Each uploads its files under new names, and then replaces the manifest on condition that it
//! is still the one that the write began from (`staging`, `place`). Readers fetch the pages that they need into a
//! cache, and ask once a statement whether there is a newer version (`latest`, `freshness`). A reader holds nothing
//! that keeps a file, so old ones stay for a stated time (`sweep`).

mod freshness;
mod latest;
mod place;
mod staging;
mod sweep;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use freshness::Freshness;
pub use place::BucketOptions;

use super::file::{CheckedFile, Fingerprint};
use super::home::{Files, Head, Home, Staging};
use super::names::{MANIFEST, is_owned};
use super::objects::Objects;
use crate::{Error, Result};
use latest::Stored;
use place::{Outcome, Place, history_of};
use staging::Upload;

/// The home of one table in a bucket. Clones share what they know of its latest version.
#[derive(Clone, Debug)]
pub struct Bucket(Place);

impl Bucket {
    /// The table among `objects`, which need not exist. No request is made.
    pub fn new(objects: Box<dyn Objects>, options: BucketOptions) -> Self {
        Self(Place::new(objects, options))
    }

    /// Whether there is a table, sound or not.
    pub fn has_table(&self) -> Result<bool> {
        Ok(self.0.latest(Freshness::current())?.is_some_and(|stored| stored.dropped_at().is_none()))
    }

    /// Whether there is a table whose next commit would be a sweep.
    pub fn is_due_for_sweep(&self) -> Result<bool> {
        let table = self.0.latest(Freshness::new_answer())?.filter(|stored| stored.dropped_at().is_none());
        Ok(table.is_some_and(|stored| history_of(&stored).is_none_or(|history| self.0.has_expired(history.swept_at))))
    }

    /// The names of the files that are the table's, or were.
    pub fn file_names(&self) -> Result<Vec<String>> {
        Ok(self.0.objects().list()?.into_iter().filter(|name| is_owned(name)).collect())
    }

    /// Removes the files of a table that was dropped longer ago than the retention.
    pub fn clear_dropped(&self) -> Result<()> {
        let state = self.0.latest(Freshness::new_answer())?;
        let dropped_at = state.as_ref().and_then(|stored| stored.dropped_at());
        let Some(time) = dropped_at.filter(|&time| self.0.has_expired(time)) else { return Ok(()) };
        let names = self.file_names()?;
        if names.is_empty() {
            return Ok(());
        }
        // Some may be those of a new table. Renewing the tombstone makes its commit fail, unless it has come first.
        self.0.require_conditional_puts()?;
        match self.0.replace(&state, &Stored::tombstone(time))? {
            Outcome::Won => self.0.objects().delete(&names),
            Outcome::Lost => Ok(()),
            Outcome::Unknown(cause) => Err(cause),
        }
    }
}

impl Files for Bucket {
    fn location(&self) -> &Path {
        self.0.location()
    }

    fn open(&self, name: &str) -> Result<Arc<CheckedFile>> {
        self.0.open(name)
    }

    fn open_known(&self, name: &str, fingerprint: Fingerprint) -> Result<Arc<CheckedFile>> {
        self.0.open_known(name, fingerprint)
    }

    fn prepare_to_open(&self, files: &[(&str, Fingerprint)]) -> Result<()> {
        self.0.prepare_to_open(files)
    }

    fn remote(&self) -> Option<Arc<dyn Files>> {
        self.0.remote()
    }
}

impl Home for Bucket {
    fn read_head(&self) -> Option<Head> {
        self.0.latest(Freshness::current()).ok()??.head()
    }

    fn read_manifest(&self, name: &str) -> Result<Vec<u8>> {
        let bytes = if name == MANIFEST {
            let table = self.0.latest(Freshness::current())?.filter(|stored| stored.dropped_at().is_none());
            table.map(|stored| stored.bytes.clone())
        } else {
            self.0.read(name)?
        };
        bytes.map(|bytes| bytes.to_vec()).ok_or_else(|| Error::NoTable(self.location().to_owned()))
    }

    fn begin(&self, _create: bool, _wait: Duration) -> Result<Box<dyn Staging>> {
        self.0.require_conditional_puts()?;
        let first = self.0.latest(Freshness::new_answer())?;
        Ok(Box::new(Upload::begin(Box::new(self.clone()), self.0.clone(), first)?))
    }
}
