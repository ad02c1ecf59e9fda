//! The kernels with NEON.

use std::arch::aarch64::*;

use super::unpacking::UNPACKING;
use super::{Ceilings, Estimate, GROUP, Lengths, WINDOW, WindowBits, portable};
use crate::scoring::TermScorer;

/// For each four flags: the bytes that put the next extras in the lanes whose flags are set, and zero in the others.
static EXPANDING: [[u8; 16]; 16] = {
    let mut table = [[0xff; 16]; 16];
    let mut entry = 0usize;
    while entry < 256 {
        let (flags, byte) = (entry / 16, entry % 16);
        if flags >> (byte / 4) & 1 == 1 {
            table[flags][byte] = 4 * (flags & ((1 << (byte / 4)) - 1)).count_ones() as u8 + byte as u8 % 4;
        }
        entry += 1;
    }
    table
};

/// Each lane's own bit.
const LANE_BITS: [u16; 8] = [1, 2, 4, 8, 16, 32, 64, 128];

/// The first 16 bytes of `values`.
#[target_feature(enable = "neon")]
#[inline]
fn load<T: bytemuck::Pod>(values: &[T]) -> uint8x16_t {
    let bytes = &bytemuck::cast_slice::<T, u8>(values)[..16];
    // SAFETY: the slice has the 16 bytes.
    unsafe { vld1q_u8(bytes.as_ptr()) }
}

#[target_feature(enable = "neon")]
#[inline]
fn load_u32<T: bytemuck::Pod>(values: &[T]) -> uint32x4_t {
    vreinterpretq_u32_u8(load(values))
}

#[target_feature(enable = "neon")]
#[inline]
fn load_u16<T: bytemuck::Pod>(values: &[T]) -> uint16x8_t {
    vreinterpretq_u16_u8(load(values))
}

#[target_feature(enable = "neon")]
#[inline]
fn store(values: &mut [u32; 4], lanes: uint32x4_t) {
    // SAFETY: the array has the four numbers.
    unsafe { vst1q_u32(values.as_mut_ptr(), lanes) }
}

/// One bit for each lane of a comparison.
#[target_feature(enable = "neon")]
#[inline]
fn to_bits(passed: uint16x8_t) -> u8 {
    vaddvq_u16(vandq_u16(passed, load_u16(&LANE_BITS))) as u8
}

#[target_feature(enable = "neon")]
#[inline]
fn narrow(low: uint32x4_t, high: uint32x4_t) -> uint16x8_t {
    vmovn_high_u32(vmovn_u32(low), high)
}

#[target_feature(enable = "neon")]
pub fn unpack(packed: &[u8], width: u8, values: &mut [u32]) {
    let Some((bytes, shifts)) = UNPACKING.get(usize::from(width)) else {
        return portable::unpack(packed, width, values);
    };
    let (mask, width) = (vdupq_n_u32((1 << width) - 1), usize::from(width));
    for (index, four) in values.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let half = index % 2;
        let spread = vqtbl1q_u8(load(&packed[index / 2 * width + half * (width / 2)..]), load(&bytes[16 * half..]));
        let down = vnegq_s32(vreinterpretq_s32_u8(load(&shifts[4 * half..])));
        store(four, vandq_u32(vshlq_u32(vreinterpretq_u32_u8(spread), down), mask));
    }
}

#[target_feature(enable = "neon")]
pub fn gaps_to_rows(first: u32, values: &mut [u32]) {
    let (zero, mut carry) = (vdupq_n_u32(0), vaddq_u32(vdupq_n_u32(first), load_u32(&[0u32, 1, 2, 3])));
    for four in values.as_chunks_mut::<4>().0 {
        let mut sums = load_u32(four);
        sums = vaddq_u32(sums, vextq_u32::<3>(zero, sums));
        sums = vaddq_u32(sums, vextq_u32::<2>(zero, sums));
        store(four, vaddq_u32(sums, carry));
        carry = vaddq_u32(carry, vaddq_u32(vdupq_laneq_u32::<3>(sums), vdupq_n_u32(4)));
    }
}

#[target_feature(enable = "neon")]
pub fn expand_tfs(flags: &[u8], extras: &[u32], tfs: &mut [u32]) {
    let (one, mut used) = (vdupq_n_u32(1), 0);
    for (index, four) in tfs.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let flags = flags[index / 2] >> (index % 2 * 4) & 15;
        let beyond_one = vreinterpretq_u8_u32(vaddq_u32(load_u32(&extras[used..]), one));
        store(four, vaddq_u32(vreinterpretq_u32_u8(vqtbl1q_u8(beyond_one, load(&EXPANDING[usize::from(flags)]))), one));
        used += flags.count_ones() as usize;
    }
}

