//! A table's folder: which files are the table's own, and the lock that admits one writer.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::disk;
use crate::{Error, Result, lock};

pub(crate) const MANIFEST: &str = "broadhead.manifest";
const LOCK: &str = "broadhead.lock";

/// What a file of the table holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum FileKind {
    Segment,
    Deletes,
    Router,
    Manifest,
}

impl FileKind {
    const ALL: [Self; 4] = [Self::Segment, Self::Deletes, Self::Router, Self::Manifest];

    fn extension(self) -> &'static str {
        match self {
            Self::Segment => "bhseg",
            Self::Deletes => "bhdel",
            Self::Router => "bhroute",
            Self::Manifest => "bhver",
        }
    }

    pub fn file_name(self, number: u64) -> String {
        format!("{number:016x}.{}", self.extension())
    }
}

/// Whether a name is one that the table gives its files. No file with another name is ever removed or read.
pub(crate) fn is_owned(name: &str) -> bool {
    name.split_once('.').is_some_and(|(stem, extension)| {
        stem.len() == 16
            && stem.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
            && FileKind::ALL.iter().any(|kind| kind.extension() == extension)
    })
}

/// A table's folder while this process is its only writer. Dropping it removes the files of an unfinished commit.
///
/// The lock is the operating system's, so it ends with the process, however that ends.
#[derive(Debug)]
pub(crate) struct LockedFolder {
    path: PathBuf,
    lock: File,
    /// Whether the folder goes too if it is left with nothing in it.
    disposable: bool,
    unpublished: Mutex<Vec<String>>,
}

impl LockedFolder {
    /// Waits for the lock of an existing folder, or with `create` of a folder that may be new.
    pub fn acquire(path: &Path, create: bool, wait: Duration) -> Result<Self> {
        let (started, lock_path) = (Instant::now(), path.join(LOCK));
        let mut disposable = false;
        loop {
            disposable |= create && disk::create_folder(path)?;
            match File::options().create(true).append(true).open(&lock_path) {
                Ok(lock) if take_lock(&lock).map_err(Error::io("lock", &lock_path))? => {
                    return Ok(Self { path: path.to_owned(), lock, disposable, unpublished: Mutex::default() });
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

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A name for a new file. Names are random, so a name never comes to mean other bytes.
    pub fn new_name(&self, kind: FileKind) -> String {
        let name = kind.file_name(rand::random());
        self.unpublished().push(name.clone());
        name
    }

    /// The files named since the last commit.
    pub fn unpublished(&self) -> std::sync::MutexGuard<'_, Vec<String>> {
        lock(&self.unpublished)
    }

    /// Frees the space of a file that the coming commit does not need, unless an earlier commit has it.
    pub fn discard(&self, name: &str) {
        if self.unpublished().iter().any(|new| new == name) {
            self.try_remove(name);
        }
    }

    /// Removes a file if it can. If not, a later sweep gets it.
    pub fn try_remove(&self, name: &str) {
        disk::remove(&self.path.join(name)).ok();
    }

    /// The table's files that are not in `used`.
    pub fn unused(&self, used: &HashSet<&str>) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).map_err(Error::io("list", &self.path))?;
        let names = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok());
        Ok(names.filter(|name| is_owned(name) && !used.contains(name.as_str())).collect())
    }

    /// Removes the table's files, and the folder if that leaves it empty.
    pub fn remove_table(mut self) -> Result<()> {
        // Without its manifest the table is gone, whatever happens to the other files.
        disk::remove(&self.path.join(MANIFEST))?;
        disk::sync_folder(&self.path)?;
        self.disposable = true;
        self.unused(&HashSet::new())?.iter().try_for_each(|name| disk::remove(&self.path.join(name)))
    }
}

impl Drop for LockedFolder {
    fn drop(&mut self) {
        self.unpublished().iter().for_each(|name| self.try_remove(name));
        if matches!(self.path.join(MANIFEST).try_exists(), Ok(false)) {
            self.try_remove(LOCK);
            if self.disposable {
                fs::remove_dir(&self.path).ok();
            }
        }
        // Closing would not do: a child process that is just starting may share the descriptor.
        self.lock.unlock().ok();
    }
}

fn take_lock(lock: &File) -> std::io::Result<bool> {
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(cause),
        // The last holder may have removed the file along with its table; a lock on that guards nothing.
        #[cfg(unix)]
        Ok(()) => Ok(std::os::unix::fs::MetadataExt::nlink(&lock.metadata()?) > 0),
        #[cfg(not(unix))]
        Ok(()) => Ok(true),
    }
}
