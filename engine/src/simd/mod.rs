//! The hot loops. Each has forms for AVX-512, AVX2 and NEON and a portable twin, and the processor decides at run time.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod estimate;
mod layout;
mod lengths;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
#[cfg(test)]
mod tests;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod unpacking;
mod vectors;
#[cfg(target_arch = "x86_64")]
mod vectors_x86;

use std::sync::LazyLock;

pub(crate) use estimate::{Ceilings, Estimate, TfBitmaps};
pub(crate) use layout::{
    BLOCK, BlockLine, GROUP, SLACK, SignScan, TILE, TileStep, WINDOW, WindowBits, prefetch, prefetch_near,
};
pub use lengths::Lengths;
pub(crate) use lengths::{bytes_each, padded};
pub(crate) use vectors::{scan_signs, tile_dots, widest};

use crate::scoring::TermScorer;

/// An instruction set that this processor has. Only [`Isa::present`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// As Ice Lake and Zen 4 have it. Earlier processors lower their clocks for it.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Isa {
    /// The best last.
    fn present() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let others = {
            use std::arch::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt");
            let avx512 = has!("avx512f") && has!("avx512bw") && has!("avx512vbmi") && has!("avx512vbmi2");
            [avx2.then_some(Self::Avx2), (avx2 && avx512).then_some(Self::Avx512)]
        };
        #[cfg(target_arch = "aarch64")]
        let others = [std::arch::is_aarch64_feature_detected!("neon").then_some(Self::Neon)];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let others = [None];
        std::iter::once(Self::Portable).chain(others.into_iter().flatten())
    }

    #[inline]
    fn best() -> Self {
        static BEST: LazyLock<Isa> = LazyLock::new(|| Isa::present().last().unwrap_or(Isa::Portable));
        *BEST
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn has_avx2() -> bool {
    Isa::best() != Isa::Portable
}

/// Runs `work`, compiled for AVX2 if that is present, as far as it is inlined. Mark the closure `#[inline(always)]`;
/// plain Rust loops then get `popcnt` and wide vectors.
#[inline(always)]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        // SAFETY: both other instruction sets have every feature that `avx2::run` enables.
        return unsafe { avx2::run(work) };
    }
    work()
}

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name($($argument: $type),*) $(-> $output)? {
            Isa::best().$name($($argument),*)
        }

        impl Isa {
            #[inline]
            fn $name(self, $($argument: $type),*) $(-> $output)? {
                match self {
                    Self::Portable => portable::$name($($argument),*),
                    #[cfg(target_arch = "x86_64")]
                    // SAFETY: `present` found every feature that the kernel enables.
                    Self::Avx2 => unsafe { avx2::$name($($argument),*) },
                    #[cfg(target_arch = "x86_64")]
                    // SAFETY: as above.
                    Self::Avx512 => unsafe { avx512::$name($($argument),*) },
                    #[cfg(target_arch = "aarch64")]
                    // SAFETY: as above.
                    Self::Neon => unsafe { neon::$name($($argument),*) },
                }
            }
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
    /// Sets the bits of `rows` whose sum is `least` or more, and clears the others.
    fn mark_at_least(sums: &[u16; WINDOW], least: u16, rows: &mut WindowBits);
    /// Writes `base` plus the place of each set bit to `rows`, which has a spare group, and counts them.
    fn list_rows(bits: &WindowBits, base: u32, rows: &mut [u32]) -> usize;
    /// Bounds each row's score without decoding a posting, clears the bits of `rows` that cannot reach the
    /// threshold, and leaves the bounds of the others in `ceilings`.
    fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings);
}
