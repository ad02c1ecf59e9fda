//! A table: the handle on a folder, from which snapshots and writers are had.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use arrow_schema::SchemaRef;

use super::manifest::{Head, Manifest};
use super::transaction::{Transaction, sweep};
use super::{CheckReport, Snapshot, WriteOptions, Writer, check};
use crate::schema::{TableOptions, table_schema};
use crate::storage::folder::{FileKind, LockedFolder, MANIFEST};
use crate::{Error, Result, lock};

/// The table in a folder. The handle follows the folder: it sees every commit of any process, and a table that has
/// been dropped or replaced.
#[derive(Debug)]
pub struct Table {
    path: PathBuf,
    opened: Mutex<Opened>,
}

#[derive(Debug, Default)]
struct Opened {
    latest: Option<(Head, Arc<Snapshot>)>,
    /// Earlier versions that somebody may still be reading.
    earlier: Vec<Weak<Snapshot>>,
}

impl Table {
    /// Opens the table in a folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Arc<Self>> {
        if !Self::exists(&path) {
            // The message then has the path as the user wrote it.
            Manifest::read(path.as_ref(), MANIFEST)?;
        }
        let table = Self { path: absolute(path.as_ref())?, opened: Mutex::default() };
        table.snapshot()?;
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
        let schema = table_schema(&source, &options)?;
        let folder = LockedFolder::acquire(&absolute(path.as_ref())?, true, write.lock_wait)?;
        if !replace && Self::exists(folder.path()) {
            return Err(Error::Invalid(format!("there is a table at {} already", path.as_ref().display())));
        }
        let version = match Manifest::read(folder.path(), MANIFEST) {
            Ok((old, _)) => sweep(&folder, Some(&old)).map(|()| old.version)?,
            Err(Error::NoTable(_)) => sweep(&folder, None).map(|()| 0)?,
            Err(Error::Damaged { .. }) => 0,
            Err(other) => return Err(other),
        };
        let empty = Snapshot::open(folder.path(), Manifest::new(version, schema, options), None)?;
        let mut transaction = Transaction::new(folder, Arc::new(empty), write);
        transaction.clear();
        Writer::new(transaction)
    }

    /// Removes a table's own files, and its folder unless other files are in it. Running queries finish unharmed.
    pub fn remove(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if let Err(error @ (Error::NoTable(_) | Error::NewerFormat { .. })) = Manifest::read(path, MANIFEST) {
            return Err(error);
        }
        LockedFolder::acquire(path, false, WriteOptions::default().lock_wait)?.remove_table()
    }

    /// Verifies every byte and structure of the table in a folder, even one that is too damaged to open.
    pub fn check(path: impl AsRef<Path>) -> Result<CheckReport> {
        check::check(path.as_ref())
    }

    /// The table's folder, as an absolute path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The latest commit. When nothing has changed, this reads one line of one file.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let head = Manifest::read_head(&self.path);
        let mut opened = self.opened();
        if let Some((_, latest)) = opened.latest.as_ref().filter(|(known, _)| Some(*known) == head) {
            return Ok(Arc::clone(latest));
        }
        // Taken even if loading fails, so that the files of a dropped table do not stay mapped.
        let earlier = opened.latest.take().map(|(_, snapshot)| snapshot);
        opened.earlier.retain(|snapshot| snapshot.strong_count() > 0);
        opened.earlier.extend(earlier.as_ref().map(Arc::downgrade));
        loop {
            let (manifest, head) = Manifest::read(&self.path, MANIFEST)?;
            match Snapshot::open(&self.path, manifest, earlier.as_deref()) {
                Ok(snapshot) => return Ok(Arc::clone(&opened.latest.insert((head, Arc::new(snapshot))).1)),
                // A commit has come in between, and may have removed a file that was about to be opened.
                Err(_) if Manifest::read_head(&self.path) != Some(head) => {}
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
        let kept = Manifest::read(&self.path, &FileKind::Manifest.file_name(version))
            .and_then(|(manifest, _)| Snapshot::open(&self.path, manifest, Some(&latest)));
        let snapshot = kept.ok().map(Arc::new).filter(wanted).ok_or_else(|| {
            let (path, now) = (self.path.display(), latest.version());
            Error::Busy(format!(
                "the table at {path} is at version {now}, and does not have version {version}: try again"
            ))
        })?;
        opened.earlier.push(Arc::downgrade(&snapshot));
        Ok(snapshot)
    }

    /// Waits to be the table's only writer.
    pub fn writer(&self, options: WriteOptions) -> Result<Writer> {
        Writer::new(self.begin(options)?)
    }

    /// Rewrites the table as one segment without deleted rows, and removes all files that this leaves unused.
    pub fn compact(&self, options: WriteOptions) -> Result<()> {
        let mut transaction = self.begin(options)?;
        transaction.compact()?;
        transaction.publish().map(drop)
    }

    fn begin(&self, options: WriteOptions) -> Result<Transaction> {
        let folder = LockedFolder::acquire(&self.path, false, options.lock_wait)?;
        let base = self.snapshot()?;
        sweep(&folder, Some(&base.manifest))?;
        Ok(Transaction::new(folder, base, options))
    }

    fn opened(&self) -> MutexGuard<'_, Opened> {
        lock(&self.opened)
    }
}

/// A handle must not move when the process changes its working folder.
fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(Error::io("find", path))
}
