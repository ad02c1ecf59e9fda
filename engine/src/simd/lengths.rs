//! Rows' lengths as the kernels read them: two bytes each, or four.

use super::layout::prefetch;

/// Rows are padded to a multiple of this, and by one more, so that kernels can read whole words of rows.
const PADDING: usize = 64;

/// The lengths of a segment's rows in one field, read in place.
#[derive(Clone, Copy)]
pub struct Lengths<'a> {
    /// At least four bytes.
    bytes: &'a [u8],
    wide: bool,
}

impl<'a> Lengths<'a> {
    /// `None` if `bytes` is not the right size for `rows` rows.
    pub(crate) fn new(bytes: &'a [u8], rows: u32, wide: bool) -> Option<Self> {
        (bytes.len() == padded(rows as usize) * bytes_each(wide)).then_some(Self { bytes, wide })
    }

    /// The number of terms that `row` holds, each as often as its column's weight.
    #[inline(always)]
    pub fn get(&self, row: u32) -> u32 {
        if self.wide {
            u32::from_le_bytes(self.bytes.as_chunks().0[row as usize])
        } else {
            u16::from_le_bytes(self.bytes.as_chunks().0[row as usize]).into()
        }
    }

    /// The lengths from `row` on, numbered from 0.
    #[inline]
    pub(crate) fn starting_at(self, row: u32) -> Self {
        let bytes = &self.bytes[row as usize * bytes_each(self.wide)..];
        assert!(bytes.len() >= 4, "the row is in the segment");
        Self { bytes, ..self }
    }

    /// Starts to bring the lengths of `count` rows into the cache, if the segment has them all.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub(crate) fn prefetch(&self, row: usize, count: usize) {
        let each = bytes_each(self.wide);
        prefetch(self.bytes.get(row * each..(row + count) * each).unwrap_or_default());
    }

    /// The last row, padding included, at whose place four bytes can be read.
    #[inline]
    pub(crate) fn last_row(&self) -> u32 {
        ((self.bytes.len() - 4) / bytes_each(self.wide)).min(i32::MAX as usize) as u32
    }

    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    #[inline]
    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub(crate) fn is_wide(&self) -> bool {
        self.wide
    }
}

pub(crate) fn padded(rows: usize) -> usize {
    rows.next_multiple_of(PADDING) + PADDING
}

#[inline(always)]
pub(crate) fn bytes_each(wide: bool) -> usize {
    if wide { 4 } else { 2 }
}
