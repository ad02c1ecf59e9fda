//! The rows of a stretch that may still reach the threshold. The loops here have no data-dependent branches.

use std::hint::select_unpredictable;

use crate::postings::END;
use crate::simd::GROUP;

/// A row whose score is partly known.
#[derive(Clone, Copy, Default)]
pub struct Candidate {
    /// Counted from the segment's first row.
    pub row: u32,
    /// The sum of the terms looked at.
    pub score: u32,
}

/// Candidates by rising row.
#[derive(Default)]
pub struct Candidates {
    len: usize,
    /// It never shrinks, so that a loop can write a candidate first and decide afterwards whether to count it.
    room: Vec<Candidate>,
}

impl Candidates {
    #[inline(always)]
    pub fn as_slice(&self) -> &[Candidate] {
        &self.room[..self.len]
    }

    #[inline(always)]
    pub fn as_mut_slice(&mut self) -> &mut [Candidate] {
        &mut self.room[..self.len]
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub fn push(&mut self, candidate: Candidate) {
        grown(&mut self.room, self.len + 1)[self.len] = candidate;
        self.len += 1;
    }

    /// Adds those of `candidates` that score `least` or more.
    #[inline(always)]
    pub fn extend_reaching(&mut self, least: u32, candidates: impl ExactSizeIterator<Item = Candidate>) {
        let mut len = self.len;
        let room = grown(&mut self.room, len + candidates.len());
        for candidate in candidates {
            room[len] = candidate;
            len += usize::from(candidate.score >= least);
        }
        self.len = len;
    }

    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(Candidate) -> bool) {
        let (all, mut kept) = (self.as_mut_slice(), 0);
        for index in 0..all.len() {
            let candidate = all[index];
            all[kept] = candidate;
            kept += usize::from(keep(candidate));
        }
        self.len = kept;
    }

    /// Becomes the rows of `left` or `right` whose scores there add up to `least` or more.
    #[inline(always)]
    pub fn merge_reaching(&mut self, least: u32, left: &mut Self, right: &mut Self) {
        let room = grown(&mut self.room, left.len + right.len);
        let (left, right) = (left.with_end(), right.with_end());
        let (mut at_left, mut at_right, mut len) = (0, 0, 0);
        loop {
            let (a, b) = (left[at_left], right[at_right]);
            let (row, in_left, in_right) = (a.row.min(b.row), a.row <= b.row, b.row <= a.row);
            if row == END {
                break;
            }
            let score = select_unpredictable(in_left, a.score, 0) + select_unpredictable(in_right, b.score, 0);
            room[len] = Candidate { row, score };
            len += usize::from(score >= least);
            (at_left, at_right) = (at_left + usize::from(in_left), at_right + usize::from(in_right));
        }
        self.len = len;
    }

    #[inline(always)]
    fn with_end(&mut self) -> &[Candidate] {
        let all = grown(&mut self.room, self.len + 1);
        all[self.len] = Candidate { row: END, score: 0 };
        all
    }

    /// Keeps the candidates at these ascending places.
    #[inline(always)]
    pub fn keep_only(&mut self, indexes: &[u32]) {
        indexes.iter().enumerate().for_each(|(kept, &index)| self.room[kept] = self.room[index as usize]);
        self.len = indexes.len();
    }
}

/// Memory for listing the candidates that hold one term.
#[derive(Default)]
pub struct PostingBuffer(Vec<u32>);

/// Three columns of one length.
pub struct PostingColumns<'a> {
    /// Places among the candidates.
    pub indexes: &'a mut [u32],
    pub rows: &'a mut [u32],
    /// Frequencies, and later scores.
    pub values: &'a mut [u32],
}

impl PostingBuffer {
    /// Room for all of `candidates`, and a spare group.
    #[inline(always)]
    pub fn room(&mut self, candidates: usize) -> PostingColumns<'_> {
        let each = candidates + GROUP;
        let (indexes, rest) = grown(&mut self.0, 3 * each).split_at_mut(each);
        let (rows, values) = rest.split_at_mut(each);
        PostingColumns { indexes, rows, values }
    }
}

#[inline(always)]
fn grown<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}
