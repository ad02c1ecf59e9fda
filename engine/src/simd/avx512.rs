//! The kernels with AVX-512, whose masks take a posting bitmap as it is stored.

use std::arch::x86_64::*;

// Looking lengths up and dealing bits out are scalar work, which wider vectors do not speed up.
pub use super::avx2::{deposit, score};
use super::unpacking::WIDEST;
use super::{Ceilings, Estimate, Lengths, WINDOW, WindowBits, portable};
use crate::row_set::set_bits;

/// The 32-bit numbers in a vector.
const LANES: usize = 16;

/// The table of `$value` for each `$index`.
macro_rules! table {
    ($type:ty; $len:expr, |$index:ident| $value:expr) => {
        &const {
            let (mut table, mut $index) = ([0; $len], 0);
            while $index < $len {
                table[$index] = $value as $type;
                $index += 1;
            }
            table
        }
    };
}

/// The first 64 bytes of `values`.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
#[inline]
fn load<T: bytemuck::Pod>(values: &[T]) -> __m512i {
    let bytes = &bytemuck::cast_slice::<T, u8>(values)[..64];
    // SAFETY: the slice has the 64 bytes, and the load needs no alignment.
    unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
}

/// The same, with zeros past the end.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
#[inline]
fn load_some<T: bytemuck::Pod>(values: &[T]) -> __m512i {
    let mask = _bzhi_u64(!0, size_of_val(values).min(64) as u32);
    // SAFETY: the mask selects only bytes of the slice, and the others are not read.
    unsafe { _mm512_maskz_loadu_epi8(mask, values.as_ptr().cast()) }
}

/// Stores as many lanes as `values` has room for.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
#[inline]
fn store_some(values: &mut [u32], lanes: __m512i) {
    let mask = _bzhi_u32(!0, values.len().min(LANES) as u32) as u16;
    // SAFETY: the mask selects only items of the slice, and the others are not written.
    unsafe { _mm512_mask_storeu_epi32(values.as_mut_ptr().cast(), mask, lanes) }
}

