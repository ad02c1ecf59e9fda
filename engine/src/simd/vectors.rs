//! The kernels of the vector index: their portable forms, and the choice among forms.

use super::accelerated;
use super::layout::{BLOCK, BlockLine, SignScan, TILE, TileStep};
#[cfg(target_arch = "x86_64")]
use super::{has_avx2, vectors_x86 as x86};

/// As [`accelerated`], and with AVX-512 if that is present.
#[inline(always)]
pub(crate) fn widest<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if x86::has_avx512() {
        // SAFETY: the processor has every feature that `run` enables.
        return unsafe { x86::run(work) };
    }
    accelerated(work)
}

/// Gives each of `blocks` the values of its rows, and a mark for each that is within the limit.
pub(crate) fn scan_signs(blocks: &[BlockLine], scan: &SignScan, values: &mut [[f32; BLOCK]], marks: &mut [u16]) {
    #[cfg(target_arch = "x86_64")]
    if x86::has_avx512() {
        // SAFETY: the processor has every feature that the kernel enables.
        return unsafe { x86::scan_signs_512(blocks, scan, values, marks) };
    }
    accelerated(
        #[inline(always)]
        || portable_scan_signs(blocks, scan, values, marks),
    );
}

/// The dot products of a tile's centroids with `N` vectors, which come four dimensions of each at a time.
#[inline]
pub(crate) fn tile_dots<const N: usize>(tile: &[TileStep], vectors: &[[[i8; 4]; N]]) -> [[i32; TILE]; N] {
    #[cfg(target_arch = "x86_64")]
    if x86::has_avx512() {
        // SAFETY: the processor has every feature that the kernel enables.
        return unsafe { x86::tile_dots_512(tile, vectors) };
    } else if has_avx2() {
        // SAFETY: as above.
        return unsafe { x86::tile_dots_256(tile, vectors) };
    }
    portable_tile_dots(tile, vectors)
}

#[inline(always)]
fn portable_scan_signs(blocks: &[BlockLine], scan: &SignScan, values: &mut [[f32; BLOCK]], marks: &mut [u16]) {
    for ((block, values), marks) in blocks.chunks_exact(scan.planes.len() + 1).zip(values).zip(marks) {
        let mut sums = [0u64; BLOCK];
        for (line, planes) in block.iter().zip(scan.planes) {
            for (sum, signs) in sums.iter_mut().zip(line) {
                let distance = |plane: usize| u64::from((signs ^ planes[plane]).count_ones()) << plane;
                *sum += distance(0) + distance(1) + distance(2) + distance(3);
            }
        }
        let [scales, offsets]: &[[f32; BLOCK]; 2] = bytemuck::cast_ref(&block[scan.planes.len()]);
        *values = std::array::from_fn(|lane| {
            offsets[lane] + scales[lane] * (scan.slope * sums[lane] as i32 as f32 + scan.intercept)
        });
        *marks = (0..BLOCK).fold(0, |marks, lane| marks | u16::from(values[lane] <= scan.limit) << lane);
    }
}

fn portable_tile_dots<const N: usize>(tile: &[TileStep], vectors: &[[[i8; 4]; N]]) -> [[i32; TILE]; N] {
    let mut dots = [[0; TILE]; N];
    for (step, fours) in tile.iter().zip(vectors) {
        for (dots, four) in dots.iter_mut().zip(fours) {
            for (dot, own) in dots.iter_mut().zip(step.as_chunks::<4>().0) {
                *dot += (0..4).map(|at| i32::from(own[at]) * i32::from(four[at])).sum::<i32>();
            }
        }
    }
    dots
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn each_form_of_a_kernel_agrees_with_the_portable_one() {
        let mut random = StdRng::seed_from_u64(1);
        for words in [1, 2, 5] {
            let planes: Vec<[u64; 4]> = (0..words).map(|_| random.random()).collect();
            let mut blocks: Vec<BlockLine> = (0..7 * (words + 1)).map(|_| random.random()).collect();
            for line in blocks.iter_mut().skip(words).step_by(words + 1) {
                let mut factors: [f32; 2 * BLOCK] = random.random();
                factors[BLOCK + 3] = f32::NAN;
                *line = bytemuck::cast(factors);
            }
            let scan = SignScan {
                planes: &planes,
                slope: 0.01,
                intercept: -4.8 * words as f32,
                limit: 0.5,
                next: &blocks[3..],
            };
            let [mut fast, mut plain] = [([[0.0; BLOCK]; 7], [0; 7]); 2];
            scan_signs(&blocks, &scan, &mut fast.0, &mut fast.1);
            portable_scan_signs(&blocks, &scan, &mut plain.0, &mut plain.1);
            assert_eq!(format!("{fast:?}"), format!("{plain:?}"));
            assert!((20..90).contains(&plain.1.iter().map(|marks: &u16| marks.count_ones()).sum::<u32>()));

            let mut tile: Vec<TileStep> = (0..16 * words).map(|_| random.random::<TileStep>().map(|n| n / 2)).collect();
            let mut vectors: Vec<[[i8; 4]; 8]> = tile.iter().map(|_| random.random()).collect();
            (tile[0], vectors[0][0], vectors[0][1]) = ([127; 4 * TILE], [127; 4], [-128; 4]);
            let plain = portable_tile_dots(&tile, &vectors);
            assert_eq!(tile_dots(&tile, &vectors), plain);
            if has_avx2() {
                // SAFETY: the processor has AVX2.
                assert_eq!(unsafe { x86::tile_dots_256(&tile, &vectors) }, plain);
            }
        }
    }
}
