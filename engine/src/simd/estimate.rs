//! The input and output of [`estimate`](super::estimate), which bounds scores in 16 bits.
//!
//! It counts in steps of `1 << shift` score units. A term held once scores its weight times a share that depends
//! only on the row's length. A term held more often scores no more than its bound in the window.

use std::ops::{Index, IndexMut, Range};

use super::{Lengths, WINDOW, WindowBits};
use crate::scoring::Norm;

/// A list's rows in one window.
#[derive(Clone)]
pub(crate) struct TfBitmaps {
    /// Rows that hold the term once.
    pub single: WindowBits,
    /// Rows that hold it more often.
    pub repeated: WindowBits,
    pub(super) weight: u16,
    pub(super) bound: u16,
}

impl TfBitmaps {
    pub const EMPTY: Self = Self { single: [0; _], repeated: [0; _], weight: 0, bound: 0 };

    /// Sets the term's weight and its bound in the window, both given in units.
    #[inline(always)]
    pub fn weigh(&mut self, weight: f32, bound: u32, shift: u32) {
        /// Covers the error of an approximate reciprocal, and makes up for a whole share being less than 2^16.
        const MARGIN: f32 = 1.001 * 65_536.0 / Estimate::WHOLE_SHARE;
        (self.weight, self.bound) = (((weight * MARGIN) as u32 >> shift) as u16 + 1, (bound >> shift) as u16 + 1);
    }
}

pub(crate) struct Estimate<'a> {
    pub bitmaps: &'a [TfBitmaps],
    /// From [`Estimate::shift_for`].
    pub shift: u32,
    pub norm: Norm,
    /// The lengths from the window's first row on.
    pub lengths: Lengths<'a>,
    /// The exact scores from other lists.
    pub scores: &'a [u32; WINDOW],
    /// The words of the window to look at.
    pub words: Range<usize>,
    /// From [`Estimate::least_for`].
    pub least: u16,
}

impl Estimate<'_> {
    /// A share of 1, which an approximate reciprocal may exceed a little and still fit in 16 bits.
    pub(super) const WHOLE_SHARE: f32 = 65_000.0;

    /// The finest steps for terms whose weights add up to `total` units. A term's score is rounded up to a unit and
    /// its bound then to a step. Steps of two units or more leave room for that in a query of the most terms.
    pub fn shift_for(total: f32) -> u32 {
        ((total / 60_000.0).ceil() as u32).next_power_of_two().ilog2().max(1)
    }

    /// The lowest ceiling that a row which reaches `threshold` can get, with this many `bitmaps`.
    #[inline(always)]
    pub fn least_for(threshold: u32, bitmaps: usize, shift: u32) -> u16 {
        // A term's score is rounded up by a unit at most. The share, its product and the known score are cut down
        // by a step at most.
        (threshold.saturating_sub(bitmaps as u32) >> shift).saturating_sub(3).min(u16::MAX.into()) as u16
    }
}

/// A bound in steps for each row of a window, indexed by the row. Each 32 rows are stored in the order that vector
/// lanes give them: 0, 16, 1, 17, and so on.
pub(crate) struct Ceilings(pub(super) [u16; WINDOW]);

impl Ceilings {
    pub const EMPTY: Self = Self([0; _]);

    #[inline(always)]
    fn place(row: u32) -> usize {
        (row & !31 | (row & 15) << 1 | row >> 4 & 1) as usize % WINDOW
    }
}

impl Index<u32> for Ceilings {
    type Output = u16;

    #[inline(always)]
    fn index(&self, row: u32) -> &u16 {
        &self.0[Self::place(row)]
    }
}

impl IndexMut<u32> for Ceilings {
    #[inline(always)]
    fn index_mut(&mut self, row: u32) -> &mut u16 {
        &mut self.0[Self::place(row)]
    }
}