/// Replaces each 16 values, or the fewer at the end. Later loads wait longer for a masked store than for a whole one.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
#[inline]
fn fill(values: &mut [u32], mut lanes: impl FnMut(usize, __m512i) -> __m512i) {
    let (whole, rest) = values.as_chunks_mut::<LANES>();
    for (index, group) in whole.iter_mut().enumerate() {
        let new = lanes(index, load(group));
        // SAFETY: the group has the 64 bytes, and the store needs no alignment.
        unsafe { _mm512_storeu_si512(group.as_mut_ptr().cast(), new) }
    }
    if !rest.is_empty() {
        let new = lanes(whole.len(), load_some(rest));
        store_some(rest, new);
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn unpack(packed: &[u8], width: u8, values: &mut [u32]) {
    if usize::from(width) > WIDEST {
        return portable::unpack(packed, width, values);
    }
    let starts = _mm512_madd_epi16(load(table!(u32; LANES, |lane| lane)), _mm512_set1_epi32(width.into()));
    let first_bytes =
        _mm512_shuffle_epi8(_mm512_srli_epi32::<3>(starts), load(table!(u8; 64, |byte| byte % 16 / 4 * 4)));
    let bytes = _mm512_add_epi32(first_bytes, _mm512_set1_epi32(0x0302_0100));
    let (shifts, mask) = (_mm512_and_si512(starts, _mm512_set1_epi32(7)), _mm512_set1_epi32((1 << width) - 1));
    fill(values, |index, _| {
        let source = &packed[index * 2 * usize::from(width)..];
        let source = if source.len() >= 64 { load(source) } else { load_some(source) };
        _mm512_and_si512(_mm512_srlv_epi32(_mm512_permutexvar_epi8(bytes, source), shifts), mask)
    });
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn gaps_to_rows(first: u32, values: &mut [u32]) {
    let mut carry = _mm512_add_epi32(_mm512_set1_epi32(first as i32), load(table!(u32; LANES, |lane| lane)));
    let zero = _mm512_setzero_si512();
    fill(values, |_, mut sums| {
        sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<15>(sums, zero));
        sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<14>(sums, zero));
        sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<12>(sums, zero));
        sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<8>(sums, zero));
        let rows = _mm512_add_epi32(sums, carry);
        let total = _mm512_permutexvar_epi32(_mm512_set1_epi32(15), sums);
        carry = _mm512_add_epi32(carry, _mm512_add_epi32(total, _mm512_set1_epi32(LANES as i32)));
        rows
    });
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn expand_tfs(flags: &[u8], extras: &[u32], tfs: &mut [u32]) {
    let (flags, mut used) = (&flags[..tfs.len() / 8], 0);
    fill(tfs, |index, _| {
        let flags = u16::from_le_bytes([flags[2 * index], flags.get(2 * index + 1).copied().unwrap_or(0)]);
        let next = &extras[used..];
        let next = if next.len() >= LANES { load(next) } else { load_some(next) };
        used += flags.count_ones() as usize;
        _mm512_mask_expand_epi32(_mm512_set1_epi32(1), flags, _mm512_add_epi32(next, _mm512_set1_epi32(2)))
    });
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn keep_at_least(scores: &[u32; WINDOW], threshold: u32, rows: &mut WindowBits) {
    let threshold = _mm512_set1_epi32(threshold as i32);
    for (quarter, scores) in bytemuck::cast_slice_mut::<_, u16>(rows).iter_mut().zip(scores.as_chunks::<LANES>().0) {
        *quarter &= _mm512_cmpge_epu32_mask(load(scores), threshold);
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn mark_at_least(sums: &[u16; WINDOW], least: u16, rows: &mut WindowBits) {
    let least = _mm512_set1_epi16(least as i16);
    for (half, sums) in bytemuck::cast_slice_mut::<_, u32>(rows).iter_mut().zip(sums.as_chunks::<32>().0) {
        *half = _mm512_cmpge_epu16_mask(load(sums), least);
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn list_rows(bits: &WindowBits, base: u32, rows: &mut [u32]) -> usize {
    let mut filled = 0;
    for (index, words) in bits.as_chunks::<8>().0.iter().enumerate() {
        filled |= u64::from(_mm512_test_epi64_mask(load(words), load(words))) << (8 * index);
    }
    let mut count = 0;
    for index in set_bits(filled) {
        let word = bits[index as usize % bits.len()];
        let (first, end) = (_mm512_set1_epi32((base + index * 64) as i32), count + word.count_ones() as usize);
        let mut places = _mm512_maskz_compress_epi8(word, load(table!(u8; 64, |bit| bit)));
        while count < end {
            store_some(
                &mut rows[count..],
                _mm512_add_epi32(first, _mm512_cvtepu8_epi32(_mm512_castsi512_si128(places))),
            );
            places = _mm512_alignr_epi32::<4>(places, places);
            count += LANES;
        }
        count = end;
    }
    count
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
pub fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings) {
    /// Each weight is loaded once for this many halves of a word.
    const HALVES: usize = 8;
    let base = _mm512_set1_ps((1.0 + input.norm.base) / Estimate::WHOLE_SHARE);
    let slope = _mm512_set1_ps(input.norm.slope / Estimate::WHOLE_SHARE);
    let share_of =
        |lengths| _mm512_cvttps_epi32(_mm512_rcp14_ps(_mm512_fmadd_ps(slope, _mm512_cvtepi32_ps(lengths), base)));
    let narrow =
        |[low, high]: [__m512i; 2]| _mm512_permutex2var_epi16(low, load(table!(u16; 32, |lane| 2 * lane)), high);
    let (shift, least) = (_mm512_set1_epi32(input.shift as i32), _mm512_set1_epi16(input.least as i16));
    let interleaved = load(table!(u16; 32, |lane| lane / 2 + lane % 2 * 16));
    let wanted = 2 * input.words.start..2 * input.words.end;
    let groups = bytemuck::cast_slice_mut::<_, u32>(rows).as_chunks_mut::<HALVES>().0;
    for (group, open) in groups.iter_mut().enumerate().filter(|(_, open)| **open != [0; HALVES]) {
        input.lengths.prefetch(WINDOW + group * HALVES * 32, HALVES * 32);
        let [mut single, mut repeated] = [[_mm512_setzero_si512(); HALVES]; 2];
        let add = |sums: &mut [__m512i; HALVES], bits: &WindowBits, weight: u16| {
            let masks = &bytemuck::cast_slice::<_, u32>(bits).as_chunks::<HALVES>().0[group];
            for (sum, &mask) in sums.iter_mut().zip(masks) {
                *sum = _mm512_mask_add_epi16(*sum, mask, *sum, _mm512_set1_epi16(weight as i16));
            }
        };
        for bitmaps in input.bitmaps {
            add(&mut single, &bitmaps.single, bitmaps.weight);
            add(&mut repeated, &bitmaps.repeated, bitmaps.bound);
        }
        for part in (0..HALVES).filter(|part| wanted.contains(&(group * HALVES + part))) {
            let first = (group * HALVES + part) * 32;
            let [low, high] = load_lengths(input.lengths, first);
            let share = narrow([share_of(low), share_of(high)]);
            let known = |at: usize| _mm512_srlv_epi32(load(&input.scores[at..]), shift);
            let known = _mm512_add_epi16(narrow([known(first), known(first + LANES)]), repeated[part]);
            let ceiling = _mm512_add_epi16(known, _mm512_mulhi_epu16(single[part], share));
            open[part] &= _mm512_cmpge_epu16_mask(ceiling, least);
            let stored = &mut ceilings.0[first..first + 32];
            // SAFETY: the slice has the 64 bytes, and the store needs no alignment.
            unsafe { _mm512_storeu_si512(stored.as_mut_ptr().cast(), _mm512_permutexvar_epi16(interleaved, ceiling)) }
        }
    }
}

/// The lengths of 32 rows.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
#[inline]
fn load_lengths(lengths: Lengths, row: usize) -> [__m512i; 2] {
    if lengths.is_wide() {
        return [load(&lengths.bytes()[row * 4..]), load(&lengths.bytes()[row * 4 + 64..])];
    }
    let both = load(&lengths.bytes()[row * 2..]);
    [_mm512_cvtepu16_epi32(_mm512_castsi512_si256(both)), _mm512_cvtepu16_epi32(_mm512_extracti64x4_epi64::<1>(both))]
}
