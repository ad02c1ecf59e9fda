//! Splitting a query of plain words in two: the rows with a rare word, and then the others.
//!
//! The best rows mostly hold a rare word. Met in row order, they raise the threshold late, and the common words'
//! lists are read in vain until then. Met first, they often leave those lists no chance at all.
//!
//! The second pass knows only the common words, so it gives a row with a rare word too low a score. If that reaches
//! the threshold, the true score beat it. So the first pass kept the row, and it is skipped; or the filter refused
//! it, and does so again.

use super::TopK;
use super::collector::Collector;
use super::request::has_few_rows;
use super::score_order::OrderedList;
use crate::Result;
use crate::postings::{Decoder, WINDOW};
use crate::search::{Search, Shape, Work};

/// The rare words have at most this many postings for each of the k rows, ...
const RARE_OVER_K: u64 = 32;

/// ... and at most one for this many rows of the table. Both passes would have to sweep denser words.
const ROWS_OVER_RARE: u64 = 64;

/// This many postings are rare in any search.
const ALWAYS_RARE: u64 = 1024;

/// The second pass is worth its start if the rarest common word has this many times their postings.
const COMMON_OVER_RARE: u64 = 2;

/// In a longer query no few words decide the ranking.
const MOST_TERMS: usize = 12;

/// Which rows a pass over the lists must find.
#[derive(Clone, Copy)]
pub enum Pass<'a> {
    /// Every match.
    Whole,
    /// Those with a term that is marked as rare. Others may come with them.
    Rare(&'a [bool]),
    /// Those with any other term, scored as if the query had no rare ones.
    Common(&'a [bool]),
}

impl Pass<'_> {
    /// Whether the term adds to a row's score.
    pub fn scores(self, term: usize) -> bool {
        !matches!(self, Self::Common(rare) if rare[term])
    }

    /// Whether the term alone makes a row one to find.
    pub fn leads(self, term: usize) -> bool {
        !matches!(self, Self::Rare(rare) if !rare[term])
    }
}

/// Fills the collector in one pass or two. `scan` makes a pass, leaving out some ascending rows.
pub fn run(
    search: &Search,
    request: &TopK,
    collector: &Collector,
    scan: impl Fn(Pass, &[u32]) -> Result<Work>,
) -> Result<Work> {
    let Some(rare) = rare_terms(search, request) else { return scan(Pass::Whole, &[]) };
    let some_occur = search.terms().iter().zip(&rare).any(|(term, &rare)| rare && term.df > 0);
    let mut work = if some_occur { scan(Pass::Rare(&rare), &[])? } else { Work::default() };
    let kept = collector.settle();
    let common: Vec<_> = (0..rare.len()).filter(|&term| !rare[term]).collect();
    work += match common[..] {
        [only] if search.head_suffices(only, request) => read_head(search, request, only, &kept, collector)?,
        _ => scan(Pass::Common(&rare), &kept)?,
    };
    Ok(work)
}

/// Marks the terms that are rare, if the search gains by taking them first.
fn rare_terms(search: &Search, request: &TopK) -> Option<Vec<bool>> {
    if search.shape != Shape::AnyTerm || has_few_rows(search, &request.scope) || search.terms().len() > MOST_TERMS {
        return None;
    }
    let mut dfs: Vec<u64> = search.terms().iter().map(|term| term.df).collect();
    dfs.sort_unstable();
    let most = (request.k as u64)
        .saturating_mul(RARE_OVER_K)
        .min(search.snapshot().live_rows() / ROWS_OVER_RARE)
        .max(ALWAYS_RARE);
    let (mut postings, mut longest_rare) = (0, None);
    for pair in dfs.windows(2) {
        postings += pair[0];
        if postings <= most && pair[1] > postings * COMMON_OVER_RARE {
            longest_rare = Some(pair[0]);
        }
    }
    longest_rare.map(|longest| search.terms().iter().map(|term| term.df <= longest).collect())
}

/// The second pass when one word is common: it reads that word's list in score order, down to the threshold.
fn read_head(search: &Search, request: &TopK, term: usize, skipped: &[u32], collector: &Collector) -> Result<Work> {
    let (mut local, mut decoder, mut work) = (collector.feed(), Decoder::default(), Work::default());
    if search.terms()[term].scorer.round(1.0) < collector.threshold() {
        return Ok(work);
    }
    let mut list = OrderedList::new(search, term)?;
    while list.bound() >= collector.threshold().max(1) {
        request.scope.cancel.check()?;
        let threshold = collector.threshold();
        work.postings_decoded += list.read(WINDOW, &mut decoder, |base, rows, scores| {
            let segment = search.snapshot().segment_of(base);
            for (&row, &units) in rows.iter().zip(scores) {
                if units >= threshold && segment.is_live(row) && skipped.binary_search(&(base + row)).is_err() {
                    local.push(base + row, units);
                }
            }
        });
        local.flush()?;
    }
    Ok(work)
}
