//! A file's bytes, whether it is plain, compressed or a pipe. Every input file is opened here.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use broadhead_engine::{Error, Result};
use tempfile::{NamedTempFile, TempPath};

use super::raw::Raw;
use super::{Watcher, file_error};
use crate::bucket::RemoteFile;
use crate::compression::Compression;

/// A compressed file may unpack to this much, or to [`MOST_RATIO`] times its size if that is more.
const FREE_BYTES: u64 = 256 << 20;
const MOST_RATIO: u64 = 500;

/// The stored bytes that have been read.
type Count = Rc<Cell<u64>>;

/// A file that can be read more than once.
#[derive(Debug)]
pub(super) struct SourceFile {
    /// What the user calls it.
    pub name: PathBuf,
    pub bytes: u64,
    /// Its place in the listing.
    pub number: usize,
    /// The bytes that it may unpack to, if the user said.
    pub unpack_limit: Option<u64>,
    content: Content,
}

#[derive(Debug)]
enum Content {
    Stored(PathBuf),
    /// An object in a bucket, or the copy of a small one.
    Remote(Arc<RemoteFile>),
    Fetched(TempPath),
    /// Of a pipe, or of a compressed file that must be read out of order.
    Copy(TempPath),
}

impl SourceFile {
    /// The regular file at `path`.
    pub fn stored(name: PathBuf, path: PathBuf, bytes: u64) -> Self {
        Self { name, bytes, number: 0, unpack_limit: None, content: Content::Stored(path) }
    }

    /// The object at `url`.
    pub fn remote(name: PathBuf, url: &Path, bytes: u64) -> Result<Self> {
        Ok(Self { name, bytes, number: 0, unpack_limit: None, content: Content::Remote(RemoteFile::new(url, bytes)?) })
    }

    /// An object, given its copy.
    pub fn fetched(name: PathBuf, copy: TempPath, bytes: u64) -> Self {
        Self { name, bytes, number: 0, unpack_limit: None, content: Content::Fetched(copy) }
    }

    /// Drains a pipe. The path `-` is standard input.
    pub fn piped(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::copied(Path::new("standard input"), &mut io::stdin().lock());
        }
        Self::copied(path, &mut File::open(path).map_err(Error::io("read", path))?)
    }

    fn copied(name: &Path, content: &mut dyn Read) -> Result<Self> {
        let failed = || Error::io("make a temporary copy of", name);
        let mut copy = NamedTempFile::new().map_err(failed())?;
        let bytes = io::copy(content, &mut copy).map_err(|cause| cause.downcast().unwrap_or_else(failed()))?;
        let content = Content::Copy(copy.into_temp_path());
        Ok(Self { name: name.to_owned(), bytes, number: 0, unpack_limit: None, content })
    }

    /// Whether it is a regular file, which has the same name at another time.
    #[cfg(feature = "cli")]
    pub fn is_stored(&self) -> bool {
        !matches!(self.content, Content::Copy(_))
    }

    /// The file as it is stored.
    pub fn open_raw(&self) -> Result<Raw> {
        let raw = match &self.content {
            Content::Stored(path) => File::open(path).map(Raw::Local),
            Content::Copy(path) | Content::Fetched(path) => File::open(path).map(Raw::Local),
            Content::Remote(object) => object.open().map(Raw::Remote),
        };
        raw.map_err(Error::io("read", &self.name))
    }

    /// The file's content, unpacked if need be.
    pub fn open(&self, watcher: &Watcher) -> Result<Box<dyn Read>> {
        Ok(self.open_counted(watcher)?.0)
    }

    /// Also gives the count of stored bytes read so far, if the file is compressed.
    fn open_counted(&self, watcher: &Watcher) -> Result<(Box<dyn Read>, Option<Count>)> {
        let packed = Rc::new(Cell::new(0));
        let watched = Watched { file: self.open_raw()?, watcher: Arc::clone(watcher), read: Rc::clone(&packed) };
        let mut raw = BufReader::new(watched);
        let Some(compression) = Compression::of_content(raw.fill_buf().map_err(|cause| self.read_error(cause))?) else {
            return Ok((Box::new(raw), None));
        };
        let decoder = compression.decoder(raw).map_err(|cause| self.read_error(cause))?;
        let (name, limit) = (self.name.clone(), self.unpack_limit);
        let unpacker = Unpacker { decoder, compression, name, limit, packed: Rc::clone(&packed), unpacked: 0 };
        Ok((Box::new(unpacker), Some(packed)))
    }

    /// The first bytes of the content.
    pub fn head(&self, bytes: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.open(&unwatched())?.take(bytes).read_to_end(&mut head).map_err(|cause| self.read_error(cause))?;
        Ok(head)
    }

    /// Refuses a file whose start already unpacks past the limit, which parsing would take far longer to find.
    pub fn check_ratio(&self) -> Result<()> {
        const STEP: u64 = 4 << 20;
        let (mut content, Some(packed)) = self.open_counted(&unwatched())? else { return Ok(()) };
        for step in 1..=FREE_BYTES / STEP + 1 {
            let read = io::copy(&mut content.by_ref().take(STEP), &mut io::sink());
            if read.map_err(|cause| self.read_error(cause))? < STEP || packed.get() * MOST_RATIO > 8 * step * STEP {
                break;
            }
        }
        Ok(())
    }

    /// The file in a form whose [raw bytes](Self::open_raw) are its content.
    pub fn unpacked(self, watcher: &Watcher) -> Result<Self> {
        if self.open_counted(&unwatched())?.1.is_none() {
            return Ok(self);
        }
        let copy = Self::copied(&self.name, &mut self.open(watcher)?)?;
        Ok(Self { number: self.number, unpack_limit: self.unpack_limit, ..copy })
    }

    /// Explains a failure of the reader that [`open`](Self::open) gave.
    pub fn read_error(&self, cause: io::Error) -> Error {
        cause.downcast().unwrap_or_else(Error::io("read", &self.name))
    }
}

struct Watched {
    file: Raw,
    watcher: Watcher,
    read: Count,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.read.update(|read| read + count as u64);
        (self.watcher)(count as u64).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// A decoder that stops at the limit, and whose errors name the file.
struct Unpacker {
    decoder: Box<dyn Read>,
    compression: Compression,
    name: PathBuf,
    limit: Option<u64>,
    packed: Count,
    unpacked: u64,
}

impl Read for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let format = self.compression.name();
        let fault = |cause: String| io::Error::other(file_error(&self.name, cause));
        let count = self.decoder.read(buffer).map_err(|cause| {
            if cause.raw_os_error().is_some() || cause.get_ref().is_some_and(|inner| inner.is::<Error>()) {
                cause
            } else if cause.to_string().contains("memory") {
                fault(format!("the {format} data needs more memory than the limit: unpack it, or pipe it in as -"))
            } else {
                fault(format!("the {format} data is damaged or cut short ({cause})"))
            }
        })?;
        self.unpacked += count as u64;
        let limit = match self.limit {
            Some(limit) if self.unpacked > limit => format!("{limit} bytes"),
            None if self.unpacked > FREE_BYTES.max(self.packed.get() * MOST_RATIO) => {
                format!("{} MB and {MOST_RATIO} times its size", FREE_BYTES >> 20)
            }
            _ => return Ok(count),
        };
        Err(fault(format!("this unpacks past the limit of {limit}: if you trust it, raise --unpack-limit")))
    }
}

/// For a look at a file that is no part of the progress through it.
pub(crate) fn unwatched() -> Watcher {
    Arc::new(|_| Ok(()))
}
