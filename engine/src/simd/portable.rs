//! The kernels in safe Rust: the path of other processors, and the oracle of the SIMD forms.

use super::{Ceilings, Estimate, Lengths, WINDOW, WindowBits};
use crate::bits::{bits_at, read_packed};
use crate::row_set::set_bits;
use crate::scoring::TermScorer;

pub fn unpack(packed: &[u8], width: u8, values: &mut [u32]) {
    for (index, value) in values.iter_mut().enumerate() {
        *value = read_packed(packed, width, index);
    }
}

pub fn gaps_to_rows(first: u32, values: &mut [u32]) {
    let mut next = first;
    for value in values {
        *value = next.wrapping_add(*value);
        next = value.wrapping_add(1);
    }
}

pub fn expand_tfs(flags: &[u8], extras: &[u32], tfs: &mut [u32]) {
    let mut used = 0;
    for (index, tf) in tfs.iter_mut().enumerate() {
        let repeated = u32::from(flags[index / 8] >> (index % 8) & 1);
        *tf = (extras[used].wrapping_add(1) * repeated).wrapping_add(1);
        used += repeated as usize;
    }
}

pub fn score(scorer: &TermScorer, lengths: Lengths, rows: &[u32], tfs: &mut [u32]) {
    for (&row, tf) in rows.iter().zip(tfs) {
        *tf = scorer.score(*tf, lengths.get(row.min(lengths.last_row())));
    }
}

pub fn deposit(flags: &[u8], rows: &WindowBits, dealt: &mut WindowBits) {
    let mut used = 0;
    for (&word, dealt) in rows.iter().zip(dealt) {
        let source = bits_at(flags, used);
        *dealt = set_bits(word).enumerate().map(|(index, bit)| (source >> index & 1) << bit).sum();
        used += word.count_ones() as usize;
    }
}

pub fn keep_at_least(scores: &[u32; WINDOW], threshold: u32, rows: &mut WindowBits) {
    for (word, scores) in rows.iter_mut().zip(scores.as_chunks::<64>().0) {
        *word &= scores.iter().enumerate().map(|(bit, &score)| u64::from(score >= threshold) << bit).sum::<u64>();
    }
}

pub fn mark_at_least(sums: &[u16; WINDOW], least: u16, rows: &mut WindowBits) {
    for (word, sums) in rows.iter_mut().zip(sums.as_chunks::<64>().0) {
        *word = sums.iter().enumerate().map(|(bit, &sum)| u64::from(sum >= least) << bit).sum();
    }
}

#[inline(always)]
pub fn list_rows(bits: &WindowBits, base: u32, rows: &mut [u32]) -> usize {
    /// Writing this many at a time, wanted or not, saves a mispredicted branch a word.
    const STRIDE: usize = 4;
    let mut count = 0;
    let filled = bits.iter().enumerate().fold(0, |all, (index, &word)| all | u64::from(word != 0) << index);
    for index in set_bits(filled) {
        let mut word = bits[index as usize % bits.len()];
        let end = count + word.count_ones() as usize;
        while count < end {
            for row in &mut rows[count..count + STRIDE] {
                *row = base + index * 64 + word.trailing_zeros();
                word &= word.wrapping_sub(1);
            }
            count += STRIDE;
        }
        count = end;
    }
    count
}

pub fn estimate(input: &Estimate, rows: &mut WindowBits, ceilings: &mut Ceilings) {
    for word in input.words.clone() {
        let (mut single, mut repeated) = ([0u16; 64], [0u16; 64]);
        for bitmaps in input.bitmaps {
            add_where_set(&mut single, bitmaps.single[word], bitmaps.weight);
            add_where_set(&mut repeated, bitmaps.repeated[word], bitmaps.bound);
        }
        for bit in set_bits(rows[word]).map(|bit| bit as usize) {
            let row = (word * 64 + bit) as u32;
            let share = (input.norm.saturation(1, input.lengths.get(row)) * Estimate::WHOLE_SHARE) as u32;
            let steps = ((u32::from(single[bit]) * share) >> 16) + (input.scores[row as usize] >> input.shift);
            ceilings[row] = steps as u16 + repeated[bit];
            rows[word] &= !(u64::from(ceilings[row] < input.least) << bit);
        }
    }
}

/// Written lane by lane so that compilers vectorise it.
fn add_where_set(sums: &mut [u16; 64], bits: u64, weight: u16) {
    for (quarter, sums) in sums.as_chunks_mut::<16>().0.iter_mut().enumerate() {
        let bits = (bits >> (quarter * 16)) as u16;
        for (lane, sum) in sums.iter_mut().enumerate() {
            *sum += if bits & 1 << lane != 0 { weight } else { 0 };
        }
    }
}
