//! The best rows so far, shared by a query's threads.
//!
//! Rows pile up unsorted, and a selection now and then cuts them back to k. That costs a few nanoseconds a row,
//! where a heap would mispredict a branch on each of its levels.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use super::TopK;
use crate::search::{Hit, Search};
use crate::{Result, lock};

/// The most rows that wait for the filter. The threshold lags by as many.
const LARGEST_FILTER_BATCH: usize = 2048;
const FIRST_FILTER_BATCH: usize = 128;

/// A row and its score, such that the better row is the smaller.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ranked(u64);

impl Ranked {
    #[inline]
    pub fn new(row: u32, units: u32) -> Self {
        Self(u64::from(!units) << 32 | u64::from(row))
    }

    #[inline]
    pub fn row(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub fn units(self) -> u32 {
        !(self.0 >> 32) as u32
    }
}

pub struct Collector<'a> {
    request: &'a TopK,
    threshold: AtomicU32,
    best: Mutex<Best>,
}

struct Best {
    rows: Vec<Ranked>,
    /// No row after this one is wanted.
    worst: Ranked,
    /// The length at which to cut `rows` back.
    full: usize,
}

impl<'a> Collector<'a> {
    /// Collects rows that score `least` units or more, and reach the request's floor.
    pub fn new(search: &Search, request: &'a TopK, least: u32) -> Self {
        let least = least.max(request.floor.map_or(0, |floor| search.to_units(floor)));
        let best = Best { rows: Vec::new(), worst: Ranked::new(u32::MAX, least), full: request.k };
        Self { request, threshold: AtomicU32::new(least), best: Mutex::new(best) }
    }

    /// A row that scores fewer units is not wanted. One that scores as many may win its tie.
    #[inline]
    pub fn threshold(&self) -> u32 {
        self.threshold.load(Ordering::Relaxed)
    }

    /// One thread's way in.
    pub fn feed(&self) -> ThreadCollector<'_> {
        let batch = if self.request.scope.filter.is_some() { FIRST_FILTER_BATCH } else { 1 };
        ThreadCollector { collector: self, waiting: Vec::new(), batch }
    }

    /// Says whether any of the rows was kept.
    fn add(&self, rows: &[Ranked]) -> bool {
        let best = &mut *lock(&self.best);
        let (before, worst) = (best.rows.len(), best.worst);
        best.rows.extend(rows.iter().filter(|&&row| row <= worst));
        let kept = best.rows.len() > before;
        if best.rows.len() >= best.full {
            self.cut(best);
        }
        kept
    }

    fn cut(&self, best: &mut Best) {
        let kth = *best.rows.select_nth_unstable(self.request.k - 1).1;
        if self.request.keep_ties {
            best.worst = Ranked::new(u32::MAX, kth.units());
            best.rows.retain(|&row| row <= best.worst);
        } else {
            best.worst = kth;
            best.rows.truncate(self.request.k);
        }
        best.full = best.rows.len() + best.rows.len().div_ceil(4);
        self.threshold.store(kth.units(), Ordering::Relaxed);
    }

    /// Raises the threshold as far as it goes, and gives the rows that are left, ascending.
    pub fn settle(&self) -> Vec<u32> {
        let best = &mut *lock(&self.best);
        if best.rows.len() >= self.request.k {
            self.cut(best);
        }
        let mut rows: Vec<u32> = best.rows.iter().map(|ranked| ranked.row()).collect();
        rows.sort_unstable();
        rows
    }

    /// The best rows, in order.
    pub fn finish(self, search: &Search) -> Vec<Hit> {
        let best = &mut *lock(&self.best);
        if best.rows.len() > self.request.k {
            self.cut(best);
        }
        best.rows.sort_unstable();
        best.rows.iter().map(|ranked| Hit { row: ranked.row(), score: search.to_score(ranked.units()) }).collect()
    }
}

/// Gathers one thread's rows, and puts them to the scope's filter in batches.
pub struct ThreadCollector<'a> {
    collector: &'a Collector<'a>,
    waiting: Vec<Ranked>,
    batch: usize,
}

impl ThreadCollector<'_> {
    /// Offers a row of the snapshot that has passed everything but the filter.
    #[inline]
    pub fn push(&mut self, row: u32, units: u32) {
        self.waiting.push(Ranked::new(row, units));
    }

    /// Hands the rows over, if there are enough to be worth it.
    #[inline]
    pub fn flush_if_due(&mut self) -> Result<()> {
        if self.waiting.len() >= self.batch { self.flush().map(drop) } else { Ok(()) }
    }

    /// Hands the rows over, and says whether any was kept.
    pub fn flush(&mut self) -> Result<bool> {
        let kept = match self.collector.request.scope.filter {
            Some(_) => self.flush_through_filter()?,
            None => self.collector.add(&self.waiting),
        };
        self.waiting.clear();
        Ok(kept)
    }

    /// The best rows go first: if they fill the k places, the others need not be asked about.
    fn flush_through_filter(&mut self) -> Result<bool> {
        let (mut kept, mut size) = (false, self.collector.request.k.saturating_mul(2).max(self.batch / 2));
        loop {
            let threshold = self.collector.threshold();
            self.waiting.retain(|row| row.units() >= threshold);
            if self.waiting.is_empty() {
                self.batch = LARGEST_FILTER_BATCH.min(self.batch * 2);
                return Ok(kept);
            }
            let rest = self.waiting.len().saturating_sub(size);
            self.waiting.select_nth_unstable_by(rest, |a, b| b.cmp(a));
            let mut rows = self.waiting.split_off(rest);
            rows.sort_unstable_by_key(|row| row.row());
            self.collector.request.scope.retain_passing(&mut rows, |row| row.row())?;
            kept |= self.collector.add(&rows);
            size = size.saturating_mul(4);
        }
    }
}
