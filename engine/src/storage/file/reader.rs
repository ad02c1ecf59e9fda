//! Reading a file of sections through a memory map, verifying each page on first use.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arrow_buffer::Buffer;
use memmap2::Mmap;
use serde::de::DeserializeOwned;

use super::replica::{self, Pages, Replica};
use super::{Entry, FORMAT, Fingerprint, Footer, MAGIC, PAGE, SECTION_ALIGNMENT};
use crate::row_set::set_bits;
use crate::{Error, Result};

/// A mapped file whose bytes are only handed out verified. A local one keeps no file descriptor.
#[derive(Debug)]
pub struct CheckedFile {
    path: PathBuf,
    map: Mmap,
    footer: Footer,
    /// For a file in a bucket: what is mapped, and gains each page before it is verified.
    replica: Option<Replica>,
    directory: Vec<Entry>,
    /// One bit a page. It is set after the page's bytes have come, which then never change.
    verified_pages: Box<[AtomicU64]>,
    /// One flag a section, which spares looking at the bits.
    verified_sections: Box<[AtomicBool]>,
    /// Whether this process has just written it.
    own: AtomicBool,
}

impl CheckedFile {
    /// Maps a file, and reads its footer and directory.
    pub fn open(path: &Path) -> Result<Arc<Self>> {
        let opened = File::open(path).map_err(Error::io("open", path))?;
        // SAFETY: a table's files are written once under a fresh name and afterwards only removed, which leaves a
        // mapping intact, so the mapped bytes do not change.
        let map = unsafe { Mmap::map(&opened) }.map_err(Error::io("map", path))?;
        Self::mapped(path, map, None)
    }

    /// Maps the copy of a file in a bucket.
    pub(in crate::storage) fn open_replica(replica: Replica) -> Result<Arc<Self>> {
        let path = replica.path();
        // SAFETY: a page's bytes are used only once it is verified. Any process that writes to it after
        // that writes bytes which passed the same checksum, and a copy is never cut short, only removed.
        let map = unsafe { Mmap::map(&replica.copy) }.map_err(Error::io("map the copy of", &path))?;
        Self::mapped(&path, map, Some(replica))
    }

    fn mapped(path: &Path, map: Mmap, replica: Option<Replica>) -> Result<Arc<Self>> {
        let footer = read_footer(path, &map)?;
        let paged_len = footer.paged_len as usize;
        let verified_pages = (0..paged_len.div_ceil(PAGE * 64)).map(|_| AtomicU64::new(0)).collect();
        let (directory, verified_sections, own) = Default::default();
        let mut file =
            Self { path: path.to_owned(), map, footer, replica, directory, verified_pages, verified_sections, own };

        let place = footer.directory_start as usize..paged_len;
        file.verify(place.clone())?;
        file.directory = serde_json::from_slice(&file.map[place]).map_err(|cause| file.damaged(cause))?;
        let is_misplaced = |entry: &Entry| {
            !entry.start.is_multiple_of(SECTION_ALIGNMENT)
                || entry.start.saturating_add(entry.len) > footer.directory_start
        };
        if file.directory.iter().any(is_misplaced) {
            return Err(file.damaged("a section lies outside the file, or is not aligned"));
        }
        file.verified_sections = file.directory.iter().map(|_| AtomicBool::new(false)).collect();
        Ok(Arc::new(file))
    }

