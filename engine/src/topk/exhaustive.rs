//! Scores every posting, one at a time, and sorts every match. It shares no pruning, SIMD scoring or selection with
//! the other algorithms, so it is their oracle.

use super::{Found, TopK};
use crate::Result;
use crate::search::{Hit, MatchFilter, Search, Shape, Work};

/// Rows are summed this many at a time, which bounds the memory.
const ROWS_AT_ONCE: u32 = 1 << 16;

pub(super) fn run(search: &Search, request: &TopK) -> Result<Found> {
    let (mut hits, mut work) = (Vec::new(), Work::default());
    for span in search.spans(&request.scope) {
        let mut match_filter = MatchFilter::new(search, &request.scope, span.segment);
        let lists = search.scored_lists(span.segment)?;
        let mut cursors: Vec<_> = lists.iter().map(|list| list.blocks.cursor()).collect();
        for rows in span.pieces(ROWS_AT_ONCE).map(|piece| piece.rows) {
            request.scope.cancel.check()?;
            let mut sums = vec![0; rows.len()];
            for (list, cursor) in lists.iter().zip(&mut cursors) {
                cursor.seek(rows.start);
                while cursor.row() < rows.end {
                    sums[(cursor.row() - rows.start) as usize] += list.score(cursor.row(), cursor.tf());
                    work.postings_decoded += 1;
                    cursor.next();
                }
            }
            let mut matches = Vec::new();
            for (row, units) in rows.zip(sums) {
                if (units > 0 || search.shape == Shape::Unanchored) && match_filter.admits(row)? {
                    matches.push(Hit { row: match_filter.base + row, score: search.to_score(units) });
                }
            }
            work.rows_scored += matches.len() as u64;
            matches.retain(|hit| request.floor.is_none_or(|floor| hit.score >= floor));
            request.scope.retain_passing(&mut matches, |hit| hit.row)?;
            hits.append(&mut matches);
            if hits.len() / 2 > request.k.max(ROWS_AT_ONCE as usize) {
                keep_best(&mut hits, request);
            }
        }
    }
    keep_best(&mut hits, request);
    Ok(Found { hits, exact: true, work })
}

fn keep_best(hits: &mut Vec<Hit>, request: &TopK) {
    hits.sort_by(|a, b| b.score.total_cmp(&a.score).then(a.row.cmp(&b.row)));
    if let Some(&kth) = hits.get(request.k - 1) {
        hits.truncate(if request.keep_ties { hits.partition_point(|hit| hit.score >= kth.score) } else { request.k });
    }
}
