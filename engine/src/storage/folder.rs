//! A folder as a table's home: a lock admits one writer, and a rename is the commit.
//!
//! New files have names that no manifest knows, so they are invisible. They and their names are synced before the
//! new manifest is renamed over the old, and old files are removed only after that rename is synced. Wherever the
//! process or the machine stops, the manifest on disk is therefore one version or the other, with all its files.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::names::{FileKind, MANIFEST, is_owned};
use super::{CheckedFile, FileWriter, Files, HEAD_LEN, Head, Home, NewVersion, Staging, disk};
use crate::{Error, Result, lock};

const LOCK: &str = "broadhead.lock";

/// A table's folder on a local disk.
#[derive(Clone, Debug)]
pub struct Folder(PathBuf);

impl Folder {
    /// The folder at `path`, which need not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// Gives the folder another path on the same file system, once no one is writing to it.
    pub(crate) fn rename(&self, to: &Path, wait: Duration) -> Result<()> {
        let locked = LockedFolder::acquire(self, false, wait)?;
        // Windows moves no folder that has an open file, which keeps writers out just as well.
        let _held = cfg!(unix).then_some(locked);
        disk::rename(&self.0, to)?;
        let mut parents: Vec<&Path> = [to, &self.0].into_iter().filter_map(Path::parent).collect();
        parents.dedup();
        parents.into_iter().try_for_each(sync_commit)
    }
}

impl Files for Folder {
    fn location(&self) -> &Path {
        &self.0
    }

    fn open(&self, name: &str) -> Result<Arc<CheckedFile>> {
        CheckedFile::open(&self.0.join(name))
    }
}

impl Home for Folder {
    fn read_head(&self) -> Option<Head> {
        let mut head = [0; HEAD_LEN];
        File::open(self.0.join(MANIFEST)).and_then(|mut file| file.read_exact(&mut head)).ok().map(|()| head)
    }

    fn read_manifest(&self, name: &str) -> Result<Vec<u8>> {
        let path = self.0.join(name);
        fs::read(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Error::NoTable(self.0.clone()),
            _ => Error::io("read", &path)(cause),
        })
    }

    fn begin(&self, create: bool, wait: Duration) -> Result<Box<dyn Staging>> {
        Ok(Box::new(LockedFolder::acquire(self, create, wait)?))
    }
}

/// A table's folder while this process is its only writer.
///
/// The lock is the operating system's, so it ends with the process, however that ends.
#[derive(Debug)]
struct LockedFolder {
    folder: Folder,
    lock: File,
    /// Whether the folder goes too if it is left with nothing in it.
    disposable: bool,
    unpublished: Mutex<HashSet<String>>,
}

impl LockedFolder {
    /// Waits for the lock of an existing folder, or with `create` of a folder that may be new.
    fn acquire(folder: &Folder, create: bool, wait: Duration) -> Result<Self> {
        let path = folder.location();
        let (started, lock_path) = (Instant::now(), path.join(LOCK));
        let mut disposable = false;
        loop {
            disposable |= create && disk::create_folder(path)?;
            // Windows cannot lock a file that is open only for appending.
            match File::options().read(true).write(true).create(true).truncate(false).open(&lock_path) {
                Ok(lock) if take_lock(&lock, &lock_path).map_err(Error::io("lock", &lock_path))? => {
                    return Ok(Self { folder: folder.clone(), lock, disposable, unpublished: Mutex::default() });
                }
                Ok(_) => {}
                Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(Error::io("write to", path)(cause)),
                Err(_) if !create => return Err(Error::NoTable(path.to_owned())),
                // Another writer has just given up its new folder.
                Err(_) => {}
            }
            if started.elapsed() >= wait {
                return Err(Error::Busy(format!(
                    "another writer still holds the table at {} after {wait:?}: try again when it has finished",
                    path.display()
                )));
            }
            std::thread::sleep(Duration::from_micros(rand::random_range(500..4000)));
        }
    }

    fn path_of(&self, name: &str) -> PathBuf {
        self.location().join(name)
    }

    /// The path of a file that is about to be made, and that goes again unless it is committed.
    fn stage(&self, name: &str) -> PathBuf {
        self.unpublished().insert(name.to_owned());
        self.path_of(name)
    }

