//! The kernels with AVX2 and BMI2.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_ref, pod_read_unaligned};

use super::unpacking::UNPACKING;
use super::{Ceilings, Estimate, GROUP, Lengths, WINDOW, WindowBits, portable};
use crate::bits::bits_at;
use crate::scoring::TermScorer;

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// For each byte of flags: the rank of each set bit, and -1 for each clear one.
static RANKS: [[i8; GROUP]; 256] = {
    let mut table = [[-1; GROUP]; 256];
    let mut entry = 0usize;
    while entry < 256 * GROUP {
        let (flags, bit) = (entry / GROUP, entry % GROUP);
        if flags >> bit & 1 == 1 {
            table[flags][bit] = (flags & ((1 << bit) - 1)).count_ones() as i8;
        }
        entry += 1;
    }
    table
};

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn unpack(packed: &[u8], width: u8, values: &mut [u32]) {
    let Some(&(bytes, shifts)) = UNPACKING.get(usize::from(width)) else {
        return portable::unpack(packed, width, values);
    };
    let mask = _mm256_set1_epi32((1 << width) - 1);
    let width = usize::from(width);
    for (index, group) in values.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let source = &packed[index * width..][..32];
        let halves =
            _mm256_set_m128i(pod_read_unaligned(&source[width / 2..][..16]), pod_read_unaligned(&source[..16]));
        let spread = _mm256_srlv_epi32(_mm256_shuffle_epi8(halves, cast(bytes)), cast(shifts));
        *group = cast(_mm256_and_si256(spread, mask));
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn gaps_to_rows(first: u32, values: &mut [u32]) {
    let mut carry = _mm256_add_epi32(_mm256_set1_epi32(first as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    for group in values.as_chunks_mut::<GROUP>().0 {
        let mut sums: __m256i = cast(*group);
        sums = _mm256_add_epi32(sums, _mm256_slli_si256::<4>(sums));
        sums = _mm256_add_epi32(sums, _mm256_slli_si256::<8>(sums));
        let halves = _mm256_shuffle_epi32::<0xff>(sums);
        sums = _mm256_add_epi32(sums, _mm256_permute2x128_si256::<0x08>(halves, halves));
        *group = cast(_mm256_add_epi32(sums, carry));
        let total = _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7));
        carry = _mm256_add_epi32(carry, _mm256_add_epi32(total, _mm256_set1_epi32(GROUP as i32)));
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn expand_tfs(flags: &[u8], extras: &[u32], tfs: &mut [u32]) {
    let (one, mut used) = (_mm256_set1_epi32(1), 0);
    for (&flags, group) in flags.iter().zip(tfs.as_chunks_mut::<GROUP>().0) {
        let ranks = _mm256_cvtepi8_epi32(_mm_cvtsi64_si128(cast(RANKS[usize::from(flags)])));
        let next: __m256i = pod_read_unaligned(bytemuck::cast_slice(&extras[used..used + GROUP]));
        let beyond_one = _mm256_add_epi32(_mm256_permutevar8x32_epi32(next, ranks), one);
        *group = cast(_mm256_add_epi32(_mm256_andnot_si256(_mm256_srai_epi32::<31>(ranks), beyond_one), one));
        used += flags.count_ones() as usize;
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn score(scorer: &TermScorer, lengths: Lengths, rows: &[u32], tfs: &mut [u32]) {
    let (base, slope) = (_mm256_set1_ps(scorer.norm.base), _mm256_set1_ps(scorer.norm.slope));
    let units = _mm256_set1_ps(scorer.units);
    for (rows, group) in rows.as_chunks::<GROUP>().0.iter().zip(tfs.as_chunks_mut::<GROUP>().0) {
        let length = gather_lengths(lengths, rows);
        let tf = _mm256_cvtepi32_ps(cast(*group));
        let norm = _mm256_add_ps(base, _mm256_mul_ps(slope, _mm256_cvtepi32_ps(length)));
        let score = _mm256_mul_ps(units, _mm256_div_ps(tf, _mm256_add_ps(tf, norm)));
        let rounded = _mm256_cvttps_epi32(_mm256_add_ps(score, _mm256_set1_ps(0.5)));
        *group = cast(_mm256_max_epi32(rounded, _mm256_set1_epi32(1)));
    }
}

/// Eight plain loads, which AMD processors do several times faster than one gather instruction.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[inline]
fn gather_lengths(lengths: Lengths, rows: &[u32; GROUP]) -> __m256i {
    let rows: [u32; GROUP] = cast(_mm256_min_epu32(cast(*rows), _mm256_set1_epi32(lengths.last_row() as i32)));
    if lengths.is_wide() {
        return cast(rows.map(|row| lengths.get(row)));
    }
    // Keeps the rows in memory, from where they load faster than they could be extracted from a register.
    let rows = std::hint::black_box(&rows);
    let table = lengths.bytes().as_ptr().cast::<u16>();
    // SAFETY: the rows are clamped to `last_row`, whose length is within the bytes.
    let narrow: [u16; GROUP] = std::array::from_fn(|at| unsafe { table.add(rows[at] as usize).read_unaligned() });
    _mm256_cvtepu16_epi32(cast(narrow))
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn deposit(flags: &[u8], rows: &WindowBits, dealt: &mut WindowBits) {
    let mut used = 0;
    for (&word, dealt) in rows.iter().zip(dealt) {
        *dealt = _pdep_u64(bits_at(flags, used), word);
        used += word.count_ones() as usize;
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn keep_at_least(scores: &[u32; WINDOW], threshold: u32, rows: &mut WindowBits) {
    let below = _mm256_set1_epi32(threshold.min(i32::MAX as u32) as i32 - 1);
    for (word, scores) in rows.iter_mut().zip(scores.as_chunks::<64>().0) {
        let groups: [__m256i; 8] = cast(*scores);
        let pass = |group: usize| _mm256_cmpgt_epi32(groups[group], below);
        let (low, high) = ([pass(0), pass(1), pass(2), pass(3)], [pass(4), pass(5), pass(6), pass(7)]);
        *word &= to_bits(low) | to_bits(high) << 32;
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn mark_at_least(sums: &[u16; WINDOW], least: u16, rows: &mut WindowBits) {
    let least = _mm256_set1_epi16(least as i16);
    for (word, sums) in rows.iter_mut().zip(sums.as_chunks::<64>().0) {
        let sums: [__m256i; 4] = cast(*sums);
        let pass = |part: usize| _mm256_cmpeq_epi16(_mm256_max_epu16(sums[part], least), sums[part]);
        let bits = |a, b| _mm256_movemask_epi8(_mm256_permute4x64_epi64::<0xd8>(_mm256_packs_epi16(a, b))) as u32;
        *word = u64::from(bits(pass(0), pass(1))) | u64::from(bits(pass(2), pass(3))) << 32;
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn list_rows(bits: &WindowBits, base: u32, rows: &mut [u32]) -> usize {
    portable::list_rows(bits, base, rows)
}

/// One bit for each lane of four comparisons.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[inline]
fn to_bits([a, b, c, d]: [__m256i; 4]) -> u64 {
    let bytes = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
    let ordered = _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    u64::from(_mm256_movemask_epi8(ordered) as u32)
}

/// Sums of weights for 32 rows, in 16-bit lanes. Broadcasting 32 bits needs no shuffle, and leaves the rows
/// in the order of [`Ceilings`].
#[derive(Clone, Copy)]
struct Sums([__m256i; 2]);

impl Sums {
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    #[inline]
    fn add(&mut self, bits: u32, weight: __m256i) {
        const PICKS: [[u32; GROUP]; 2] = [
            [0x1_0001, 0x2_0002, 0x4_0004, 0x8_0008, 0x10_0010, 0x20_0020, 0x40_0040, 0x80_0080],
            [0x100_0100, 0x200_0200, 0x400_0400, 0x800_0800, 0x1000_1000, 0x2000_2000, 0x4000_4000, 0x8000_8000],
        ];
        let bits = _mm256_set1_epi32(bits as i32);
        for (sum, pick) in self.0.iter_mut().zip(PICKS) {
            *sum = _mm256_add_epi16(*sum, _mm256_sign_epi16(weight, _mm256_and_si256(bits, cast(pick))));
        }
    }

    /// Lanes that picked bit 15 have summed their weights negated.
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    #[inline]
    fn finish(self) -> [__m256i; 2] {
        let signs = _mm256_setr_epi16(1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1);
        [self.0[0], _mm256_sign_epi16(self.0[1], signs)]
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings) {
    let base = _mm256_set1_ps((1.0 + input.norm.base) / Estimate::WHOLE_SHARE);
    let slope = _mm256_set1_ps(input.norm.slope / Estimate::WHOLE_SHARE);
    let share_of = |lengths| {
        _mm256_cvttps_epi32(_mm256_rcp_ps(_mm256_add_ps(base, _mm256_mul_ps(slope, _mm256_cvtepi32_ps(lengths)))))
    };
    let (down, up) = (_mm256_set1_epi32(input.shift as i32), _mm256_set1_epi32(16 - input.shift as i32));
    let least = _mm256_set1_epi16(input.least as i16);
    let (scores, ceilings) = (input.scores.as_chunks::<32>().0, ceilings.0.as_chunks_mut::<16>().0);
    for word in input.words.start..input.words.end.min(rows.len()) {
        if rows[word] == 0 {
            continue;
        }
        input.lengths.prefetch(WINDOW + word * 64, 64);
        let mut single = [Sums([_mm256_setzero_si256(); 2]); 2];
        let mut repeated = single;
        for bitmaps in input.bitmaps {
            let (weight, bound) = (_mm256_set1_epi16(bitmaps.weight as i16), _mm256_set1_epi16(bitmaps.bound as i16));
            for half in 0..2 {
                single[half].add(cast_ref::<u64, [u32; 2]>(&bitmaps.single[word])[half], weight);
                repeated[half].add(cast_ref::<u64, [u32; 2]>(&bitmaps.repeated[word])[half], bound);
            }
        }
        let mut passed = 0;
        for half in 0..2 {
            let (single, repeated) = (single[half].finish(), repeated[half].finish());
            let lengths = load_lengths(input.lengths, word * 64 + half * 32);
            let scores: [__m256i; 4] = cast(scores[word * 2 + half]);
            let mut pass = [_mm256_setzero_si256(); 2];
            for part in 0..2 {
                let share =
                    _mm256_or_si256(share_of(lengths[part]), _mm256_slli_epi32::<16>(share_of(lengths[part + 2])));
                let (low, high) = (_mm256_srlv_epi32(scores[part], down), _mm256_sllv_epi32(scores[part + 2], up));
                let known = _mm256_add_epi16(_mm256_blend_epi16::<0xaa>(low, high), repeated[part]);
                let ceiling = _mm256_add_epi16(known, _mm256_mulhi_epu16(single[part], share));
                ceilings[word * 4 + half * 2 + part] = cast(ceiling);
                pass[part] = _mm256_cmpeq_epi16(_mm256_max_epu16(ceiling, least), ceiling);
            }
            passed |= interleaved_to_bits(pass) << (half * 32);
        }
        rows[word] &= passed;
    }
}

/// One bit for each of 32 rows, from comparisons in the order of [`Ceilings`].
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[inline]
fn interleaved_to_bits([first, second]: [__m256i; 2]) -> u64 {
    const EVEN_THEN_ODD: [u8; 16] = [0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15];
    let fours = _mm256_shuffle_epi8(_mm256_packs_epi16(first, second), cast([EVEN_THEN_ODD; 2]));
    let ordered = _mm256_permutevar8x32_epi32(fours, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    u64::from(_mm256_movemask_epi8(ordered) as u32)
}

/// The lengths of 32 rows.
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[inline]
fn load_lengths(lengths: Lengths, row: usize) -> [__m256i; 4] {
    if lengths.is_wide() {
        return pod_read_unaligned(&lengths.bytes()[row * 4..][..128]);
    }
    let [a, b, c, d]: [__m128i; 4] = pod_read_unaligned(&lengths.bytes()[row * 2..][..64]);
    [_mm256_cvtepu16_epi32(a), _mm256_cvtepu16_epi32(b), _mm256_cvtepu16_epi32(c), _mm256_cvtepu16_epi32(d)]
}