    /// What tells this file's content from another's.
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint { bytes: self.map.len() as u64, checksum: self.footer.content_checksum }
    }

    /// Notes that this process has just written it, so that its checksums vouch for its structures too.
    pub fn mark_own(&self) {
        self.own.store(true, Relaxed);
    }

    /// The format in which it was written.
    pub fn format(&self) -> u32 {
        self.footer.format
    }

    /// Whether it has a section with this name.
    pub fn has_section(&self, name: &str) -> bool {
        self.directory.iter().any(|entry| entry.name == name)
    }

    /// The section with this name.
    pub fn section(self: &Arc<Self>, name: &str) -> Result<Section> {
        let found = self.directory.iter().enumerate().find(|(_, entry)| entry.name == name);
        let (number, entry) = found.ok_or_else(|| self.damaged(format!("it has no section {name}")))?;
        Ok(Section { file: Arc::clone(self), number, start: entry.start as usize, len: entry.len as usize })
    }

    /// The value of a section of JSON.
    pub fn json<T: DeserializeOwned>(self: &Arc<Self>, name: &str) -> Result<T> {
        let section = self.section(name)?;
        serde_json::from_slice(section.all()?).map_err(|cause| section.damaged(cause))
    }

    /// Verifies every byte.
    pub fn verify_all(&self) -> Result<()> {
        self.verify(0..self.footer.paged_len as usize)?;
        if crc32fast::hash(self.checksums()) != self.footer.content_checksum {
            return Err(self.damaged("its checksums do not match its footer"));
        }
        Ok(())
    }

    /// The error that blames this file.
    pub fn damaged(&self, problem: impl ToString) -> Error {
        Error::Damaged { file: self.path.clone(), problem: problem.to_string() }
    }

    /// Whether it is in a bucket.
    #[inline]
    pub fn is_remote(&self) -> bool {
        self.replica.is_some()
    }

    /// Whether the cache has given up its copy, so that opening it anew would free the space.
    pub fn is_evicted(&self) -> bool {
        self.replica.as_ref().is_some_and(Replica::is_evicted)
    }

    pub(super) fn paged_len(&self) -> usize {
        self.footer.paged_len as usize
    }

    /// Some pages to load, if the file is in a bucket.
    pub(super) fn remote_pages(&self, numbers: Range<usize>, needed_end: usize) -> Option<Pages<'_>> {
        let replica = self.replica.as_ref()?;
        Some(Pages { replica, checksums: self.checksums(), verified: &self.verified_pages, numbers, needed_end })
    }

    fn checksums(&self) -> &[u8] {
        &self.map[self.footer.paged_len as usize..self.map.len() - Footer::STORED_LEN]
    }

    #[inline]
    fn verify(&self, bytes: Range<usize>) -> Result<()> {
        if self.is_verified(bytes.clone()) { Ok(()) } else { self.verify_pages(bytes) }
    }

    #[inline]
    pub(super) fn is_verified(&self, bytes: Range<usize>) -> bool {
        words_of(bytes).all(|(word, pages)| pages & !self.verified_pages[word].load(Acquire) == 0)
    }

    #[cold]
    fn verify_pages(&self, bytes: Range<usize>) -> Result<()> {
        let Some(replica) = &self.replica else {
            return words_of(bytes).try_for_each(|(word, pages)| {
                self.verify_word(word, pages & !self.verified_pages[word].load(Relaxed))
            });
        };
        let wanted = bytes.start / PAGE..bytes.end.div_ceil(PAGE);
        // What another process has cached is no reason to ask the store for what follows it.
        if self.remote_pages(wanted.clone(), 0).is_some_and(|pages| pages.are_cached()) {
            return Ok(());
        }
        let pages = replica.ahead_of(wanted.clone(), self.paged_len().div_ceil(PAGE));
        replica::load(self.remote_pages(pages, wanted.end).as_slice())
    }

    fn verify_word(&self, word: usize, pages: u64) -> Result<()> {
        for page in set_bits(pages).map(|bit| word * 64 + bit as usize) {
            let (start, end) = (page * PAGE, ((page + 1) * PAGE).min(self.footer.paged_len as usize));
            if crc32fast::hash(&self.map[start..end]).to_le_bytes() != self.checksums()[page * 4..][..4] {
                return Err(self.damaged(format!("bytes {start} to {end} do not match their checksum")));
            }
        }
        self.verified_pages[word].fetch_or(pages, Relaxed);
        Ok(())
    }
}

/// The pages that hold some bytes, as words of a bit set, each with its place.
#[inline]
fn words_of(bytes: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    let (first, last) = (bytes.start / PAGE, bytes.end.saturating_sub(1) / PAGE);
    let words = if bytes.is_empty() { 0..0 } else { first / 64..last / 64 + 1 };
    words.map(move |word| {
        let from = if word == first / 64 { u64::MAX << (first % 64) } else { u64::MAX };
        (word, if word == last / 64 { from & u64::MAX >> (63 - last % 64) } else { from })
    })
}

