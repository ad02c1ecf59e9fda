//! Announcing what is about to be read, so that files in a bucket fetch it all in one round trip.

use std::ops::Range;

use super::reader::{CheckedFile, Section};
use super::{PAGE, replica};
use crate::Result;

/// Bytes of one table's files. Those that are at hand, as all are in a local file, are passed over.
#[derive(Default)]
pub struct Prefetch<'a>(Vec<(&'a CheckedFile, Range<usize>)>);

impl<'a> Prefetch<'a> {
    /// Adds a range of a section, so far as it lies within it.
    #[inline]
    pub fn add(&mut self, section: &'a Section, range: Range<usize>) {
        let (file, bytes) = section.locate(range);
        self.add_bytes(file, bytes);
    }

    /// Adds a whole section.
    pub fn add_section(&mut self, section: &'a Section) {
        self.add(section, 0..section.len());
    }

    /// Adds a whole file.
    pub fn add_file(&mut self, file: &'a CheckedFile) {
        self.add_bytes(file, 0..file.paged_len());
    }

    #[inline]
    fn add_bytes(&mut self, file: &'a CheckedFile, bytes: Range<usize>) {
        if file.is_remote() && !file.is_verified(bytes.clone()) {
            self.0.push((file, bytes.start / PAGE..bytes.end.div_ceil(PAGE)));
        }
    }

    /// Whether all is at hand.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the cache has it all, perhaps from another process.
    pub(crate) fn is_cached(&self) -> bool {
        self.0.iter().filter_map(|(file, pages)| file.remote_pages(pages.clone(), 0)).all(|pages| pages.are_cached())
    }

    /// Fetches and verifies it.
    pub fn run(mut self) -> Result<()> {
        self.0.sort_unstable_by_key(|(file, pages)| (std::ptr::from_ref(*file), pages.start));
        // Damage is left for the read to find, which may not need every page that was announced.
        replica::load(&self.0.into_iter().filter_map(|(file, pages)| file.remote_pages(pages, 0)).collect::<Vec<_>>())
    }
}
