//! Where a merge puts each row. The columns, the keys and every index of a segment follow the same plan.

use std::ops::Range;

use crate::RowSet;

/// Consecutive rows of one input.
#[derive(Clone, Debug)]
pub(crate) struct MergeRun {
    /// The input's place in the list of inputs.
    pub input: usize,
    /// Its rows, deleted ones included.
    pub rows: Range<u32>,
}

/// The output of a merge: the live rows of `runs`, in that order.
pub(crate) struct MergePlan<'a> {
    pub runs: Vec<MergeRun>,
    /// One for each input.
    pub maps: Vec<RowMap<'a>>,
    /// How many rows the output has.
    pub rows: u32,
}

impl<'a> MergePlan<'a> {
    /// `deleted` has each input's rows to leave out. An input's runs ascend and cover its live rows.
    pub fn new(runs: Vec<MergeRun>, deleted: impl IntoIterator<Item = &'a RowSet>) -> Self {
        let (mut maps, mut rows): (Vec<_>, u32) = (deleted.into_iter().map(RowMap::new).collect(), 0);
        for (order, run) in runs.iter().enumerate() {
            let map = &mut maps[run.input];
            let (start, end) = (map.live_before(run.rows.start), map.live_before(run.rows.end));
            map.runs.push(PlacedRun { end: run.rows.end, order, shift: rows.wrapping_sub(start) });
            rows += end - start;
        }
        Self { runs, maps, rows }
    }
}

/// Where one input's rows go. Their order is kept.
pub(crate) struct RowMap<'a> {
    runs: Vec<PlacedRun>,
    deleted: &'a RowSet,
    /// For each word of `deleted` and for its end, the deleted rows before it.
    deleted_before: Vec<u32>,
}

pub(crate) struct PlacedRun {
    pub end: u32,
    /// Its place among all runs.
    pub order: usize,
    /// Added, wrapping, to a row's rank among the input's live rows.
    pub shift: u32,
}

impl<'a> RowMap<'a> {
    fn new(deleted: &'a RowSet) -> Self {
        let mut deleted_before = vec![0];
        for word in deleted.words() {
            deleted_before.push(deleted_before[deleted_before.len() - 1] + word.count_ones());
        }
        Self { runs: Vec::new(), deleted, deleted_before }
    }

    /// A row's number in the output, unless it is deleted.
    pub fn new_row(&self, row: u32) -> Option<u32> {
        let run = self.run_reaching(row).filter(|_| self.is_live(row))?;
        Some(self.live_before(row).wrapping_add(run.shift))
    }

    #[inline]
    pub fn is_live(&self, row: u32) -> bool {
        !self.deleted.contains(row)
    }

    #[inline]
    pub fn live_before(&self, row: u32) -> u32 {
        if self.deleted.is_empty() {
            return row;
        }
        let word = (row as usize / 64).min(self.deleted.words().len());
        let in_word = self.deleted.words().get(word).map_or(0, |bits| (bits & ((1 << (row % 64)) - 1)).count_ones());
        row - self.deleted_before[word] - in_word
    }

    /// The first run that ends after `row`.
    #[inline]
    pub fn run_reaching(&self, row: u32) -> Option<&PlacedRun> {
        self.runs.get(self.runs.partition_point(|run| run.end <= row))
    }
}
