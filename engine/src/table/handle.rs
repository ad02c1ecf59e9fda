//! A table: the handle on its home, from which snapshots and writers are had.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use arrow_schema::SchemaRef;

use super::manifest::Manifest;
use super::rebase::publish_merge;
use super::transaction::Transaction;
use super::{CheckReport, Snapshot, WriteOptions, Writer, check};
use crate::schema::{TableOptions, TableSchema, table_schema};
use crate::storage::names::FileKind;
use crate::storage::{Folder, Freshness, Head, Home, MANIFEST};
use crate::{Error, Pool, Result, lock};

/// The table in a folder or another [`Home`]. The handle follows the home: it sees every commit of any process, and a
/// table that has been dropped or replaced.
#[derive(Debug)]
pub struct Table {
    home: Box<dyn Home>,
    pool: Arc<Pool>,
    opened: Mutex<Opened>,
}

#[derive(Debug, Default)]
struct Opened {
    latest: Option<(Head, Arc<Snapshot>)>,
    /// Earlier versions that somebody may still be reading.
    earlier: Vec<Weak<Snapshot>>,
}

impl Table {
    /// Opens the table in a folder, with threads of its own for its searches.
    pub fn open(path: impl AsRef<Path>) -> Result<Arc<Self>> {
        Self::open_with(path, Arc::default())
    }

    /// Opens the table in a folder. Its searches share `pool` with those of other tables.
    pub fn open_with(path: impl AsRef<Path>, pool: Arc<Pool>) -> Result<Arc<Self>> {
        if !Self::exists(&path) {
            // The message then has the path as the user wrote it.
            Manifest::read(&Folder::new(path.as_ref()), MANIFEST)?;
        }
        Self::open_in(Box::new(Folder::new(absolute(path.as_ref())?)), pool)
    }

    /// Opens the table in any home.
    pub fn open_in(home: Box<dyn Home>, pool: Arc<Pool>) -> Result<Arc<Self>> {
        let table = Self { home, pool, opened: Mutex::default() };
        Freshness::current().during(|| table.snapshot())?;
        Ok(Arc::new(table))
    }

    /// Whether a folder holds a table, sound or not.
    pub fn exists(path: impl AsRef<Path>) -> bool {
        path.as_ref().join(MANIFEST).is_file()
    }

    /// Starts a table of `source`'s columns. Until the commit, nothing shows, and a table being replaced stays whole.
    pub fn create(
        path: impl AsRef<Path>,
        source: SchemaRef,
        options: TableOptions,
        replace: bool,
        write: WriteOptions,
    ) -> Result<Writer> {
        Self::create_in(&Folder::new(absolute(path.as_ref())?), source, options, replace, write)
    }

    /// Like [`create`](Self::create), in any home.
    pub fn create_in(
        home: &dyn Home,
        source: SchemaRef,
        options: TableOptions,
        replace: bool,
        write: WriteOptions,
    ) -> Result<Writer> {
        let definition = TableSchema::new(table_schema(&source, &options)?, options)?;
        let (begun, staging) = (Freshness::new_answer(), home.begin(true, write.lock_wait)?);
        let old = begun.during(|| Manifest::read(home, MANIFEST));
        if !replace && !matches!(old, Err(Error::NoTable(_) | Error::Io { .. })) {
            return Err(Error::Invalid(format!("there is a table at {} already", home.location().display())));
        }
        let (version, head) = match old {
            Ok((old, head)) => staging.sweep(&old.kept_names()).map(|()| (old.version, Some(head)))?,
            Err(Error::NoTable(_)) => staging.sweep(&HashSet::new()).map(|()| (0, None))?,
            Err(Error::Damaged { .. }) => (0, home.read_head()),
            Err(other) => return Err(other),
        };
        let empty = Snapshot::open(home, Manifest::new(version, definition), None, &Arc::default())?;
        let mut transaction = Transaction::new(staging.into(), head, Arc::new(empty), write);
        transaction.clear();
        Writer::new(transaction)
    }

    /// Removes a table's own files, and its folder unless other files are in it. Running queries finish unharmed.
    pub fn remove(path: impl AsRef<Path>) -> Result<()> {
        Self::remove_in(&Folder::new(path.as_ref()))
    }

    /// Like [`remove`](Self::remove), in any home.
    pub fn remove_in(home: &dyn Home) -> Result<()> {
        Freshness::new_answer().during(|| refuse_missing_or_newer(home))?;
        home.begin(false, WriteOptions::default().lock_wait)?.remove_table()
    }

