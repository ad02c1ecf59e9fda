//! The threshold algorithm with random access (Fagin, Lotem and Naor, 2001), on several threads.
//!
//! The lists are read in score order, and each row is scored in full, by seeks, when it is first met. Once the
//! lists' bounds add up to less than the k-th best score, no row that has not been met can win.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::collector::Collector;
use super::score_order::{Admission, OrderedList, Stagnation, Traversal};
use super::{Found, Patience, TopK};
use crate::postings::Decoder;
use crate::search::{Search, Work};
use crate::{Result, lock};

const JOB_POSTINGS: usize = 1024;

struct Shared<'a> {
    traversal: Traversal<'a>,
    stagnation: Stagnation,
    gave_up: bool,
}

pub(super) fn run(search: &Search, request: &TopK, threads: usize, patience: Patience) -> Result<Found> {
    let (collector, admission) = (Collector::new(search, request, 0), Admission::new(search, &request.scope));
    let traversal = Traversal::new(OrderedList::all(search)?);
    let shared = Mutex::new(Shared { traversal, stagnation: Stagnation::new(patience), gave_up: false });
    // With one list, a row is met once, and its posting's score is its whole score.
    let met = (search.terms().len() > 1).then(|| MetRows::new(search.snapshot().row_span()));
    let floor = collector.threshold();
    let take = || {
        let shared = &mut *lock(&shared);
        (!shared.gave_up && shared.traversal.unseen_bound >= collector.threshold()).then(|| shared.traversal.take())?
    };
    let work = search.snapshot().pool().run(threads, || {
        let (mut local, mut decoder, mut work) = (collector.feed(), Decoder::default(), Work::default());
        while let Some(mut list) = take() {
            request.scope.cancel.check()?;
            let (mut rows, mut scores) = (Vec::new(), Vec::new());
            let postings = list.read(JOB_POSTINGS, &mut decoder, |base, block, block_scores| {
                rows.extend(
                    block.iter().map(|row| base + row).filter(|&row| met.as_ref().is_none_or(|met| met.insert(row))),
                );
                scores.extend_from_slice(block_scores);
            });
            let admitted = admission.admit(&rows)?;
            if met.is_some() || admitted.len() < rows.len() {
                scores = search.units_of(&admitted, &mut work)?;
            }
            admitted.into_iter().zip(scores).for_each(|(row, units)| local.push(row, units));
            let changed = local.flush()? || collector.threshold() == floor;
            work.postings_decoded += postings;
            let shared = &mut *lock(&shared);
            shared.gave_up |= shared.stagnation.note(postings, changed);
            shared.traversal.give_back(list);
        }
        Ok(work)
    })?;
    let exact = lock(&shared).traversal.unseen_bound < collector.threshold().max(1);
    Ok(Found { hits: collector.finish(search), exact, work })
}

/// The rows that some thread has met.
struct MetRows(Vec<AtomicU64>);

impl MetRows {
    fn new(rows: u32) -> Self {
        Self((0..rows.div_ceil(64)).map(|_| AtomicU64::new(0)).collect())
    }

    /// Says whether the row is new.
    fn insert(&self, row: u32) -> bool {
        let bit = 1 << (row % 64);
        self.0[row as usize / 64].fetch_or(bit, Ordering::Relaxed) & bit == 0
    }
}
