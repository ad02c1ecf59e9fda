//! DAAT/TAAT Continue (Moffat and Zobel, 1996, as Broccolo et al., 2013, use it under load).
//!
//! The shortest lists, as many as it takes to reach a number of postings, say which rows get an accumulator: that
//! many, with the best scores so far. The longer lists are then probed for those rows alone. So the cost is bounded,
//! and the scores are exact. An accumulator is dropped once the lists still to come cannot lift it to the threshold,
//! which does not change the answer.

use std::cmp::Reverse;

use super::collector::{Collector, Ranked};
use super::{Found, TopK, maxscore};
use crate::Result;
use crate::search::{MatchFilter, Search, Work};

/// A row of the snapshot, and the sum of the terms looked at.
#[derive(Clone, Copy)]
pub(super) struct Accumulator {
    pub row: u32,
    units: u32,
}

pub(super) fn run(search: &Search, request: &TopK, threads: usize, accumulators: usize) -> Result<Found> {
    let (opening, rest) = split_terms(search, request, accumulators);
    if rest.is_empty() {
        return maxscore::run(search, request, threads);
    }
    let mut work = Work::default();
    let opened = open(search, request, &opening, accumulators, &mut work)?;
    let hits = complete(search, request, opened, &rest, &mut work)?.finish(search);
    if hits.len() >= request.k {
        return Ok(Found { hits, exact: false, work });
    }
    // A filter or a required term left too few. A short answer would say that no other row matches.
    let mut found = maxscore::run(search, request, threads)?;
    found.work += work;
    Ok(found)
}

/// The terms of the two phases, each by rising length.
pub(super) fn split_terms(search: &Search, request: &TopK, accumulators: usize) -> (Vec<usize>, Vec<usize>) {
    let df = |term: usize| search.terms()[term].df;
    let mut terms: Vec<usize> = (0..search.terms().len()).filter(|&term| df(term) > 0).collect();
    terms.sort_by_key(|&term| df(term));
    let mut postings = 0;
    terms.into_iter().partition(|&term| {
        let opens = postings < accumulators.max(request.k) as u64;
        postings += df(term);
        opens
    })
}

/// The first phase: the matches in the scope that score best on `terms`, by rising row.
pub(super) fn open(
    search: &Search,
    request: &TopK,
    terms: &[usize],
    accumulators: usize,
    work: &mut Work,
) -> Result<Vec<Accumulator>> {
    let (spans, mut opened) = (search.spans(&request.scope), Vec::new());
    for segment in 0..search.snapshot().segments().len() {
        let mut ranges: Vec<_> = spans.iter().filter(|span| span.segment == segment).map(|span| &span.rows).collect();
        ranges.sort_by_key(|rows| rows.start);
        let in_scope =
            |row| ranges.get(ranges.partition_point(|rows| rows.end <= row)).is_some_and(|rows| rows.start <= row);
        let mut postings = Vec::new();
        for &term in terms {
            request.scope.cancel.check()?;
            let Some(list) = search.scored_list(term, segment)? else { continue };
            list.blocks.for_each_block(|rows, tfs| {
                postings
                    .extend(rows.iter().zip(tfs).map(|(&row, &tf)| Accumulator { row, units: list.score(row, tf) }));
            });
        }
        work.postings_decoded += postings.len() as u64;
        // This sort finds the ascending runs and merges them.
        postings.sort_by_key(|posting| posting.row);
        let mut match_filter = MatchFilter::new(search, &request.scope, segment);
        for of_row in postings.chunk_by(|a, b| a.row == b.row) {
            let row = of_row[0].row;
            if in_scope(row) && match_filter.admits(row)? {
                opened.push(Accumulator {
                    row: match_filter.base + row,
                    units: of_row.iter().map(|one| one.units).sum(),
                });
            }
        }
    }
    Ok(take_best(&mut opened, accumulators.max(request.k.saturating_mul(2))))
}

/// The second phase: adds the scores of `terms`.
fn complete<'a>(
    search: &Search,
    request: &'a TopK,
    mut accumulators: Vec<Accumulator>,
    terms: &[usize],
    work: &mut Work,
) -> Result<Collector<'a>> {
    let mut bounded = terms.iter().map(|&term| Ok((term, bound(search, term)?))).collect::<Result<Vec<_>>>()?;
    bounded.sort_by_key(|&(_, bound)| Reverse(bound));
    let mut unseen: u32 = bounded.iter().map(|(_, bound)| bound).sum();
    let collector = Collector::new(search, request, 0);
    let mut next_leaders = unseen / 2;
    for (done, &(term, bound)) in bounded.iter().enumerate() {
        request.scope.cancel.check()?;
        if unseen <= next_leaders {
            // Finishing the leaders early raises the threshold for the others.
            let leaders = take_best(&mut accumulators, request.k);
            finish(search, leaders, &bounded[done..], &collector, work)?;
            next_leaders = unseen / 2;
        }
        let least = collector.threshold().saturating_sub(unseen);
        accumulators.retain(|accumulator| accumulator.units >= least);
        add(search, term, &mut accumulators, work)?;
        unseen -= bound;
    }
    finish(search, accumulators, &[], &collector, work)?;
    Ok(collector)
}

/// No posting of the term scores more.
fn bound(search: &Search, term: usize) -> Result<u32> {
    (0..search.snapshot().segments().len())
        .try_fold(0, |most, segment| Ok(search.scored_list(term, segment)?.map_or(most, |list| list.max().max(most))))
}

/// Takes out the `count` best. Both they and the others stay in the order of their rows.
fn take_best(accumulators: &mut Vec<Accumulator>, count: usize) -> Vec<Accumulator> {
    if accumulators.len() <= count {
        return std::mem::take(accumulators);
    }
    let ranked = |accumulator: &Accumulator| Ranked::new(accumulator.row, accumulator.units);
    let mut ranks: Vec<Ranked> = accumulators.iter().map(ranked).collect();
    let first_left = *ranks.select_nth_unstable(count).1;
    accumulators.extract_if(.., |accumulator| ranked(accumulator) < first_left).collect()
}

/// Adds the terms that the rows still lack, and offers them to the collector.
fn finish(
    search: &Search,
    mut rows: Vec<Accumulator>,
    terms: &[(usize, u32)],
    collector: &Collector,
    work: &mut Work,
) -> Result<()> {
    terms.iter().try_for_each(|&(term, _)| add(search, term, &mut rows, work))?;
    work.rows_scored += rows.len() as u64;
    let mut local = collector.feed();
    rows.into_iter().for_each(|Accumulator { row, units }| local.push(row, units));
    local.flush().map(drop)
}

fn add(search: &Search, term: usize, mut accumulators: &mut [Accumulator], work: &mut Work) -> Result<()> {
    for (segment, live) in search.snapshot().segments().iter().enumerate() {
        let count = accumulators.partition_point(|accumulator| accumulator.row < live.base() + live.rows());
        let Some(own) = accumulators.split_off_mut(..count).filter(|own| !own.is_empty()) else { continue };
        let Some(list) = search.scored_list(term, segment)? else { continue };
        let mut cursor = list.blocks.cursor();
        for accumulator in own {
            let row = accumulator.row - live.base();
            if cursor.seek(row) == row {
                accumulator.units += list.score(row, cursor.tf());
            }
        }
        work.postings_decoded += cursor.postings_decoded();
    }
    Ok(())
}
