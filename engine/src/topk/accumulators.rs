//! DAAT/TAAT Continue (Moffat and Zobel, 1996, as Broccolo et al., 2013, use it under load).
//!
//! The shortest lists, as many as it takes to reach a number of postings, say which rows are ranked. The longer
//! lists only add to those rows' scores. So the cost is bounded, the scores are exact, and a row is missed only if it
//! holds none of the query's rarest terms.

use super::{Found, TopK, maxscore};
use crate::Result;
use crate::search::Search;

pub(super) fn run(search: &Search, request: &TopK, threads: usize, accumulators: usize) -> Result<Found> {
    let mut by_length: Vec<_> = search.terms().iter().enumerate().filter(|(_, term)| term.df > 0).collect();
    by_length.sort_by_key(|(_, term)| term.df);
    let (mut opening, mut postings) = (0, 0);
    while opening < by_length.len() && postings < accumulators.max(request.k) as u64 {
        postings += by_length[opening].1.df;
        opening += 1;
    }
    if opening == by_length.len() {
        return maxscore::run(search, request, threads);
    }
    let mut rows = Vec::new();
    for (segment, live) in search.snapshot().segments().iter().enumerate() {
        for &(term, _) in &by_length[..opening] {
            if let Some(list) = search.list(term, segment)? {
                list.blocks().for_each_block(|block, _| rows.extend(block.iter().map(|row| live.base() + row)));
            }
        }
    }
    let narrowed = TopK { scope: request.scope.narrowed(rows.into_iter()), ..*request };
    let mut found = maxscore::run_from(search, &narrowed, threads, 0)?;
    found.work.postings_decoded += postings;
    Ok(Found { exact: false, ..found })
}
