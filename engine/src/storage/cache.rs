//! A folder on local disk with the parts of remote files that have been read, shared by any number of processes.
//!
//! Each remote file has a sparse copy of its full length. Nothing records which pages a copy has: a page is there if
//! it matches its checksum. Whoever writes a page writes the same bytes, so processes need no lock, and one that is
//! killed leaves nothing worse than a page that is fetched again. Eviction removes whole copies, least recently used
//! first. That is safe for a process which has one mapped, and frees the space when it lets go.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use crate::{Error, Result};

const COPY_EXTENSION: &str = "bhcopy";
const SCRATCH_EXTENSION: &str = "bhwrite";
/// The folder is measured each time that a process has added one part in this many of its capacity.
const MEASURES: u64 = 32;
/// A write's folder is this old at least before it is looked at, since its lock comes just after it.
const SETTLED: Duration = Duration::from_secs(60);

/// The cache of remote files.
#[derive(Debug)]
pub struct Cache {
    folder: PathBuf,
    capacity: u64,
    /// The bytes that this process may add before it measures again.
    allowance: AtomicU64,
    evictions: AtomicU64,
}

impl Cache {
    /// A cache of at most `capacity` bytes in `folder`, which is made when it is first needed.
    pub fn new(folder: PathBuf, capacity: u64) -> Self {
        Self { folder, capacity, allowance: AtomicU64::new(0), evictions: AtomicU64::new(0) }
    }

    /// Opens the copy called `key`, or makes it with no pages.
    pub(super) fn open(&self, key: &str, len: u64) -> Result<File> {
        let path = self.path_of(key);
        let open = || {
            self.create_folder()?;
            let file = File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
            if file.metadata()?.len() != len {
                file.set_len(len)?;
            }
            note_use(&file);
            Ok(file)
        };
        open().map_err(Error::io("cache a file as", &path))
    }

    /// Makes a whole file of a write the copy called `key`, if there is room for it.
    pub(super) fn adopt(&self, file: &Path, key: &str) {
        if let Some(metadata) = fs::metadata(file).ok().filter(|metadata| metadata.len() <= self.capacity / 2) {
            self.make_room(metadata.len());
            fs::rename(file, self.path_of(key)).ok();
        }
    }

    /// Evicts as much as it takes for `bytes` more to fit.
    pub(super) fn make_room(&self, bytes: u64) {
        if self.allowance.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok() {
            return;
        }
        let allowance = self.capacity / MEASURES;
        let mut copies: Vec<_> = self.entries(COPY_EXTENSION).collect();
        copies.sort_by_key(|(_, metadata)| metadata.modified().ok());
        let mut used: u64 = copies.iter().map(|(_, metadata)| space(metadata)).sum();
        for (path, metadata) in copies {
            if used + bytes + allowance <= self.capacity {
                break;
            }
            if fs::remove_file(path).is_ok() || !cfg!(windows) {
                used -= space(&metadata);
                self.evictions.fetch_add(1, Relaxed);
            }
        }
        self.allowance.store(allowance, Relaxed);
    }

    /// Grows whenever this process evicts a copy.
    pub(super) fn evictions(&self) -> u64 {
        self.evictions.load(Relaxed)
    }

    /// A folder for the files of one write. Those of dead writers are removed first.
    pub(super) fn scratch(&self) -> Result<Scratch> {
        for (folder, metadata) in self.entries(SCRATCH_EXTENSION) {
            let age = metadata.modified().ok().and_then(|time| time.elapsed().ok());
            if age.is_some_and(|age| age > SETTLED) {
                drop(Scratch::lock(folder));
            }
        }
        let folder = self.folder.join(format!("{:016x}.{SCRATCH_EXTENSION}", rand::random::<u64>()));
        let made = self.create_folder().and_then(|()| fs::create_dir(&folder));
        made.and_then(|()| Scratch::lock(folder)).map_err(Error::io("write in the cache", &self.folder))
    }

    fn path_of(&self, key: &str) -> PathBuf {
        self.folder.join(format!("{key}.{COPY_EXTENSION}"))
    }

    /// Only these are ever removed, so the folder may hold other files too.
    fn entries(&self, extension: &str) -> impl Iterator<Item = (PathBuf, Metadata)> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let own = entries.filter(move |entry| entry.path().extension().is_some_and(|own| own == extension));
        own.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)))
    }

    /// For its owner alone, since it holds rows that the store would not show to others.
    fn create_folder(&self) -> io::Result<()> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&self.folder)
    }
}

/// A write's own folder, which is removed when this is dropped.
#[derive(Debug)]
pub(super) struct Scratch {
    pub folder: PathBuf,
    _lock: File,
}

impl Scratch {
    fn lock(folder: PathBuf) -> io::Result<Self> {
        let lock = File::options().read(true).write(true).create(true).truncate(false).open(folder.join("lock"))?;
        lock.try_lock()?;
        Ok(Self { folder, _lock: lock })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.folder).ok();
    }
}

/// Moves a copy to the back of the queue for eviction.
pub(super) fn note_use(copy: &File) {
    copy.set_modified(SystemTime::now()).ok();
}

/// Whether an open copy has been removed. Windows removes none that is mapped.
pub(super) fn is_evicted(copy: &File) -> bool {
    cfg_select! {
        unix => copy.metadata().is_ok_and(|metadata| std::os::unix::fs::MetadataExt::nlink(&metadata) == 0),
        _ => copy.metadata().is_err(),
    }
}

/// The disk that a sparse file takes.
fn space(metadata: &Metadata) -> u64 {
    cfg_select! {
        unix => std::os::unix::fs::MetadataExt::blocks(metadata) * 512,
        _ => metadata.len(),
    }
}

pub(super) fn read_at(copy: &File, bytes: &mut [u8], offset: usize) -> io::Result<()> {
    cfg_select! {
        unix => std::os::unix::fs::FileExt::read_exact_at(copy, bytes, offset as u64),
        _ => std::os::windows::fs::FileExt::seek_read(copy, bytes, offset as u64).map(drop),
    }
}

pub(super) fn write_at(copy: &File, bytes: &[u8], offset: usize) -> io::Result<()> {
    cfg_select! {
        unix => std::os::unix::fs::FileExt::write_all_at(copy, bytes, offset as u64),
        _ => match std::os::windows::fs::FileExt::seek_write(copy, bytes, offset as u64)? {
            written if written == bytes.len() => Ok(()),
            _ => Err(io::ErrorKind::WriteZero.into()),
        },
    }
}
