//! The shapes of the memory that kernels work on.

/// Kernels work on whole groups of this many values, so their slices are padded to a multiple of it.
pub(crate) const GROUP: usize = 8;

/// Kernels may read, and then ignore, this many bytes past the end of packed data.
pub(crate) const SLACK: usize = 48;

/// The rows that a bitmap spans, and that a search handles at a time. Windows start at its multiples.
pub const WINDOW: usize = 4096;

/// One bit for each row of a window.
pub type WindowBits = [u64; WINDOW / 64];

/// The rows of a block of sign codes.
pub(crate) const BLOCK: usize = 16;
/// The centroids of a tile.
pub(crate) const TILE: usize = 32;

/// A step of a tile: four dimensions of each of its centroids, as numbers below 128.
pub(crate) type TileStep = [u8; 4 * TILE];
/// A line of a block: 64 signs of each of its rows or, in the last, their scales and then their offsets.
pub(crate) type BlockLine = [u64; BLOCK];

/// Values each row of a block at `offset + scale * (slope * h + intercept)`, where `h` is the sum of the Hamming
/// distances from its signs to the four planes, weighted 1, 2, 4 and 8.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SignScan<'a> {
    /// For each 64 dimensions, their bits in each plane.
    pub planes: &'a [[u64; 4]],
    pub slope: f32,
    pub intercept: f32,
    /// Rows of a greater value, or of NaN, are not marked.
    pub limit: f32,
    /// The blocks that will be scanned next, to be asked of memory meanwhile.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub next: &'a [BlockLine],
}

/// As [`prefetch`], for bytes that are read so soon that they can wait in the nearest cache.
#[inline(always)]
pub(crate) fn prefetch_near(bytes: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    for line in bytes.chunks(64) {
        // SAFETY: every x86-64 processor has SSE, and a prefetch reads nothing.
        unsafe { std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.as_ptr().cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = bytes;
}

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
