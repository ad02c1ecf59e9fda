//! The accumulators of one range of rows. One thread has it at a time, so adding a posting needs no lock.

use std::ops::Range;
use std::sync::Mutex;

use super::impacts::Impacts;
use crate::postings::{Decoder, WINDOW};
use crate::simd::{self, GROUP};
use crate::topk::collector::Ranked;
use crate::topk::score_order::{Admission, Tier};
use crate::{Cancel, Result, RowSet, lock};

/// Fresh memory costs a page fault for every 2,048 rows, so accumulators for this many rows are kept for reuse.
const MOST_SPARE_ROWS: usize = 1 << 25;
static SPARE: Mutex<Vec<Vec<u16>>> = Mutex::new(Vec::new());

pub struct Part {
    /// Of the snapshot. It starts at a window.
    rows: Range<u32>,
    /// Whole windows of them. Empty before the first tier.
    sums: Vec<u16>,
    tiers_read: usize,
    /// The rows that have been put to the query and the scope, and those that passed, counted from its first.
    asked: RowSet,
    admitted: RowSet,
    /// What [`list`](Self::list) found.
    pub listed: Vec<Ranked>,
}

impl Part {
    /// At most `count` parts of a snapshot with this many `rows`.
    pub fn split(rows: u32, count: usize) -> Vec<Self> {
        let size = (rows as usize).div_ceil(count).max(1).next_multiple_of(WINDOW);
        let part = |start: u32| {
            let (sums, asked, admitted, listed) = Default::default();
            Self { rows: start..rows.min(start + size as u32), sums, tiers_read: 0, asked, admitted, listed }
        };
        (0..rows).step_by(size).map(part).collect()
    }

    /// Adds its rows of the tiers that it has not had, and counts the postings decoded.
    pub fn catch_up(&mut self, impacts: &Impacts, cancel: &Cancel) -> Result<u64> {
        if self.sums.is_empty() {
            self.sums = lock(&SPARE).pop().unwrap_or_default();
            self.sums.clear();
            self.sums.resize(self.rows.len().next_multiple_of(WINDOW), 0);
        }
        let (mut decoder, mut postings) = (Decoder::default(), 0);
        for tier in &impacts.tiers()[self.tiers_read..] {
            cancel.check()?;
            postings += self.add(tier, impacts, &mut decoder);
        }
        self.tiers_read = impacts.tiers().len();
        Ok(postings)
    }

    fn add(&mut self, tier: &Tier, impacts: &Impacts, decoder: &mut Decoder) -> u64 {
        let Tier { list, base, ceiling, is_whole_list } = tier;
        let (offset, sums) = (base.wrapping_sub(self.rows.start), &mut self.sums[..self.rows.len()]);
        // A block at either end may hold rows of another part.
        let mut add = |row: u32, impact: u16| {
            if let Some(sum) = sums.get_mut(row.wrapping_add(offset) as usize) {
                *sum = sum.wrapping_add(impact);
            }
        };
        let (impact, mut postings) = (impacts.of(*ceiling), 0);
        for block in list.blocks.within(self.rows.start.saturating_sub(*base)..self.rows.end.saturating_sub(*base)) {
            // The ceiling of a whole list says too little of its postings.
            if *is_whole_list {
                let (rows, scores) = decoder.score(block, &list.scorer, list.lengths);
                rows.iter().zip(scores).for_each(|(&row, &score)| add(row, impacts.of(score)));
            } else {
                decoder.rows(block).iter().for_each(|&row| add(row, impact));
            }
            postings += block.len as u64;
        }
        postings
    }

    /// Lists the best `count` of its results whose accumulators reach `least`, ascending.
    pub fn list(&mut self, least: u32, count: usize, admission: &Admission) -> Result<()> {
        let Ok(least) = u16::try_from(least) else { return Ok(()) };
        let (mut bits, mut places) = ([0; _], [0; WINDOW + GROUP]);
        for (first, sums) in self.rows.clone().step_by(WINDOW).zip(self.sums.as_chunks::<WINDOW>().0) {
            simd::mark_at_least(sums, least, &mut bits);
            let found = simd::list_rows(&bits, 0, &mut places);
            let ranked = |&place: &u32| Ranked::new(first + place, sums[place as usize % WINDOW].into());
            self.listed.extend(places[..found].iter().map(ranked));
        }
        if !admission.admits_all() {
            let first = self.rows.start;
            let new = self.listed.iter().map(|ranked| ranked.row()).filter(|row| self.asked.insert(row - first));
            let mut admitted = admission.admit(&new.collect::<Vec<_>>())?;
            admission.scope.retain_passing(&mut admitted, |&row| row)?;
            self.admitted.extend(admitted.into_iter().map(|row| row - first));
            self.listed.retain(|ranked| self.admitted.contains(ranked.row() - first));
        }
        keep_best(&mut self.listed, count);
        Ok(())
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        let mut spare = lock(&SPARE);
        if spare.iter().map(Vec::capacity).sum::<usize>() + self.sums.capacity() <= MOST_SPARE_ROWS {
            spare.extend(Some(std::mem::take(&mut self.sums)).filter(|sums| !sums.is_empty()));
        }
    }
}

/// Keeps the best `count` rows, in their order.
pub fn keep_best(rows: &mut Vec<Ranked>, count: usize) {
    if rows.len() > count {
        let first_dropped = *rows.clone().select_nth_unstable(count).1;
        let mut kept = 0;
        for index in 0..rows.len() {
            rows[kept] = rows[index];
            kept += usize::from(rows[kept] < first_dropped);
        }
        rows.truncate(kept);
    }
}
