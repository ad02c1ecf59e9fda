//! The k rows with the best partial scores, whose last sets Sparta's threshold.

use super::cells::Cells;
use crate::topk::collector::Ranked;

/// A refresh reads k cells. Past this k, rows wait until they are enough to pay for it.
const ALWAYS_REFRESHED: usize = 4096;

/// Scores here go stale as threads add to the cells. As in the paper they are refreshed only when a row comes in,
/// and here for a whole job's rows at once.
pub struct Heap {
    k: usize,
    rows: Vec<Ranked>,
    threshold: Option<u32>,
}

impl Heap {
    pub fn new(k: usize) -> Self {
        Self { k, rows: Vec::new(), threshold: None }
    }

    pub fn rows(&self) -> impl Iterator<Item = u32> {
        self.rows.iter().map(|ranked| ranked.row())
    }

    /// A partial score that k rows have reached, once there is one.
    pub fn threshold(&self) -> Option<u32> {
        self.threshold
    }

    /// Takes ascending rows in, and says whether any of them stayed.
    pub fn insert(&mut self, offered: &[u32], cells: &Cells) -> bool {
        self.rows.extend(offered.iter().map(|&row| Ranked::new(row, 0)));
        if self.rows.len() < self.k.saturating_add(self.k.saturating_sub(ALWAYS_REFRESHED) / 8) {
            return !offered.is_empty();
        }
        self.rows
            .iter_mut()
            .for_each(|ranked| *ranked = Ranked::new(ranked.row(), cells.get(ranked.row()).lower_bound()));
        self.threshold = Some(self.rows.select_nth_unstable(self.k - 1).1.units());
        let mut turned_away = 0;
        for fallen in self.rows.drain(self.k..) {
            cells.withdraw(fallen.row());
            turned_away += usize::from(offered.binary_search(&fallen.row()).is_ok());
        }
        turned_away < offered.len()
    }
}
