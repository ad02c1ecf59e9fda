//! The rows of a window that may still reach the threshold. Every loop here is free of data-dependent branches.

use super::lane::Lane;
use crate::postings::{WINDOW, window_of};
use crate::simd::{self, GROUP};

/// A row whose score is partly known.
#[derive(Clone, Copy, Default)]
pub struct Candidate {
    /// Its place in the window.
    pub offset: u32,
    /// The sum of the terms looked at.
    pub score: u32,
}

/// The candidates that hold one term.
pub struct Probe {
    pub len: usize,
    indexes: [u32; WINDOW],
    pub offsets: [u32; WINDOW + GROUP],
    pub tfs: [u32; WINDOW + GROUP],
}

impl Probe {
    #[inline(always)]
    pub fn set(&mut self, place: usize, index: usize, offset: u32) {
        (self.indexes[place % WINDOW], self.offsets[place % WINDOW]) = (index as u32, offset);
    }
}

/// Candidates by rising offset.
pub struct Candidates {
    len: usize,
    rows: [Candidate; WINDOW],
    probe: Probe,
}

impl Candidates {
    pub fn new() -> Self {
        let probe = Probe { len: 0, indexes: [0; _], offsets: [0; _], tfs: [0; _] };
        Self { len: 0, rows: [Candidate::default(); _], probe }
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[Candidate] {
        &self.rows[..self.len]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Adds those of `candidates` that score `least` or more.
    #[inline(always)]
    pub fn extend_reaching(&mut self, least: u32, candidates: impl Iterator<Item = Candidate>) {
        let mut len = self.len;
        for candidate in candidates {
            self.rows[len % WINDOW] = candidate;
            len += usize::from(candidate.score >= least);
        }
        self.len = len;
    }

    /// Drops the candidates that score less than `least`.
    #[inline(always)]
    pub fn keep_reaching(&mut self, least: u32) {
        let mut kept = 0;
        for index in 0..self.len {
            let candidate = self.rows[index % WINDOW];
            self.rows[kept % WINDOW] = candidate;
            kept += usize::from(candidate.score >= least);
        }
        self.len = kept;
    }

    /// Adds a term's scores in the window that `start` is in. A required term drops the rows that lack it.
    #[inline(always)]
    pub fn add(&mut self, lane: &mut Lane, start: u32) {
        let Self { len, rows, probe } = self;
        lane.probe(start, &rows[..*len], probe);
        if probe.len > 0 {
            let (list, offsets) = (&lane.list, &probe.offsets[..probe.len.next_multiple_of(GROUP)]);
            simd::score(&list.scorer, list.lengths.starting_at(window_of(start)), offsets, &mut probe.tfs);
            for (&index, &score) in probe.indexes[..probe.len].iter().zip(&probe.tfs) {
                rows[index as usize % WINDOW].score += score;
            }
        }
        if lane.required {
            for (kept, &index) in probe.indexes[..probe.len].iter().enumerate() {
                rows[kept] = rows[index as usize % WINDOW];
            }
            *len = probe.len;
        }
    }
}
