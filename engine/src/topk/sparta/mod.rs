//! Sparta: lists read in score order on several threads, without random access (Sheffi et al., 2020).
//!
//! Rounds of growing size add the best unread tiers to one accumulator a row. A tier's postings all count as its
//! ceiling, so an accumulator bounds its row's score in the lists read, and with the sum of the lists' next ceilings
//! it bounds the whole score. Completing the best k rows gives a true threshold, and only rows whose bound reaches
//! that can still win. If those are few, completing them ends the search. If not, MaxScore finishes from the threshold.
//!
//! An impatient search stops once the best k rows seldom change, and completes the best rows that it has.

mod impacts;
mod part;

use std::sync::Mutex;
use std::time::Instant;

use impacts::Impacts;
use part::Part;

use super::collector::Ranked;
use super::jobs::Jobs;
use super::request::has_few_rows;
use super::score_order::Admission;
use super::{Found, Patience, TopK, maxscore};
use crate::search::{Search, Work};
use crate::{Result, lock};

/// Looking for the best accumulators among this many rows takes about as long as reading one posting.
const ROWS_A_POSTING: u64 = 32;
/// Completing one row's score in one list takes about as long as reading this many postings.
const POSTINGS_A_PROBE: u64 = 3;
/// An impatient search completes at least this many times k rows, since partial scores rank the last places poorly.
const COMPLETED_OVER_K: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// An exact search reads at most one in this many of its postings in score order. MaxScore takes far less time
    /// over a posting, so more would not pay.
    pub postings_for_one_read: u64,
    /// The rows that can still win are completed if the snapshot has this many for each.
    pub rows_for_one_completed: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { postings_for_one_read: 48, rows_for_one_completed: 64 }
    }
}

struct Sparta<'a> {
    search: &'a Search,
    request: &'a TopK,
    admission: Admission<'a>,
    impacts: Impacts<'a>,
    /// One for each thread, by rising row.
    parts: Vec<Mutex<Part>>,
    work: Work,
}

pub(super) fn run(
    search: &Search,
    request: &TopK,
    threads: usize,
    patience: Patience,
    tuning: Tuning,
) -> Result<Found> {
    let (rows, postings) = (search.snapshot().row_span(), search.terms().iter().map(|term| term.df).sum::<u64>());
    let first_round = (u64::from(rows) / ROWS_A_POSTING).max((request.k as u64).saturating_mul(4));
    let affordable = if patience == Patience::Exact { postings / tuning.postings_for_one_read } else { postings };
    if affordable < first_round || has_few_rows(search, &request.scope) {
        return maxscore::run(search, request, threads).map(in_row_order);
    }
    let (admission, parts) = (Admission::new(search, &request.scope), Part::split(rows, threads));
    let parts = parts.into_iter().map(Mutex::new).collect();
    let mut sparta =
        Sparta { search, request, admission, impacts: Impacts::new(search)?, parts, work: Work::default() };
    let (mut best, mut read) = (Vec::new(), 0);
    let found = loop {
        let (started, size) = (Instant::now(), first_round.max(read / 2));
        let earlier = std::mem::take(&mut best);
        let round = sparta.impacts.advance(size);
        best = sparta.best(request.k, last_sum(&earlier, request.k))?;
        read += round;
        let least = last_sum(&best, request.k);
        // With so little unread, few rows are likely to be left in doubt.
        if sparta.impacts.unread_bound() <= least / 4 || patience == Patience::Exact && read + read / 2 > affordable {
            break sparta.finish_exactly(&best, tuning)?;
        }
        let changes = best.iter().filter(|new| earlier.binary_search_by_key(&new.row(), |old| old.row()).is_err());
        if least > 0 && patience.is_spent(round, started.elapsed(), changes.count()) {
            let worth_completing = read / (POSTINGS_A_PROBE * search.terms().len() as u64);
            let count = request.k.saturating_mul(COMPLETED_OVER_K).max(worth_completing as usize);
            let finalists = sparta.best(count, least * 3 / 4)?;
            break Found { exact: false, ..sparta.complete(&finalists, sparta.impacts.to_units(least))? };
        }
    };
    sparta.work += found.work;
    Ok(Found { work: sparta.work, ..found })
}

fn in_row_order(found: Found) -> Found {
    Found { work: Work { finished_in_row_order: 1, ..found.work }, ..found }
}

/// The lowest accumulator of the `best` rows, or 0 if they are fewer than `count`.
fn last_sum(best: &[Ranked], count: usize) -> u32 {
    best.iter().max().filter(|_| best.len() >= count).map_or(0, |last| last.units())
}

impl Sparta<'_> {
    /// The `count` results with the highest accumulators, ascending. The last of them is guessed to reach `least`.
    fn best(&mut self, count: usize, least: u32) -> Result<Vec<Ranked>> {
        let mut least = least.max(self.impacts.at_rank(count)).max(1);
        loop {
            let rows = self.reaching(least, count)?;
            if rows.len() >= count || least == 1 {
                return Ok(rows);
            }
            least = (least * 3 / 4).max(1);
        }
    }

    /// Brings the accumulators up to date, and gives the best `count` of the results that reach `least`, ascending.
    fn reaching(&mut self, least: u32, count: usize) -> Result<Vec<Ranked>> {
        let jobs = Jobs::new(self.parts.iter().collect());
        self.work += self.search.snapshot().pool().run(self.parts.len(), || {
            let mut work = Work::default();
            while let Some(part) = jobs.take() {
                let part = &mut *lock(part);
                work.postings_decoded += part.catch_up(&self.impacts, &self.request.scope.cancel)?;
                part.list(least, count, &self.admission)?;
            }
            Ok(work)
        })?;
        let mut rows = Vec::new();
        self.parts.iter().for_each(|part| rows.append(&mut lock(part).listed));
        part::keep_best(&mut rows, count);
        Ok(rows)
    }

    /// The best k of some rows by their whole scores. The k-th is guessed to score `guess` units.
    fn complete(&self, rows: &[Ranked], guess: u32) -> Result<Found> {
        let scope = self.request.scope.narrowed(rows.iter().rev().map(|ranked| ranked.row()));
        maxscore::run_guessing(self.search, &TopK { scope, ..*self.request }, self.parts.len(), guess)
    }

    fn finish_exactly(&mut self, best: &[Ranked], tuning: Tuning) -> Result<Found> {
        let first = self.complete(best, 0)?;
        self.work += first.work;
        let threshold = first.hits.get(self.request.k - 1).map_or(0, |hit| self.search.to_units(hit.score));
        let unread = self.impacts.unread_bound();
        let least = self.impacts.to_steps(threshold).saturating_sub(unread);
        // Otherwise a row that has not been met could still win.
        if least > 0 || unread == 0 {
            let most = self.search.snapshot().row_span() as usize / tuning.rows_for_one_completed;
            let in_doubt = self.reaching(least.max(1), most + 1)?;
            if in_doubt.len() <= most {
                return self.complete(&in_doubt, threshold);
            }
        }
        maxscore::run_from(self.search, self.request, self.parts.len(), threshold).map(in_row_order)
    }
}
