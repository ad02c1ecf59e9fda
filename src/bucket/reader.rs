//! Reading an input file in a bucket, a block at a time.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use broadhead_engine::{Error, Result, lock};
use tempfile::{NamedTempFile, TempPath};

use super::registry::client;
use super::url::Url;

const BLOCK: u64 = 1 << 20;
/// A reader that goes on from block to block fetches twice as many each time, up to this.
const MOST_AHEAD: u64 = 32;
/// Blocks in one request.
const REQUEST: usize = 4;

/// An object that may be read several times, and must be the same each time.
#[derive(Debug)]
pub(crate) struct RemoteFile {
    url: Url,
    len: u64,
    e_tag: OnceLock<Option<String>>,
}

impl RemoteFile {
    pub fn new(path: &Path, len: u64) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { url: Url::parse(path)?, len, e_tag: OnceLock::new() }))
    }

    /// What the reader fetches stays in a temporary file for as long as it or a clone of it lives.
    pub fn open(self: &Arc<Self>) -> io::Result<ObjectReader> {
        let blocks = Blocks { copy: tempfile::tempfile()?, present: HashSet::new() };
        Ok(ObjectReader { file: Arc::clone(self), blocks: Arc::new(Mutex::new(blocks)), position: 0 })
    }

    fn fetch(&self, first: u64, blocks: &mut Blocks) -> Result<()> {
        let behind = (0..first).rev().take_while(|block| blocks.present.contains(block)).take(MOST_AHEAD as usize);
        let ahead = (first..self.len.div_ceil(BLOCK)).take(behind.count().max(1));
        let wanted: Vec<u64> = ahead.take_while(|block| !blocks.present.contains(block)).collect();
        let range = |run: &[u64]| run[0] * BLOCK..self.len.min((run[0] + run.len() as u64) * BLOCK);
        let requests = wanted.chunks(REQUEST).map(|run| (self.url.clone(), Some(range(run)))).collect();
        let failed = || Error::io("make a temporary copy of", Path::new(self.url.key.as_ref()));
        blocks.copy.seek(SeekFrom::Start(first * BLOCK)).map_err(failed())?;
        for (bytes, meta) in client(&self.url)?.read(requests)? {
            if meta.size != self.len || *self.e_tag.get_or_init(|| meta.e_tag.clone()) != meta.e_tag {
                return Err(Error::Busy(format!("{} was replaced while it was being read: try again", self.url)));
            }
            blocks.copy.write_all(&bytes).map_err(failed())?;
        }
        blocks.present.extend(wanted);
        Ok(())
    }
}

#[derive(Debug)]
struct Blocks {
    copy: File,
    present: HashSet<u64>,
}

/// A place in a [`RemoteFile`]. Clones move apart, and share what is fetched.
#[derive(Clone, Debug)]
pub(crate) struct ObjectReader {
    file: Arc<RemoteFile>,
    blocks: Arc<Mutex<Blocks>>,
    position: u64,
}

impl ObjectReader {
    pub fn len(&self) -> u64 {
        self.file.len
    }
}

impl Read for ObjectReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (block, mut blocks) = (self.position / BLOCK, lock(&self.blocks));
        let count = self.file.len.min((block + 1) * BLOCK).saturating_sub(self.position).min(buffer.len() as u64);
        if count > 0 && !blocks.present.contains(&block) {
            self.file.fetch(block, &mut blocks).map_err(io::Error::other)?;
        }
        blocks.copy.seek(SeekFrom::Start(self.position))?;
        blocks.copy.read_exact(&mut buffer[..count as usize])?;
        self.position += count;
        Ok(count as usize)
    }
}

impl Seek for ObjectReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.file.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.filter(|&position| position <= i64::MAX as u64).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Temporary copies of small objects under one source, fetched side by side, and their sizes.
pub(crate) fn download(paths: &[PathBuf]) -> Result<Vec<(TempPath, u64)>> {
    let urls = paths.iter().map(|path| Ok((Url::parse(path)?, None))).collect::<Result<Vec<_>>>()?;
    let Some((first, _)) = urls.first() else { return Ok(Vec::new()) };
    let copy = |bytes: &[u8]| {
        let mut copy = NamedTempFile::new()?;
        copy.write_all(bytes).map(|()| (copy.into_temp_path(), bytes.len() as u64))
    };
    let objects = client(first)?.read(urls)?.into_iter().zip(paths);
    objects.map(|((bytes, _), path)| copy(&bytes).map_err(Error::io("make a temporary copy of", path))).collect()
}
