//! The hot loops. Each has an AVX2 form and a portable twin, and the processor decides at run time.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod estimate;
mod layout;
mod lengths;
mod portable;
#[cfg(all(test, target_arch = "x86_64"))]
mod tests;
mod vectors;
#[cfg(target_arch = "x86_64")]
mod vectors_x86;

pub(crate) use estimate::{Ceilings, Estimate, TfBitmaps};
pub(crate) use layout::{
    BLOCK, BlockLine, GROUP, SLACK, SignScan, TILE, TileStep, WINDOW, WindowBits, prefetch, prefetch_near,
};
pub use lengths::Lengths;
pub(crate) use lengths::{bytes_each, padded};
pub(crate) use vectors::{scan_signs, tile_dots, widest};

use crate::scoring::TermScorer;

#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn has_avx2() -> bool {
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
    });
    *FOUND
}

/// Runs `work`, compiled for the best instructions present as far as it is inlined. Mark the closure
/// `#[inline(always)]`; plain Rust loops then get `popcnt` and wide vectors.
#[inline(always)]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        // SAFETY: the processor has every feature that `avx2::run` enables.
        return unsafe { avx2::run(work) };
    }
    work()
}

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name($($argument: $type),*) $(-> $output)? {
            #[cfg(target_arch = "x86_64")]
            if has_avx2() {
                // SAFETY: the processor has every feature that the kernel enables.
                return unsafe { avx2::$name($($argument),*) };
            }
            portable::$name($($argument),*)
        }
    )*};
}

kernels! {
    /// Fills `values` from a stream of `width`-bit numbers that [`SLACK`] bytes follow.
    fn unpack(packed: &[u8], width: u8, values: &mut [u32]);
    /// Turns the numbers of rows skipped before each row into rows, counting from `first`.
    fn gaps_to_rows(first: u32, values: &mut [u32]);
    /// Gives 1 for each clear bit of `flags`, and 2 plus the next of `extras` for each set bit.
    /// `extras` ends with a spare group.
    fn expand_tfs(flags: &[u8], extras: &[u32], tfs: &mut [u32]);
    /// Replaces each tf with its row's score. Rows past the segment get some score.
    fn score(scorer: &TermScorer, lengths: Lengths, rows: &[u32], tfs: &mut [u32]);
    /// Deals the bits of `flags`, which 9 spare bytes follow, out to the set bits of `rows`.
    fn deposit(flags: &[u8], rows: &WindowBits, dealt: &mut WindowBits);
    /// Clears the bits of `rows` whose score is below `threshold`.
    fn keep_at_least(scores: &[u32; WINDOW], threshold: u32, rows: &mut WindowBits);
    /// Bounds each row's score without decoding a posting, clears the bits of `rows` that cannot reach the
    /// threshold, and leaves the bounds of the others in `ceilings`.
    fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings);
}
