//! The shapes of the memory that kernels work on.

/// Kernels work on whole groups of this many values, so their slices are padded to a multiple of it.
pub(crate) const GROUP: usize = 8;

/// Kernels may read, and then ignore, this many bytes past the end of packed data.
pub(crate) const SLACK: usize = 48;

/// The rows that a bitmap spans, and that a search handles at a time. Windows start at its multiples.
pub const WINDOW: usize = 4096;

/// One bit for each row of a window.
pub type WindowBits = [u64; WINDOW / 64];

/// Hints that `bytes` will soon be read.
#[inline(always)]
pub(crate) fn prefetch(bytes: &[u8]) {
    for line in bytes.chunks(64) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch reads nothing.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(line.as_ptr().cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        std::hint::black_box(line[0]);
    }
}
