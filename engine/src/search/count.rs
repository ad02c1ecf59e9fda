//! Counting matches without scoring them.

use super::enumerate::{ROWS_OVER_LEAD, list_results, results_in};
use super::{MatchFilter, QueryTerm, Scope, Search, Shape, Span};
use crate::Result;
use crate::postings::{Blocks, WINDOW, count_rows};
use crate::query::Query;
use crate::simd;

/// Matches are listed, or marked in one bitmap, this many rows at a time.
const ROWS_AT_ONCE: u32 = 64 * WINDOW as u32;
/// The longest list of a union is only probed for the others' rows if it has this many postings for each of theirs.
const LONGEST_OVER_OTHERS: u64 = 24;

impl Search {
    /// How many rows match. Nothing is scored.
    pub fn count(&self, scope: &Scope) -> Result<u64> {
        let is_whole_table = scope.rows.is_none() && scope.filter.is_none() && scope.shards.is_none();
        if let Some(only) = self.deciding_term().filter(|_| is_whole_table) {
            return Ok(only.df);
        }
        let mut count = 0;
        for span in self.spans_within(0..u32::MAX, scope) {
            let mut match_filter = MatchFilter::new(self, scope, span.segment);
            if is_whole_table && let Some(left) = self.count_difference(span.segment)? {
                count += left;
            } else if scope.filter.is_some() || self.rare_required(span.segment)?.is_some() {
                for piece in span.pieces(ROWS_AT_ONCE) {
                    let mut rows = list_results(self, &piece, &mut match_filter, scope)?;
                    scope.retain_passing(&mut rows, |&row| row)?;
                    count += rows.len() as u64;
                }
            } else if self.shape == Shape::AnyTerm && is_whole_table {
                count += self.count_union(&span, scope)?;
            } else {
                for window in span.pieces(WINDOW as u32) {
                    count += count_rows(&results_in(&window, &mut match_filter, scope)?) as u64;
                }
            }
        }
        Ok(count)
    }

    /// The term that a row holds just when it matches, if there is one. Any others only add to its score.
    fn deciding_term(&self) -> Option<&QueryTerm> {
        let mut deciding = self.terms.iter().filter(|term| term.required || self.shape == Shape::AnyTerm);
        let only = deciding.next().filter(|_| deciding.next().is_none());
        only.filter(|_| matches!(self.shape, Shape::AnyTerm | Shape::RequiredTerms))
    }

    /// The matches in a whole segment, if the query is one term less some rarer ones: its rows, less those that they share.
    fn count_difference(&self, segment: usize) -> Result<Option<u64>> {
        let live = &self.snapshot.segments()[segment];
        let (Query::Bool { must, should, must_not, min_should }, None) = (&self.query, live.deleted()) else {
            return Ok(None);
        };
        let wanted = match (&must[..], &should[..], min_should) {
            ([only], _, 0) | ([], [only], 1) => only,
            _ => return Ok(None),
        };
        let mut lists = Vec::new();
        for clause in std::iter::once(wanted).chain(must_not) {
            let Query::Term { field, term, .. } = clause else { return Ok(None) };
            lists.push(self.patterns.list(&self.snapshot, *field, term, segment)?.map(|list| list.blocks()));
        }
        let (Some(wanted), excluded) = (lists[0], lists[1..].iter().flatten()) else { return Ok(Some(0)) };
        let most = wanted.len().min(live.rows() / ROWS_OVER_LEAD);
        let is_cheap = excluded.clone().map(|list| u64::from(list.len())).sum::<u64>() <= most.into();
        Ok(is_cheap.then(|| u64::from(wanted.len()) - overlap(&wanted, excluded, live.rows()).0))
    }

    /// The live rows of a whole segment that hold any term.
    fn count_union(&self, span: &Span, scope: &Scope) -> Result<u64> {
        let mut lists: Vec<Blocks> = self.scored_lists(span.segment)?.iter().map(|list| list.blocks).collect();
        lists.sort_by_key(Blocks::len);
        let deleted = self.snapshot.segments()[span.segment].deleted();
        if let (Some((longest, others)), None) = (lists.split_last(), deleted)
            && others.iter().map(|list| u64::from(list.len())).sum::<u64>() * LONGEST_OVER_OTHERS
                < longest.len().min(span.rows.end / LONGEST_OVER_OTHERS as u32).into()
        {
            return Ok(u64::from(longest.len()) + overlap(longest, others.iter(), span.rows.end).1);
        }
        let (mut words, mut count) = (Vec::new(), 0);
        for piece in span.pieces(ROWS_AT_ONCE) {
            scope.cancel.check()?;
            words.clear();
            words.resize(piece.rows.len().next_multiple_of(WINDOW) / 64, 0);
            lists.iter().for_each(|list| list.mark(piece.rows.start, &mut words));
            let dead = deleted.iter().flat_map(|deleted| deleted.words().iter().skip(piece.rows.start as usize / 64));
            words.iter_mut().zip(dead).for_each(|(word, dead)| *word &= !dead);
            count += simd::accelerated(
                #[inline(always)]
                || words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>(),
            );
        }
        Ok(count)
    }
}

/// How many of the rows in some `short` lists a `long` one holds, and how many it does not, in a segment of so many `rows`.
fn overlap<'a>(long: &Blocks, short: impl Iterator<Item = &'a Blocks<'a>>, rows: u32) -> (u64, u64) {
    let mut listed = Vec::new();
    short.for_each(|list| list.list_rows(0..rows, &mut listed));
    listed.sort();
    listed.dedup();
    let all = listed.len();
    long.retain(&mut listed, true);
    (listed.len() as u64, (all - listed.len()) as u64)
}
