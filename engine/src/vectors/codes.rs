//! A row's two codes, and where they lie in its list.
//!
//! Let `r` be the row's offset from its centroid `c`, `q` the query, and `s` a code as a vector of odd numbers. The
//! row's key is `|q - c|² + |r|² + bias - 2 r·(q - c)`, and `r·v` is close to `s·v |r|² / s·r`. So the key is about
//! `|q - c|² + offset - scale s·q`, for two numbers that are stored with the code. The error of that has a standard
//! deviation of about [`ERROR`] times `scale |q - c|`.

use std::ops::Range;

use super::lanes::{round, squared_norm, step_for, sum_of};
use crate::simd::{BLOCK, BlockLine};

/// What rounding leaves of a dimension, in the units of a code. It happens to be the same for both codes.
pub(super) const ERROR: f32 = 0.6;

/// The parts of a list: blocks of sign codes, then the rows' numbers, then their fine codes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub width: usize,
    pub rows: usize,
}

impl Layout {
    pub fn blocks(self) -> Range<usize> {
        0..self.rows.div_ceil(BLOCK) * self.block_bytes()
    }

    pub fn row_numbers(self) -> Range<usize> {
        self.blocks().end..self.blocks().end + self.rows * size_of::<u32>()
    }

    /// A fine code's scale and offset, and its 4 bits for each dimension.
    pub fn fine(self, place: usize) -> Range<usize> {
        let (start, size) = (self.row_numbers().end, 8 + self.width / 2);
        start + place * size..start + (place + 1) * size
    }

    /// With the padding that keeps the next list aligned.
    pub fn bytes(self) -> usize {
        self.fine(self.rows).start.next_multiple_of(64)
    }

    /// Where each piece of what [`Encoder::encode`] gives for a row goes, in order.
    pub fn pieces(self, place: usize) -> impl Iterator<Item = Range<usize>> {
        let block = place / BLOCK * self.block_bytes();
        let signs = (0..self.width / 64).map(move |line| block + line * size_of::<BlockLine>() + place % BLOCK * 8);
        let number = self.row_numbers().start + place * 4;
        let rest = [self.sign_factor(place, 0), self.sign_factor(place, 1), number..number + 4, self.fine(place)];
        signs.map(|start| start..start + 8).chain(rest)
    }

    fn sign_factor(self, place: usize, which: usize) -> Range<usize> {
        let line = (place / BLOCK + 1) * self.block_bytes() - size_of::<BlockLine>();
        let start = line + (which * BLOCK + place % BLOCK) * 4;
        start..start + 4
    }

    fn block_bytes(self) -> usize {
        (self.width / 64 + 1) * size_of::<BlockLine>()
    }
}

/// Works out rows' codes. A thread needs one of its own.
pub(super) struct Encoder {
    levels: Vec<f32>,
}

impl Encoder {
    pub fn new(width: usize) -> Self {
        Self { levels: vec![0.0; width] }
    }

    /// The bytes that [`encode`](Self::encode) adds.
    pub fn bytes(width: usize) -> usize {
        width / 8 + 20 + width / 2
    }

    /// Adds to `out` all that a list holds of a row, as [`Layout::pieces`] orders it. `point` becomes the row's offset
    /// from its centroid, whose length squared is returned.
    #[inline(always)]
    pub fn encode(&mut self, row: u32, point: &mut [f32], bias: f32, centroid: &[f32], out: &mut Vec<u8>) -> f32 {
        point.iter_mut().zip(centroid).for_each(|(value, own)| *value -= own);
        let squared = squared_norm(point);
        for values in point.as_chunks::<32>().0 {
            let signs = (0..32).fold(0u32, |signs, bit| signs | u32::from(values[bit] > 0.0) << bit);
            out.extend(signs.to_le_bytes());
        }
        self.levels.iter_mut().zip(&*point).for_each(|(level, &value)| *level = if value > 0.0 { 1.0 } else { -1.0 });
        out.extend(self.factors(point, squared, bias, centroid));
        out.extend(row.to_le_bytes());

        let inverse = step_for(point, 7.999).recip();
        let nibble = |value: f32| round(value * inverse + 7.5) & 15;
        self.levels.iter_mut().zip(&*point).for_each(|(level, &value)| *level = (2 * nibble(value) - 15) as f32);
        out.extend(self.factors(point, squared, bias, centroid));
        let ((low, high), start) = (point.split_at(point.len() / 2), out.len());
        out.resize(start + low.len(), 0);
        for ((byte, &low), &high) in out[start..].iter_mut().zip(low).zip(high) {
            *byte = (nibble(low) | nibble(high) << 4) as u8;
        }
        squared
    }

    /// The scale and the offset of the code that `levels` holds.
    #[inline(always)]
    fn factors(&self, residual: &[f32], squared: f32, bias: f32, centroid: &[f32]) -> [u8; 8] {
        let along = sum_of(&self.levels, residual, |level, value| level * value);
        let scale = if along > 0.0 { 2.0 * squared / along } else { 0.0 };
        let offset = squared + bias + scale * sum_of(&self.levels, centroid, |level, value| level * value);
        bytemuck::cast([scale, offset])
    }
}