#[target_feature(enable = "neon")]
pub fn score(scorer: &TermScorer, lengths: Lengths, rows: &[u32], tfs: &mut [u32]) {
    let to_float = |numbers| vcvtq_f32_s32(vreinterpretq_s32_u32(numbers));
    for (rows, four) in rows.as_chunks::<4>().0.iter().zip(tfs.as_chunks_mut::<4>().0) {
        let length = to_float(load_u32(&rows.map(|row| lengths.get(row.min(lengths.last_row())))));
        let tf = to_float(load_u32(four));
        // A fused multiply and add would round otherwise than the other forms do.
        let norm = vaddq_f32(vdupq_n_f32(scorer.norm.base), vmulq_n_f32(length, scorer.norm.slope));
        let score = vmulq_n_f32(vdivq_f32(tf, vaddq_f32(tf, norm)), scorer.units);
        let rounded = vmaxq_s32(vcvtq_s32_f32(vaddq_f32(score, vdupq_n_f32(0.5))), vdupq_n_s32(1));
        store(four, vreinterpretq_u32_s32(rounded));
    }
}

/// NEON has no instruction for this.
#[target_feature(enable = "neon")]
pub fn deposit(flags: &[u8], rows: &WindowBits, dealt: &mut WindowBits) {
    portable::deposit(flags, rows, dealt);
}

/// Nor for this.
#[target_feature(enable = "neon")]
pub fn list_rows(bits: &WindowBits, base: u32, rows: &mut [u32]) -> usize {
    portable::list_rows(bits, base, rows)
}

#[target_feature(enable = "neon")]
pub fn keep_at_least(scores: &[u32; WINDOW], threshold: u32, rows: &mut WindowBits) {
    let pass = |scores: &[u32]| vcgeq_u32(load_u32(scores), vdupq_n_u32(threshold));
    for (byte, scores) in bytemuck::bytes_of_mut(rows).iter_mut().zip(scores.as_chunks::<GROUP>().0) {
        *byte &= to_bits(narrow(pass(scores), pass(&scores[4..])));
    }
}

#[target_feature(enable = "neon")]
pub fn mark_at_least(sums: &[u16; WINDOW], least: u16, rows: &mut WindowBits) {
    for (byte, sums) in bytemuck::bytes_of_mut(rows).iter_mut().zip(sums.as_chunks::<GROUP>().0) {
        *byte = to_bits(vcgeq_u16(load_u16(sums), vdupq_n_u16(least)));
    }
}

#[target_feature(enable = "neon")]
pub fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings) {
    let (base, down) = (vdupq_n_f32(1.0 + input.norm.base), vdupq_n_s32(-(input.shift as i32)));
    let add = |sums: &mut [uint16x8_t; 8], bits: u64, weight: u16| {
        for (sum, byte) in sums.iter_mut().zip(bits.to_le_bytes()) {
            let held = vtstq_u16(vdupq_n_u16(byte.into()), load_u16(&LANE_BITS));
            *sum = vaddq_u16(*sum, vandq_u16(held, vdupq_n_u16(weight)));
        }
    };
    // What four rows score in steps, but for the terms that they repeat.
    let steps = |row: usize, single: uint16x4_t| {
        let norm = vfmaq_n_f32(base, vcvtq_f32_u32(load_lengths(input.lengths, row)), input.norm.slope);
        let share = vcvtq_u32_f32(vdivq_f32(vdupq_n_f32(Estimate::WHOLE_SHARE), norm));
        vsraq_n_u32::<16>(vshlq_u32(load_u32(&input.scores[row..]), down), vmulq_u32(vmovl_u16(single), share))
    };
    for word in input.words.clone() {
        if rows[word] == 0 {
            continue;
        }
        let [mut single, mut repeated] = [[vdupq_n_u16(0); 8]; 2];
        for bitmaps in input.bitmaps {
            add(&mut single, bitmaps.single[word], bitmaps.weight);
            add(&mut repeated, bitmaps.repeated[word], bitmaps.bound);
        }
        let all: [uint16x8_t; 8] = std::array::from_fn(|part| {
            let (row, single) = (word * 64 + part * GROUP, single[part]);
            vaddq_u16(narrow(steps(row, vget_low_u16(single)), steps(row + 4, vget_high_u16(single))), repeated[part])
        });
        rows[word] &= u64::from_le_bytes(all.map(|eight| to_bits(vcgeq_u16(eight, vdupq_n_u16(input.least)))));
        for (stored, part) in ceilings.0[word * 64..].as_chunks_mut::<16>().0.iter_mut().zip([0, 1, 4, 5]) {
            // SAFETY: the array has the 16 numbers. Interleaving them gives the order of `Ceilings`.
            unsafe { vst2q_u16(stored.as_mut_ptr(), uint16x8x2_t(all[part], all[part + 2])) }
        }
    }
}

/// The lengths of four rows.
#[target_feature(enable = "neon")]
#[inline]
fn load_lengths(lengths: Lengths, row: usize) -> uint32x4_t {
    if lengths.is_wide() {
        return load_u32(&lengths.bytes()[row * 4..]);
    }
    vmovl_u16(vcreate_u16(crate::bits::word_at(lengths.bytes(), row * 2)))
}
