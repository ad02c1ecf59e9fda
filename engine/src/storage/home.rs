//! A table's home: where its files live, and how a commit is made there.
//!
//! A home holds immutable files under names that are never used again, and one manifest that is replaced atomically.
//! A folder does that with a lock and a rename. A bucket does it with no lock, by a put that succeeds only while
//! the manifest is the one that the writer started from.

use std::collections::HashSet;
use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::{CheckedFile, FileWriter, Fingerprint, History};
use crate::Result;

/// The length of a [`Head`].
pub const HEAD_LEN: usize = "broadhead 1 01234567 0123456789abcdef\n".len();

/// The first line of a manifest. No two commits have the same.
pub type Head = [u8; HEAD_LEN];

/// A table's immutable files.
pub trait Files: Debug + Send + Sync {
    /// Where the table is. Messages name a file by joining its name to this.
    fn location(&self) -> &Path;

    /// Opens a file. A local one then stays readable even if it is removed. A missing one is an I/O error, `NotFound`.
    fn open(&self, name: &str) -> Result<Arc<CheckedFile>>;

    /// The same for a file that a manifest describes. Only such a file can be opened in a bucket.
    fn open_known(&self, name: &str, _fingerprint: Fingerprint) -> Result<Arc<CheckedFile>> {
        self.open(name)
    }

    /// Fetches together what opening these files would fetch in turn.
    fn prepare_to_open(&self, _files: &[(&str, Fingerprint)]) -> Result<()> {
        Ok(())
    }

    /// A handle on the same files, if they are fetched from afar.
    fn remote(&self) -> Option<Arc<dyn Files>> {
        None
    }
}

/// The place of one table, which need not exist yet.
pub trait Home: Files {
    /// The start of the latest manifest, if it can be read. Every query asks for this, so it should be cheap.
    fn read_head(&self) -> Option<Head>;

    /// The bytes of the latest manifest or of a kept one. A missing one is [`NoTable`](crate::Error::NoTable).
    fn read_manifest(&self, name: &str) -> Result<Vec<u8>>;

    /// Starts a write. A home that admits one writer at a time waits up to `wait` for its turn.
    /// With `create`, the place is made if it is not there.
    fn begin(&self, create: bool, wait: Duration) -> Result<Box<dyn Staging>>;
}

/// One write to a home. It opens its own files as well as committed ones, and nobody else sees its files before
/// the commit. Dropping it removes those that were not committed.
pub trait Staging: Files {
    /// Starts a file, under a name that is new.
    fn create(&self, name: &str) -> Result<FileWriter>;

    /// Frees the space of a file that the coming commit does not need, unless an earlier commit has it.
    fn discard(&self, name: &str);

    /// Keeps a copy of the latest manifest under `name`, as a file of this write. Says whether it could.
    fn keep_manifest(&self, name: &str) -> bool;

    /// The home, if it lets other writers commit while this one works.
    fn contested_home(&self) -> Option<&dyn Home> {
        None
    }

    /// Comes before each commit, given its base and its files. It gives what the home wants kept in the manifest, and
    /// may already find the home [`Busy`](crate::Error::Busy).
    fn prepare(&self, _base: Option<Head>, _files: &[&str]) -> Result<Option<History>> {
        Ok(None)
    }

    /// In a contested home, leaves finished files for another machine's write to [take over](Self::take_over).
    fn hand_over(&self, _files: &[&str]) -> Result<()> {
        Ok(())
    }

    /// Counts files that were handed over since this write began as its own.
    fn take_over(&self, _files: &[&str]) {}

    /// Makes a version durable and visible, atomically. It is [`Busy`](crate::Error::Busy), and changes nothing,
    /// if the latest manifest is no longer the version's base.
    fn commit(&self, version: &NewVersion) -> Result<()>;

    /// Removes what dead writers left behind, given the files that the latest manifest keeps. A home whose
    /// writers run side by side must spare the files of those that may be alive.
    fn sweep(&self, kept: &HashSet<&str>) -> Result<()>;

    /// Removes the manifest, and then the table's other files.
    fn remove_table(self: Box<Self>) -> Result<()>;
}

/// A version to commit.
#[derive(Debug)]
pub struct NewVersion<'a> {
    /// The manifest that it replaces; `None` if there was none that could be read.
    pub base: Option<Head>,
    /// The bytes of its manifest.
    pub manifest: &'a [u8],
    /// Its files, old and new. They must be durable before the manifest is.
    pub files: Vec<&'a str>,
    /// Those, and the files of recent versions. Any other may be removed once the commit is durable.
    pub kept: HashSet<&'a str>,
}
