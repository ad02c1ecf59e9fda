//! The k rows with the best partial scores, whose last sets Sparta's threshold.

use super::cells::Cells;
use crate::topk::collector::Ranked;

/// Scores here go stale as threads add to the cells. As in the paper they are refreshed only when a row comes in,
/// and here for a whole job's rows at once.
pub struct Heap {
    k: usize,
    rows: Vec<Ranked>,
}

impl Heap {
    pub fn new(k: usize) -> Self {
        Self { k, rows: Vec::new() }
    }

    pub fn rows(&self) -> impl Iterator<Item = u32> {
        self.rows.iter().map(|ranked| ranked.row())
    }

    /// The k-th best partial score, once there are k rows.
    pub fn threshold(&self) -> Option<u32> {
        self.rows.get(self.k - 1).map(|kth| kth.units())
    }

    /// Takes ascending rows in, and says whether any of them stayed.
    pub fn insert(&mut self, offered: &[u32], cells: &Cells) -> bool {
        let current = |row| Ranked::new(row, cells.get(row).lower_bound());
        self.rows.iter_mut().for_each(|ranked| *ranked = current(ranked.row()));
        self.rows.extend(offered.iter().copied().map(current));
        if self.rows.len() < self.k {
            return !offered.is_empty();
        }
        self.rows.select_nth_unstable(self.k - 1);
        let mut turned_away = 0;
        for fallen in self.rows.drain(self.k..) {
            cells.withdraw(fallen.row());
            turned_away += usize::from(offered.binary_search(&fallen.row()).is_ok());
        }
        turned_away < offered.len()
    }
}
