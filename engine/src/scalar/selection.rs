//! The rows that an index has found.

use std::ops::Range;

use crate::RowSet;
use crate::row_set::set_bits;

/// Sorting a row into a list takes about as long as clearing and counting this many bits.
const BITS_A_LISTED_ROW: usize = 2048;

/// Some rows of a snapshot, among which may be deleted ones. Few rows cost nothing in proportion to the table.
#[derive(Clone, Debug)]
pub enum Selection {
    /// Ascending and distinct.
    Few(Vec<u32>),
    /// One bit a row.
    Many(RowSet),
}

impl Selection {
    /// The rows of `runs`, each of which counts from its own base, in a snapshot of `span` rows.
    pub(crate) fn of_runs(runs: &[(u32, &[u32])], span: u32) -> Self {
        let rows = runs.iter().flat_map(|&(base, rows)| rows.iter().map(move |row| base.saturating_add(*row)));
        let rows = rows.filter(|&row| row < span);
        if runs.iter().map(|(_, rows)| rows.len()).sum::<usize>() <= span as usize / BITS_A_LISTED_ROW {
            return Self::listing(rows.collect());
        }
        let mut words = vec![0u64; (span as usize).div_ceil(64)];
        rows.for_each(|row| words[row as usize / 64] |= 1 << (row % 64));
        Self::Many(RowSet::from_words(words))
    }

    /// These rows, in any order.
    pub fn listing(mut rows: Vec<u32>) -> Self {
        rows.sort_unstable();
        rows.dedup();
        Self::Few(rows)
    }

    /// How many rows it holds.
    pub fn len(&self) -> usize {
        match self {
            Self::Few(rows) => rows.len(),
            Self::Many(rows) => rows.len(),
        }
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it holds `row`.
    pub fn contains(&self, row: u32) -> bool {
        match self {
            Self::Few(rows) => rows.binary_search(&row).is_ok(),
            Self::Many(rows) => rows.contains(row),
        }
    }

    /// Its first row in `range`.
    pub fn first_in(&self, range: Range<u32>) -> Option<u32> {
        match self {
            Self::Few(rows) => {
                rows.get(rows.partition_point(|&row| row < range.start)).copied().filter(|&row| row < range.end)
            }
            Self::Many(rows) => rows.first_in(range),
        }
    }

    /// Those of its rows that are in `range`, ascending.
    pub fn rows_in(&self, range: Range<u32>) -> Vec<u32> {
        match self {
            Self::Few(rows) => {
                let from_start = &rows[rows.partition_point(|&row| row < range.start)..];
                from_start[..from_start.partition_point(|&row| row < range.end)].to_vec()
            }
            Self::Many(rows) => {
                let from = |first: u32| set_bits(rows.bits_from(first)).map(move |bit| first + bit);
                range.clone().step_by(64).flat_map(from).take_while(|&row| row < range.end).collect()
            }
        }
    }

    /// The rows in both.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Few(mut rows), other) | (other, Self::Few(mut rows)) => {
                rows.retain(|&row| other.contains(row));
                Self::Few(rows)
            }
            (Self::Many(a), Self::Many(b)) => {
                Self::Many(RowSet::from_words(a.words().iter().zip(b.words()).map(|(a, b)| a & b).collect()))
            }
        }
    }

    /// The rows in either.
    pub fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Few(a), Self::Few(b)) => Self::listing([a, b].concat()),
            (Self::Few(few), Self::Many(mut many)) | (Self::Many(mut many), Self::Few(few)) => {
                many.extend(few);
                Self::Many(many)
            }
            (Self::Many(a), Self::Many(b)) => {
                let rows = (0..a.words().len().max(b.words().len()) as u32).map(|word| word * 64);
                Self::Many(RowSet::from_words(rows.map(|row| a.bits_from(row) | b.bits_from(row)).collect()))
            }
        }
    }

    /// The other rows of a snapshot of `span` rows.
    pub fn complement(self, span: u32) -> Self {
        let own = self.into_set();
        let others = |row: u32| !own.bits_from(row) & u64::MAX >> 64u32.saturating_sub(span - row);
        Self::Many(RowSet::from_words((0..span).step_by(64).map(others).collect()))
    }

    /// The same rows as a bitmap.
    pub fn into_set(self) -> RowSet {
        match self {
            Self::Few(rows) => rows.into_iter().rev().collect(),
            Self::Many(rows) => rows,
        }
    }
}
