//! Parallel block-max WAND (Ding and Suel, 2011), as the Sparta paper runs it: threads take ranges of rows and share
//! one threshold.
//!
//! With the cursors sorted by row, the pivot is the first at which their lists' maxima add up to the threshold: no
//! earlier row can reach it. The pivot is scored only if the bounds of the blocks around it reach the threshold too.
//! A factor above 1 raises the threshold for these two tests, which skips more and may miss rows.

use super::collector::{Collector, ThreadCollector};
use super::{Found, TopK, maxscore};
use crate::Result;
use crate::postings::{Cursor, END};
use crate::search::{MatchFilter, ScoredList, Search, Span, Work};

/// Cancellation is polled once in this many pivots.
const PIVOTS_A_POLL: u32 = 1024;

pub(super) fn run(search: &Search, request: &TopK, threads: usize, factor: f64) -> Result<Found> {
    let collector = Collector::new(search, request, 0);
    let (jobs, floor) = (maxscore::jobs(search, request, threads), collector.threshold());
    // The request's floor is not raised, so that a search never comes back short for the factor alone.
    let goal = || match collector.threshold() {
        threshold if threshold == floor => threshold,
        threshold => (f64::from(threshold) * factor) as u32,
    };
    let work = search.snapshot().pool().run(threads, || {
        let (mut local, mut work) = (collector.feed(), Work::default());
        while let Some(span) = jobs.take() {
            if span.bound >= collector.threshold() {
                work += scan(search, request, span, &goal, &mut local)?;
            }
        }
        local.flush().map(|_| work)
    })?;
    Ok(Found { hits: collector.finish(search), exact: factor == 1.0, work })
}

struct Term<'a> {
    list: ScoredList<'a>,
    cursor: Cursor<'a>,
    max: u32,
    /// The last row and the bound of the block last peeked at.
    block: (u32, u32),
}

impl Term<'_> {
    fn peek(&mut self, row: u32) -> (u32, u32) {
        if self.block.0 < row || self.block.1 == u32::MAX {
            self.block =
                self.cursor.peek_block(row).map_or((END - 1, 0), |(last, level)| (last, self.list.ceiling(level)));
        }
        self.block
    }
}

fn scan(
    search: &Search,
    request: &TopK,
    span: &Span,
    goal: &impl Fn() -> u32,
    local: &mut ThreadCollector,
) -> Result<Work> {
    let mut terms: Vec<_> = (search.scored_lists(span.segment)?.into_iter())
        .map(|list| Term { list, cursor: list.blocks.cursor(), max: list.max(), block: (0, u32::MAX) })
        .collect();
    // Each term's row, and the term.
    let mut order: Vec<_> = terms.iter_mut().map(|term| term.cursor.seek(span.rows.start)).zip(0..).collect();
    order.sort_unstable();
    let (mut match_filter, mut work, mut pivots) =
        (MatchFilter::new(search, &request.scope, span.segment), Work::default(), 0u32);
    while let goal = goal()
        && let Some(pivot) = find_pivot(&order, &terms, goal).filter(|&pivot| order[pivot].0 < span.rows.end)
    {
        if pivots % PIVOTS_A_POLL == 0 {
            request.scope.cancel.check()?;
        }
        pivots = pivots.wrapping_add(1);
        let row = order[pivot].0;
        let blocks = order[..=pivot].iter().map(|&(_, term)| terms[term].peek(row));
        let (shared_until, bound) =
            blocks.fold((END - 1, 0), |(until, sum), (last, bound)| (until.min(last), sum + bound));
        if bound < goal {
            let next = order.get(pivot + 1).map_or(END, |next| next.0).min(shared_until + 1);
            let rarest = (0..=pivot).max_by_key(|&place| terms[order[place].1].max).unwrap_or(pivot);
            advance(&mut order, &mut terms, rarest, next);
            work.blocks_skipped += 1;
        } else if let Some(behind) = order[..pivot].iter().rposition(|&(other, _)| other < row) {
            advance(&mut order, &mut terms, behind, row);
        } else {
            let mut units = 0;
            for place in (0..=pivot).rev() {
                let term = &mut terms[order[place].1];
                units += term.list.score(row, term.cursor.tf());
                advance(&mut order, &mut terms, place, row + 1);
            }
            work.rows_scored += 1;
            if match_filter.admits(row)? {
                local.push(match_filter.base + row, units);
                local.flush_if_due()?;
            }
        }
    }
    work.postings_decoded = terms.iter().map(|term| term.cursor.postings_decoded()).sum();
    Ok(work)
}

/// The last place in `order` that is on the pivot's row.
fn find_pivot(order: &[(u32, usize)], terms: &[Term], goal: u32) -> Option<usize> {
    let mut sum = 0;
    let first = order.iter().position(|&(_, term)| {
        sum += terms[term].max;
        sum >= goal
    })?;
    Some(first + order[first + 1..].iter().take_while(|next| next.0 == order[first].0).count())
}

/// Seeks the term at `place` to `row`, and restores the order.
fn advance(order: &mut [(u32, usize)], terms: &mut [Term], mut place: usize, row: u32) {
    order[place].0 = terms[order[place].1].cursor.seek(row);
    while order.get(place + 1).is_some_and(|next| next.0 < order[place].0) {
        order.swap(place, place + 1);
        place += 1;
    }
}
