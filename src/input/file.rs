//! A file's bytes, whether it is plain, gzipped or a pipe.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead_engine::{Error, Result};
use flate2::read::MultiGzDecoder;
use tempfile::{NamedTempFile, TempPath};

use super::{Watcher, file_error};

const GZIP: &[u8] = b"\x1f\x8b";

/// Says why a path that other tools would take is not there.
fn unreadable(path: &Path, cause: io::Error) -> Error {
    let name = path.to_string_lossy();
    match cause.kind() {
        io::ErrorKind::NotFound if name.contains("://") => file_error(path, "only local files are read: download it"),
        io::ErrorKind::NotFound if name.contains('*') || name.starts_with("~/") => {
            file_error(path, "no such file, and * and ~ are not expanded here: give the path of a file or a folder")
        }
        _ => Error::io("read", path)(cause),
    }
}

/// A file that can be read more than once.
#[derive(Debug)]
pub(super) struct SourceFile {
    /// What the user calls it.
    pub name: PathBuf,
    pub bytes: u64,
    /// Holds the content of a pipe, or of a compressed file that must be read out of order.
    copy: Option<TempPath>,
}

impl SourceFile {
    pub fn new(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::copied(Path::new("standard input"), &mut io::stdin().lock());
        }
        let metadata = fs::metadata(path).map_err(|cause| unreadable(path, cause))?;
        if metadata.is_file() {
            return Ok(Self { name: path.to_owned(), bytes: metadata.len(), copy: None });
        }
        Self::copied(path, &mut File::open(path).map_err(Error::io("read", path))?)
    }

    fn copied(name: &Path, content: &mut dyn Read) -> Result<Self> {
        let failed = || Error::io("make a temporary copy of", name);
        let mut copy = NamedTempFile::new().map_err(failed())?;
        let bytes = io::copy(content, &mut copy).map_err(failed())?;
        Ok(Self { name: name.to_owned(), bytes, copy: Some(copy.into_temp_path()) })
    }

    /// The file as it is stored.
    pub fn open_raw(&self) -> Result<File> {
        File::open(self.copy.as_deref().unwrap_or(&self.name)).map_err(Error::io("read", &self.name))
    }

    fn is_gzip(&self) -> Result<bool> {
        let mut magic = [0; 2];
        Ok(self.open_raw()?.read_exact(&mut magic).is_ok() && magic == GZIP)
    }

    /// The file's content, unpacked if need be.
    pub fn open(&self, watcher: &Watcher) -> Result<Box<dyn Read>> {
        let raw = Watched { file: self.open_raw()?, watcher: Arc::clone(watcher) };
        Ok(if self.is_gzip()? { Box::new(MultiGzDecoder::new(raw)) } else { Box::new(raw) })
    }

    /// The file in a form whose [raw bytes](Self::open_raw) are its content.
    pub fn unpacked(self, watcher: &Watcher) -> Result<Self> {
        if self.is_gzip()? { Self::copied(&self.name, &mut self.open(watcher)?) } else { Ok(self) }
    }

    /// Explains a failure of the reader that [`open`](Self::open) gave.
    pub fn read_error(&self, cause: io::Error) -> Error {
        match cause.downcast::<Error>() {
            Ok(watchers) => watchers,
            Err(cause) if cause.raw_os_error().is_some() => Error::io("read", &self.name)(cause),
            Err(cause) => file_error(&self.name, format_args!("the gzip data is damaged or cut short ({cause})")),
        }
    }
}

struct Watched {
    file: File,
    watcher: Watcher,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        (self.watcher)(count as u64).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// For a look at a file that is no part of the progress through it.
pub(super) fn unwatched() -> Watcher {
    Arc::new(|_| Ok(()))
}
