//! Counting matches without scoring them.

use super::enumerate::{list_results, results_in};
use super::{MatchFilter, Scope, Search, Shape, Span};
use crate::Result;
use crate::postings::{Blocks, WINDOW, count_rows};
use crate::simd;

/// Matches are listed, or marked in one bitmap, this many rows at a time.
const ROWS_AT_ONCE: u32 = 64 * WINDOW as u32;
/// The longest list of a union is only probed for the others' rows if it has this many postings for each of theirs.
const LONGEST_OVER_OTHERS: u64 = 24;

impl Search {
    /// How many rows match. Nothing is scored.
    pub fn count(&self, scope: &Scope) -> Result<u64> {
        let is_whole_table = scope.rows.is_none() && scope.filter.is_none() && scope.shards.is_none();
        if let ([only], Shape::AnyTerm | Shape::RequiredTerms, true) = (self.terms(), self.shape, is_whole_table) {
            return Ok(only.df);
        }
        let mut count = 0;
        for span in self.spans_within(0..u32::MAX, scope) {
            let mut match_filter = MatchFilter::new(self, scope, span.segment);
            if scope.filter.is_some() || self.rare_required(span.segment)?.is_some() {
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

    /// The live rows of a whole segment that hold any term.
    fn count_union(&self, span: &Span, scope: &Scope) -> Result<u64> {
        let mut lists: Vec<Blocks> = self.scored_lists(span.segment)?.iter().map(|list| list.blocks).collect();
        lists.sort_by_key(Blocks::len);
        let deleted = self.snapshot.segments()[span.segment].deleted();
        if let (Some((longest, others)), None) = (lists.split_last(), deleted)
            && others.iter().map(|list| u64::from(list.len())).sum::<u64>() * LONGEST_OVER_OTHERS
                < longest.len().min(span.rows.end / LONGEST_OVER_OTHERS as u32).into()
        {
            let mut rows = Vec::new();
            others.iter().for_each(|list| list.list_rows(span.rows.clone(), &mut rows));
            rows.sort();
            rows.dedup();
            let all = rows.len();
            longest.retain_held(&mut rows);
            return Ok(u64::from(longest.len()) + (all - rows.len()) as u64);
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