    fn unpublished(&self) -> MutexGuard<'_, HashSet<String>> {
        lock(&self.unpublished)
    }

    /// Removes a file if it can. If not, a later sweep gets it.
    fn try_remove(&self, name: &str) {
        disk::remove(&self.path_of(name)).ok();
    }

    /// The table's files that are not in `used`.
    fn unused(&self, used: &HashSet<&str>) -> Result<Vec<String>> {
        let entries = fs::read_dir(self.location()).map_err(Error::io("list", self.location()))?;
        let names = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok());
        Ok(names.filter(|name| is_owned(name) && !used.contains(name.as_str())).collect())
    }
}

impl Files for LockedFolder {
    fn location(&self) -> &Path {
        self.folder.location()
    }

    fn open(&self, name: &str) -> Result<Arc<CheckedFile>> {
        let file = self.folder.open(name)?;
        if self.unpublished().contains(name) {
            file.mark_own();
        }
        Ok(file)
    }
}

impl Staging for LockedFolder {
    fn create(&self, name: &str) -> Result<FileWriter> {
        FileWriter::create(&self.stage(name))
    }

    fn discard(&self, name: &str) {
        if self.unpublished().contains(name) {
            self.try_remove(name);
        }
    }

    fn keep_manifest(&self, name: &str) -> bool {
        disk::link(&self.path_of(MANIFEST), &self.path_of(name)).map(|()| self.stage(name)).is_ok()
    }

    fn commit(&self, version: &NewVersion) -> Result<()> {
        // Only if the lock has failed, as when someone removes its file.
        if self.folder.read_head() != version.base {
            let path = self.location().display();
            return Err(Error::Busy(format!("another writer has changed the table at {path} meanwhile: try again")));
        }
        let mut new_files = version.files.iter().filter(|&&name| self.unpublished().contains(name));
        new_files.try_for_each(|name| disk::sync_file(&self.path_of(name)))?;

        let draft = self.stage(&FileKind::Manifest.new_name());
        disk::Output::create(&draft)?.write_all(version.manifest).map_err(Error::io("write", &draft))?;
        disk::sync_file(&draft)?;
        disk::sync_folder(self.location())?;

        disk::rename(&draft, &self.path_of(MANIFEST))?;
        self.unpublished().clear();
        sync_commit(self.location())?;
        // The commit stands, so failing to tidy up is no error. The next writer tries again.
        self.unused(&version.kept).unwrap_or_default().iter().for_each(|name| self.try_remove(name));
        Ok(())
    }

    fn sweep(&self, kept: &HashSet<&str>) -> Result<()> {
        let unused = self.unused(kept)?;
        if !unused.is_empty() {
            // That writer may have died before its manifest was durable, and the one before needs these files.
            disk::sync_folder(self.location())?;
            unused.iter().for_each(|name| self.try_remove(name));
        }
        Ok(())
    }

    fn remove_table(mut self: Box<Self>) -> Result<()> {
        // Without its manifest the table is gone, whatever happens to the other files.
        disk::remove(&self.path_of(MANIFEST))?;
        disk::sync_folder(self.location())?;
        self.disposable = true;
        self.unused(&HashSet::new())?.iter().try_for_each(|name| disk::remove(&self.path_of(name)))
    }
}

impl Drop for LockedFolder {
    fn drop(&mut self) {
        self.unpublished().iter().for_each(|name| self.try_remove(name));
        // After a rename, the lock at this path may be that of a new table.
        let no_table = matches!(self.path_of(MANIFEST).try_exists(), Ok(false));
        if no_table && matches!(is_at(&self.lock, &self.path_of(LOCK)), Ok(true)) {
            self.try_remove(LOCK);
            if self.disposable {
                fs::remove_dir(self.location()).ok();
            }
        }
        // Closing would not do: a child process that is just starting may share the descriptor.
        self.lock.unlock().ok();
    }
}

/// Syncs the folder in which a rename has just made a commit.
fn sync_commit(folder: &Path) -> Result<()> {
    disk::sync_folder(folder).map_err(|error| match error {
        Error::Io { path, cause, .. } => {
            Error::Io { action: "make sure that the commit, which is visible, survives a power cut in", path, cause }
        }
        other => other,
    })
}

fn take_lock(lock: &File, path: &Path) -> io::Result<bool> {
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(cause),
        // The last holder may have removed or moved the file along with its table; a lock on that guards nothing.
        Ok(()) => is_at(lock, path),
    }
}

/// Whether an open file still has this path.
#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    Ok(fs::metadata(path).ok().map(identity) == Some(identity(file.metadata()?)))
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> io::Result<bool> {
    path.try_exists()
}
