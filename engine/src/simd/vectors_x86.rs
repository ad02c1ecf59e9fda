//! The kernels of the vector index with AVX-512 and AVX2.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::layout::{BLOCK, BlockLine, SignScan, TILE, TileStep, prefetch_near};

#[inline]
pub fn has_avx512() -> bool {
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni")
            && is_x86_feature_detected!("avx512vpopcntdq")
    });
    *FOUND
}

#[target_feature(enable = "avx512bw,avx512dq,avx512vl,avx512vnni,avx512vpopcntdq")]
pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Reads 64 bytes as a register, or the reverse. `bytemuck` has that only under a feature.
#[inline(always)]
fn recast<A: Copy, B: Copy>(value: A) -> B {
    const { assert!(size_of::<A>() == size_of::<B>()) };
    // SAFETY: the sizes agree, and this file only casts between registers and arrays of numbers, of which every
    // pattern of bits is valid.
    unsafe { std::mem::transmute_copy(&value) }
}

#[target_feature(enable = "avx512bw,avx512dq,avx512vl,avx512vpopcntdq")]
pub fn scan_signs_512(blocks: &[BlockLine], scan: &SignScan, values: &mut [[f32; BLOCK]], marks: &mut [u16]) {
    let (limit, mut next) = (_mm512_set1_ps(scan.limit), scan.next.iter());
    let mut prefetch = || next.next().map(|line| prefetch_near(bytemuck::bytes_of(line)));
    let (slope, intercept) = (_mm512_set1_ps(scan.slope), _mm512_set1_ps(scan.intercept));
    let low_halves: __m512i = recast::<[u32; BLOCK], _>(std::array::from_fn(|lane| 2 * lane as u32));
    for ((block, values), marks) in blocks.chunks_exact(scan.planes.len() + 1).zip(values).zip(marks) {
        prefetch();
        let mut sums = [[_mm512_setzero_si512(); 2]; 4];
        for (line, planes) in block.iter().zip(scan.planes) {
            prefetch();
            let signs: [__m512i; 2] = recast(*line);
            for (sums, &plane) in sums.iter_mut().zip(planes) {
                for (sum, &signs) in sums.iter_mut().zip(&signs) {
                    let differing = _mm512_xor_si512(signs, _mm512_set1_epi64(plane as i64));
                    *sum = _mm512_add_epi64(*sum, _mm512_popcnt_epi64(differing));
                }
            }
        }
        let mut total = _mm512_setzero_si512();
        for [low, high] in sums.into_iter().rev() {
            total = _mm512_add_epi32(_mm512_add_epi32(total, total), _mm512_permutex2var_epi32(low, low_halves, high));
        }
        let [scales, offsets]: [__m512; 2] = recast(block[scan.planes.len()]);
        let along = _mm512_add_ps(_mm512_mul_ps(slope, _mm512_cvtepi32_ps(total)), intercept);
        let own = _mm512_add_ps(offsets, _mm512_mul_ps(scales, along));
        (*values, *marks) = (recast(own), _mm512_cmp_ps_mask::<_CMP_LE_OQ>(own, limit));
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vnni")]
pub fn tile_dots_512<const N: usize>(tile: &[TileStep], vectors: &[[[i8; 4]; N]]) -> [[i32; TILE]; N] {
    let mut dots = [[_mm512_setzero_si512(); 2]; N];
    for (step, fours) in tile.iter().zip(vectors) {
        let centroids: [__m512i; 2] = recast(*step);
        for (dots, &four) in dots.iter_mut().zip(fours) {
            for (dot, &own) in dots.iter_mut().zip(&centroids) {
                *dot = _mm512_dpbusd_epi32(*dot, own, _mm512_set1_epi32(cast(four)));
            }
        }
    }
    recast(dots)
}

/// The centroids' numbers are below 128, so the sums of two products do not saturate.
#[target_feature(enable = "avx2")]
pub fn tile_dots_256<const N: usize>(tile: &[TileStep], vectors: &[[[i8; 4]; N]]) -> [[i32; TILE]; N] {
    let mut all = [[0; TILE]; N];
    for (vector, all) in all.iter_mut().enumerate() {
        let mut dots = [_mm256_setzero_si256(); 4];
        for (step, fours) in tile.iter().zip(vectors) {
            let four = _mm256_set1_epi32(cast(fours[vector]));
            for (dot, own) in dots.iter_mut().zip(cast::<_, [__m256i; 4]>(*step)) {
                *dot = _mm256_add_epi32(*dot, _mm256_madd_epi16(_mm256_maddubs_epi16(own, four), _mm256_set1_epi16(1)));
            }
        }
        *all = cast(dots);
    }
    all
}
