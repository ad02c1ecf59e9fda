//! Writing a file of sections, front to back.

use std::path::Path;

use serde::Serialize;

use super::{Entry, FORMAT, Fingerprint, Footer, MAGIC, PAGE, SECTION_ALIGNMENT, Spill};
use crate::storage::disk::Output;
use crate::{Cancel, Error, Result};

/// Bytes gathered before they go to the system: a whole number of pages.
const BUFFER: usize = 64 * PAGE;

/// Writes a new file, one section after another.
pub struct FileWriter {
    output: Output,
    buffer: Vec<u8>,
    position: u64,
    checksums: Vec<u32>,
    directory: Vec<Entry>,
    watcher: Option<Box<dyn Fn(u64) + Send + Sync>>,
    cancel: Cancel,
}

impl FileWriter {
    /// Starts a file at a path that is not taken.
    pub fn create(path: &Path) -> Result<Self> {
        let output = Output::create(path)?;
        let (buffer, checksums, directory, cancel) = Default::default();
        Ok(Self { output, buffer, position: 0, checksums, directory, watcher: None, cancel })
    }

    /// Makes writing fail once `cancel` is set, which stops whatever is producing the bytes.
    pub(crate) fn stop_on(&mut self, cancel: Cancel) {
        self.cancel = cancel;
    }

    /// Tells `watcher` the file's length as it grows.
    pub(crate) fn watch(&mut self, watcher: impl Fn(u64) + Send + Sync + 'static) {
        self.watcher = Some(Box::new(watcher));
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        self.output.path()
    }

    /// Ends the current section and starts another, at a multiple of 64 bytes.
    pub fn begin(&mut self, name: &str) {
        debug_assert!(self.directory.iter().all(|entry| entry.name != name), "two sections are named {name}");
        // The buffer's size is a multiple of the alignment, so padding cannot overfill it.
        let start = self.position.next_multiple_of(SECTION_ALIGNMENT);
        self.buffer.resize(self.buffer.len() + (start - self.position) as usize, 0);
        self.position = start;
        self.directory.push(Entry { name: name.to_owned(), start, len: 0 });
    }

    /// Adds bytes to the current section.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.directory.last_mut().expect("a section has begun").len += bytes.len() as u64;
        self.append(bytes)
    }

    /// The bytes in the current section so far.
    pub fn section_len(&self) -> u64 {
        self.directory.last().map_or(0, |entry| entry.len)
    }

    /// Writes a whole section.
    pub fn put(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.begin(name);
        self.write(bytes)
    }

    /// Writes a whole section as JSON.
    pub fn put_json<T: Serialize + ?Sized>(&mut self, name: &str, value: &T) -> Result<()> {
        let json = self.to_json(value)?;
        self.put(name, &json)
    }

    /// A place for bytes that belong to a later section.
    pub fn spill(&self) -> Spill {
        Spill::new(self.path().parent().unwrap_or(Path::new(".")).to_owned())
    }

    /// Writes a whole section from a spill.
    pub fn put_spill(&mut self, name: &str, spill: Spill) -> Result<()> {
        self.begin(name);
        spill.drain(|piece| self.write(piece))
    }

    /// Completes the file. It is not yet synced: a commit syncs the files that it keeps.
    pub fn finish(mut self) -> Result<Fingerprint> {
        self.cancel.check()?;
        let directory_start = self.position;
        let directory = self.to_json(&self.directory)?;
        self.append(&directory)?;
        self.checksums.extend(self.buffer.chunks(PAGE).map(crc32fast::hash));
        let checksums: &[u8] = bytemuck::cast_slice(&self.checksums);
        let content_checksum = crc32fast::hash(checksums);
        let footer =
            Footer { directory_start, paged_len: self.position, content_checksum, format: FORMAT, magic: MAGIC };
        let footer = bytemuck::bytes_of(&footer);
        let tail = [&self.buffer, checksums, footer, &crc32fast::hash(footer).to_le_bytes()].concat();
        self.output.write_all(&tail).map_err(Error::io("write", self.path()))?;
        let bytes = self.position + (checksums.len() + Footer::STORED_LEN) as u64;
        Ok(Fingerprint { bytes, checksum: content_checksum })
    }

    fn to_json<T: Serialize + ?Sized>(&self, value: &T) -> Result<Vec<u8>> {
        serde_json::to_vec(value).map_err(|cause| Error::io("write", self.path())(cause.into()))
    }

    fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.position += bytes.len() as u64;
        while self.buffer.len() + bytes.len() >= BUFFER {
            self.cancel.check()?;
            let (head, rest) = bytes.split_at(BUFFER - self.buffer.len());
            self.buffer.extend_from_slice(head);
            self.checksums.extend(self.buffer.chunks(PAGE).map(crc32fast::hash));
            self.output.write_all(&self.buffer).map_err(Error::io("write", self.path()))?;
            self.buffer.clear();
            bytes = rest;
            if let Some(watcher) = &self.watcher {
                watcher((self.checksums.len() * PAGE) as u64);
            }
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}