fn read_footer(path: &Path, bytes: &[u8]) -> Result<Footer> {
    let damaged = |problem: &str| Error::Damaged { file: path.to_owned(), problem: problem.to_owned() };
    let start = bytes.len().checked_sub(Footer::STORED_LEN).ok_or_else(|| damaged("it is cut short"))?;
    let (stored, checksum) = bytes[start..].split_at(size_of::<Footer>());
    let footer: Footer = bytemuck::pod_read_unaligned(stored);
    if footer.magic != MAGIC {
        return Err(damaged("it is cut short, or its end was overwritten"));
    }
    if crc32fast::hash(stored).to_le_bytes() != checksum {
        return Err(damaged("its footer does not match its checksum"));
    }
    if footer.format > FORMAT {
        return Err(Error::NewerFormat { file: path.to_owned(), found: footer.format, supported: FORMAT });
    }
    let expected = footer.paged_len.checked_add(footer.paged_len.div_ceil(PAGE as u64) * 4);
    if expected != Some(start as u64) || footer.directory_start > footer.paged_len {
        return Err(damaged("its length is not the one in its footer"));
    }
    Ok(footer)
}

/// One section of a [`CheckedFile`]. It starts at a multiple of 64 bytes, and keeps the file mapped.
#[derive(Clone, Debug)]
pub struct Section {
    file: Arc<CheckedFile>,
    number: usize,
    start: usize,
    len: usize,
}

impl Section {
    /// The section's length in bytes.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether this process has just written it, so that its structures need no validating.
    pub fn is_own(&self) -> bool {
        self.file.own.load(Relaxed)
    }

    /// Whether some of its bytes are known to need no request, as all do in a local file.
    #[inline]
    pub(crate) fn is_at_hand(&self, range: Range<usize>) -> bool {
        let (file, bytes) = self.locate(range);
        !file.is_remote() || file.is_verified(bytes)
    }

    /// Whether it has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Some of the section's bytes, verified. A range outside the section counts as damage.
    #[inline]
    pub fn bytes(&self, range: Range<usize>) -> Result<&[u8]> {
        if range.start > range.end || range.end > self.len {
            return Err(self.damaged("an offset points outside it"));
        }
        let range = self.start + range.start..self.start + range.end;
        if !self.file.verified_sections[self.number].load(Acquire) {
            self.file.verify(range.clone())?;
        }
        Ok(&self.file.map[range])
    }

    /// Some of the section's bytes as they are. Only those that have been verified mean anything, and the caller must
    /// let no other decide a result or an address.
    pub(crate) fn bytes_with_gaps(&self, range: Range<usize>) -> Result<&[u8]> {
        let all = &self.file.map[self.start..self.start + self.len];
        all.get(range).ok_or_else(|| self.damaged("an offset points outside it"))
    }

    /// All of the section's bytes, verified.
    #[inline]
    pub fn all(&self) -> Result<&[u8]> {
        let bytes = self.bytes(0..self.len)?;
        let verified = &self.file.verified_sections[self.number];
        if !verified.load(Relaxed) {
            verified.store(true, Release);
        }
        Ok(bytes)
    }

    /// Some of the items of a section that is an array of numbers, verified.
    #[inline]
    pub fn items<T: bytemuck::Pod>(&self, range: Range<usize>) -> Result<&[T]> {
        let size = size_of::<T>();
        let bytes = self.bytes(range.start.saturating_mul(size)..range.end.saturating_mul(size))?;
        bytemuck::try_cast_slice(bytes).map_err(|_| self.damaged("it is not aligned"))
    }

    /// Verified bytes as an Arrow buffer, without a copy.
    pub fn buffer(&self, range: Range<usize>) -> Result<Buffer> {
        let bytes = self.bytes(range)?;
        let owner = Arc::clone(&self.file);
        // SAFETY: the bytes lie in the file's mapping, which never changes and lives as long as `owner`.
        Ok(unsafe { Buffer::from_custom_allocation(NonNull::from(bytes).cast(), bytes.len(), owner) })
    }

    /// Its file, and the place there of as much of `range` as it has.
    #[inline]
    pub(super) fn locate(&self, range: Range<usize>) -> (&CheckedFile, Range<usize>) {
        (&self.file, self.start + range.start.min(self.len)..self.start + range.end.min(self.len))
    }

    /// The error that blames this section of its file.
    #[cold]
    pub fn damaged(&self, problem: impl ToString) -> Error {
        self.file.damaged(format!("section {}: {}", self.file.directory[self.number].name, problem.to_string()))
    }
}
