//! Variable-length integers, and streams of fixed-width integers.
//!
//! The `bitpacking` crate packs only whole blocks, interleaved. These streams have any length, and one number
//! can be read without unpacking its neighbours.

use std::hint::select_unpredictable;
use std::ops::Range;

pub fn write_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Reads a varint off the front of `bytes`.
#[inline]
pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = take_byte(bytes)?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

#[inline]
pub fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    take_varint(bytes)?.try_into().ok()
}

#[inline]
pub fn take_byte(bytes: &mut &[u8]) -> Option<u8> {
    bytes.split_off_first().copied()
}

/// The bits needed for `value`.
#[inline]
pub fn width_of(value: u32) -> u8 {
    (u32::BITS - value.leading_zeros()) as u8
}

#[inline]
pub fn packed_len(count: usize, width: u8) -> usize {
    (count * usize::from(width)).div_ceil(8)
}

/// Appends the low `width` bits of each value, padding the last byte with zeros.
pub fn pack(out: &mut Vec<u8>, values: impl IntoIterator<Item = u32>, width: u8) {
    let (mask, mut pending, mut filled) = ((1u64 << width) - 1, 0u64, 0);
    for value in values {
        pending |= (u64::from(value) & mask) << filled;
        filled += width;
        if filled >= 32 {
            out.extend_from_slice(&(pending as u32).to_le_bytes());
            pending >>= 32;
            filled -= 32;
        }
    }
    out.extend_from_slice(&pending.to_le_bytes()[..usize::from(filled.div_ceil(8))]);
}

/// The eight bytes from `byte` on.
#[inline(always)]
pub fn word_at(bytes: &[u8], byte: usize) -> u64 {
    bytemuck::pod_read_unaligned(&bytes[byte..byte + 8])
}

/// The `index`-th number of a stream that eight spare bytes follow.
#[inline(always)]
pub fn read_packed(packed: &[u8], width: u8, index: usize) -> u32 {
    let bit = index * usize::from(width);
    (word_at(packed, bit / 8) >> (bit % 8) & ((1 << width) - 1)) as u32
}

/// For each width: how many whole numbers any read of eight bytes gives, and the lowest bit of each.
const WORDS: [(usize, u64); 33] = {
    let (mut table, mut width) = ([(usize::MAX, 0); 33], 1);
    while width <= 32 {
        table[width] = (56 / width, ((1 << (56 / width * width)) - 1) / ((1 << width) - 1));
        width += 1;
    }
    table
};

/// Whether `value` is among some ascending numbers of such a stream, of which there is at least one.
#[inline(always)]
pub fn holds_packed(packed: &[u8], width: u8, indexes: Range<usize>, value: u64) -> bool {
    let (in_word, lowest_bits) = WORDS[usize::from(width)];
    let (mut first, mut count) = (indexes.start, indexes.len());
    while count > in_word {
        let half = count / 2;
        let is_later = u64::from(read_packed(packed, width, first + half)) <= value;
        (first, count) = (select_unpredictable(is_later, first + half, first), count - half);
    }
    let (width, fits) = (usize::from(width), value >> width == 0);
    if width == 0 {
        return fits;
    }
    let differences = word_at(packed, first * width / 8) >> (first * width % 8) ^ lowest_bits.wrapping_mul(value);
    // Taking 1 from each number borrows from its top bit only if it is 0, or if one below it is.
    let zeros = differences.wrapping_sub(lowest_bits) & !differences & lowest_bits << (width - 1);
    fits & (below(zeros, count * width) != 0)
}

/// The sum of some numbers of such a stream, none of them unpacked: each of their bits is counted in a word at a time.
#[inline(always)]
pub fn sum_packed(packed: &[u8], width: u8, indexes: Range<usize>) -> usize {
    let (width, mut next, mut sum) = (usize::from(width), indexes.start, 0);
    let (in_word, lowest_bits) = WORDS[width];
    while next < indexes.end {
        let (count, bit) = (in_word.min(indexes.end - next), next * width);
        let word = below(word_at(packed, bit / 8) >> (bit % 8), count * width);
        sum += (0..width).map(|place| ((word >> place & lowest_bits).count_ones() as usize) << place).sum::<usize>();
        next += count;
    }
    sum
}

/// The 64 bits from `bit` on, of a stream that nine spare bytes follow.
#[inline(always)]
pub fn bits_at(bytes: &[u8], bit: usize) -> u64 {
    let nine = &bytes[bit / 8..bit / 8 + 9];
    word_at(nine, 0) >> (bit % 8) | word_at(nine, 1) << (8 - bit % 8)
}

/// The bits of `word` below `bit`, which is less than 64.
#[inline(always)]
pub fn below(word: u64, bit: usize) -> u64 {
    word & ((1 << bit) - 1)
}
