//! Every change that the store makes to the disk goes through here, so that tests can make any one of them fail.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// A kind of change to the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Create,
    Write,
    Sync,
    Rename,
    Remove,
}

#[cfg(test)]
use super::faults::allow;

#[cfg(not(test))]
fn allow(_: Step, _: &Path) -> io::Result<()> {
    Ok(())
}

/// A file being written.
#[derive(Debug)]
pub(crate) struct Output {
    file: File,
    path: PathBuf,
}

impl Output {
    /// Makes a file that must not exist yet, so nothing is ever overwritten.
    pub fn create(path: &Path) -> Result<Self> {
        let file = allow(Step::Create, path).and_then(|()| File::create_new(path));
        Ok(Self { file: file.map_err(Error::io("create", path))?, path: path.to_owned() })
    }

    /// Makes a nameless file in `folder`, which the system frees when it is closed.
    pub fn temporary(folder: &Path) -> io::Result<Self> {
        allow(Step::Create, folder)?;
        Ok(Self { file: tempfile::tempfile_in(folder)?, path: folder.to_owned() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        allow(Step::Write, &self.path)?;
        self.file.write_all(bytes)
    }

    pub fn into_file(self) -> File {
        self.file
    }
}

/// Waits until a file's bytes are on the disk.
pub(crate) fn sync_file(path: &Path) -> Result<()> {
    let sync = || File::options().write(true).open(path)?.sync_all();
    allow(Step::Sync, path).and_then(|()| sync()).map_err(Error::io("sync", path))
}

/// Waits until a folder's names are on the disk.
pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    // Only Unix can open a folder as a file.
    let sync = || if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) };
    allow(Step::Sync, folder).and_then(|()| sync()).map_err(Error::io("sync", folder))
}

/// Makes a folder and its missing parents, durably. Says whether the folder is new.
pub(crate) fn create_folder(folder: &Path) -> Result<bool> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(false) };
    if !parent.exists() {
        create_folder(parent)?;
    }
    match allow(Step::Create, folder).and_then(|()| fs::create_dir(folder)) {
        Err(_) if folder.is_dir() => Ok(false),
        Err(cause) => Err(Error::io("create the folder", folder)(cause)),
        Ok(()) => sync_folder(parent).map(|()| true),
    }
}

/// Puts `from` in the place of `to`, atomically.
pub(crate) fn rename(from: &Path, to: &Path) -> Result<()> {
    allow(Step::Rename, to).and_then(|()| fs::rename(from, to)).map_err(Error::io("replace", to))
}

/// Gives a file a second name.
pub(crate) fn link(file: &Path, name: &Path) -> Result<()> {
    allow(Step::Create, name).and_then(|()| fs::hard_link(file, name)).map_err(Error::io("create", name))
}

/// Removes a file, if it is there.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match allow(Step::Remove, path).and_then(|()| fs::remove_file(path)) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Error::io("remove", path)(cause)),
        _ => Ok(()),
    }
}