    /// Moves a table's folder, atomically, to a path on the same file system that is free or an empty folder.
    pub fn rename(from: impl AsRef<Path>, to: impl AsRef<Path>, write: &WriteOptions) -> Result<()> {
        let (folder, to) = (Folder::new(absolute(from.as_ref())?), absolute(to.as_ref())?);
        refuse_missing_or_newer(&folder)?;
        if to.is_file() || to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            let taken = if Self::exists(&to) { "a table" } else { "something else" };
            return Err(Error::Invalid(format!("there is {taken} at {} already", to.display())));
        }
        folder.rename(&to, write.lock_wait)
    }

    /// Verifies every byte and structure of the table in a folder, even one that is too damaged to open.
    pub fn check(path: impl AsRef<Path>) -> Result<CheckReport> {
        Self::check_in(&Folder::new(path.as_ref()))
    }

    /// Like [`check`](Self::check), in any home.
    pub fn check_in(home: &dyn Home) -> Result<CheckReport> {
        check::check(home)
    }

    /// Where the table is. For a folder, that is an absolute path.
    pub fn path(&self) -> &Path {
        self.home.location()
    }

    /// The latest commit. When nothing has changed, this reads one line of one file, or makes one request.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        Ok(self.latest()?.1)
    }

    fn latest(&self) -> Result<(Head, Arc<Snapshot>)> {
        let head = self.home.read_head();
        let mut opened = self.opened();
        if let Some(latest) =
            opened.latest.as_ref().filter(|(known, snapshot)| Some(*known) == head && !snapshot.is_evicted())
        {
            return Ok(latest.clone());
        }
        // Taken even if loading fails, so that the files of a dropped table do not stay mapped.
        let earlier = opened.latest.take().map(|(_, snapshot)| snapshot);
        opened.earlier.retain(|snapshot| snapshot.strong_count() > 0);
        opened.earlier.extend(earlier.as_ref().map(Arc::downgrade));
        loop {
            // A bucket that has given the first line has the rest at hand.
            let freshness = if head.is_some() { Freshness::Any } else { Freshness::current() };
            let (manifest, head) = freshness.during(|| Manifest::read(&*self.home, MANIFEST))?;
            match Snapshot::open(&*self.home, manifest, earlier.as_deref(), &self.pool) {
                Ok(snapshot) => return Ok(opened.latest.insert((head, Arc::new(snapshot))).clone()),
                // A commit has come in between, and may have removed a file that was about to be opened.
                Err(_) if Freshness::new_answer().during(|| self.home.read_head()).is_some_and(|now| now != head) => {}
                Err(_) if self.home.remote().is_none() && self.home.read_head().is_none() => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// The latest version, or one so recently superseded that its files are still kept.
    pub fn snapshot_at(&self, version: u64) -> Result<Arc<Snapshot>> {
        let latest = self.snapshot()?;
        let wanted =
            |snapshot: &Arc<Snapshot>| (snapshot.version(), snapshot.table_id()) == (version, latest.table_id());
        if wanted(&latest) {
            return Ok(latest);
        }
        let mut opened = self.opened();
        if let Some(snapshot) = opened.earlier.iter().filter_map(Weak::upgrade).find(wanted) {
            return Ok(snapshot);
        }
        let kept = Manifest::read(&*self.home, &FileKind::Manifest.file_name(version))
            .and_then(|(manifest, _)| Snapshot::open(&*self.home, manifest, Some(&latest), &self.pool));
        let snapshot = kept.ok().map(Arc::new).filter(wanted).ok_or_else(|| {
            let (path, now) = (self.path().display(), latest.version());
            Error::Busy(format!(
                "the table at {path} is at version {now}, and does not have version {version}: try again"
            ))
        })?;
        opened.earlier.push(Arc::downgrade(&snapshot));
        Ok(snapshot)
    }

    /// Begins a write. In a folder, that waits until it is the only one.
    pub fn writer(&self, options: WriteOptions) -> Result<Writer> {
        Writer::new(self.begin(options)?)
    }

    /// Rewrites the table as one segment without deleted rows, and removes all files that this leaves unused.
    pub fn compact(&self, options: WriteOptions) -> Result<()> {
        let mut transaction = self.begin(options)?;
        transaction.compact()?;
        publish_merge(&mut transaction).map(drop)
    }

    /// Commits a version that changes nothing. In a bucket that is a sweep, if one is due.
    pub fn touch(&self) -> Result<()> {
        let mut transaction = self.begin(WriteOptions::default())?;
        transaction.forgets_history = true;
        transaction.publish().map(drop)
    }

    fn begin(&self, options: WriteOptions) -> Result<Transaction> {
        let (begun, staging) = (Freshness::new_answer(), self.home.begin(false, options.lock_wait)?);
        let (head, base) = begun.during(|| self.latest())?;
        staging.sweep(&base.manifest.kept_names())?;
        Ok(Transaction::new(staging.into(), Some(head), base, options))
    }

    fn opened(&self) -> MutexGuard<'_, Opened> {
        lock(&self.opened)
    }
}

/// A damaged table can be removed or moved, but one of a later release is left alone.
fn refuse_missing_or_newer(home: &dyn Home) -> Result<()> {
    match Manifest::read(home, MANIFEST) {
        Err(error @ (Error::NoTable(_) | Error::NewerFormat { .. })) => Err(error),
        _ => Ok(()),
    }
}

/// A handle must not move when the process changes its working folder.
fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(Error::io("find", path))
}
