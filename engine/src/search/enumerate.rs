//! Every match, in row order: listing them, and scoring given rows.

use std::ops::Range;

use super::{Marks, MatchFilter, Scope, Search, Shape, Span, Work};
use crate::Result;
use crate::postings::{Blocks, WINDOW, WindowBits, count_rows, list_rows, window_of};
use crate::simd::GROUP;

/// A required term leads a listing if the segment has this many rows for each of its postings. Bitmaps of whole windows
/// are cheaper for a denser one.
pub(super) const ROWS_OVER_LEAD: u32 = 48;

impl Search {
    /// Whether every match holds two terms or more, of which one is rare enough to lead a listing.
    pub(crate) fn is_sparse_conjunction(&self) -> bool {
        let required = || self.terms.iter().filter(|term| term.required);
        required().count() > 1 && required().any(|term| term.df <= (self.snapshot.row_span() / ROWS_OVER_LEAD).into())
    }

    /// A segment's lists of the required terms, the shortest first, if that one is short enough to lead.
    /// They are empty if the segment lacks one.
    pub(super) fn rare_required(&self, segment: usize) -> Result<Option<Vec<Blocks<'_>>>> {
        let mut lists = Vec::new();
        for term in (0..self.terms.len()).filter(|&term| self.terms[term].required) {
            let Some(list) = self.list(term, segment)? else { return Ok(Some(Vec::new())) };
            lists.push(list.blocks());
        }
        lists.sort_by_key(Blocks::len);
        let most = self.snapshot.segments()[segment].rows() / ROWS_OVER_LEAD;
        Ok(lists.first().is_some_and(|lead| lead.len() <= most).then_some(lists))
    }

    /// The score of each of the ascending `rows`, or `None` where it is deleted or does not match.
    pub fn score_rows(&self, rows: &[u32]) -> Result<Vec<Option<f64>>> {
        let (mut units, mut scores, scope) =
            (self.units_of(rows, &mut Work::default())?.into_iter(), Vec::new(), Scope::default());
        for (segment, rows) in self.by_segment(rows) {
            let mut match_filter = MatchFilter::new(self, &scope, segment);
            for (&row, units) in rows.iter().zip(&mut units) {
                let matches =
                    (units > 0 || self.shape == Shape::Unanchored) && match_filter.admits(row - match_filter.base)?;
                scores.push(matches.then(|| self.to_score(units)));
            }
        }
        Ok(scores)
    }

    /// The sum of the scores of the terms that each of the ascending `rows` holds, by seeking in each list.
    pub(crate) fn units_of(&self, rows: &[u32], work: &mut Work) -> Result<Vec<u32>> {
        let (mut units, mut done) = (vec![0; rows.len()], 0);
        for (segment, rows) in self.by_segment(rows) {
            let base = self.snapshot.segments()[segment].base();
            for list in self.scored_lists(segment)? {
                let mut cursor = list.blocks.cursor();
                for (row, units) in rows.iter().map(|row| row - base).zip(&mut units[done..]) {
                    if cursor.seek(row) == row {
                        *units += list.score(row, cursor.tf());
                    }
                }
                work.postings_decoded += cursor.postings_decoded();
            }
            done += rows.len();
        }
        work.rows_scored += rows.len() as u64;
        Ok(units)
    }

    /// Splits ascending rows of the snapshot by their segments.
    pub(crate) fn by_segment<'r>(&self, mut rows: &'r [u32]) -> impl Iterator<Item = (usize, &'r [u32])> {
        self.snapshot.segments().iter().enumerate().filter_map(move |(segment, live)| {
            let own = rows.split_off(..rows.partition_point(|&row| row < live.base() + live.rows()))?;
            (!own.is_empty()).then_some((segment, own))
        })
    }

    /// The scope's spans in row order, cut down to some `rows` of the snapshot.
    pub(crate) fn spans_within(&self, rows: Range<u32>, scope: &Scope) -> Vec<Span> {
        let mut spans = self.spans(scope);
        spans.retain_mut(|span| {
            let local = |row: u32| row.saturating_sub(self.snapshot.segments()[span.segment].base());
            span.rows = span.rows.start.max(local(rows.start))..span.rows.end.min(local(rows.end));
            !span.rows.is_empty()
        });
        spans.sort_by_key(|span| (span.segment, span.rows.start));
        spans
    }
}

/// The results in one window, found without scoring.
pub(super) fn results_in(window: &Span, match_filter: &mut MatchFilter, scope: &Scope) -> Result<WindowBits> {
    scope.cancel.check()?;
    let Marks { mut sure, possible } = match_filter.mark(window.rows.clone())?;
    if sure != possible {
        let (in_doubt, mut rows) = (std::array::from_fn(|word| possible[word] & !sure[word]), Vec::new());
        rows.resize(count_rows(&in_doubt) + GROUP, 0);
        let count = list_rows(&in_doubt, window_of(window.rows.start), &mut rows);
        rows.truncate(count);
        match_filter.retain_matching(&mut rows)?;
        rows.into_iter().for_each(|row| sure[row as usize % WINDOW / 64] |= 1 << (row % 64));
    }
    Ok(sure)
}

/// The snapshot's numbers of the results in `span`, found without scoring.
pub(crate) fn list_results(
    search: &Search,
    span: &Span,
    match_filter: &mut MatchFilter,
    scope: &Scope,
) -> Result<Vec<u32>> {
    if let Some(lists) = search.rare_required(span.segment)? {
        scope.cancel.check()?;
        let mut held = Vec::new();
        lists.iter().take(1).for_each(|lead| lead.list_rows(span.rows.clone(), &mut held));
        lists.iter().skip(1).for_each(|list| list.retain(&mut held, true));
        MatchFilter::new(search, scope, span.segment).after_required_terms().retain(&mut held)?;
        held.iter_mut().for_each(|row| *row += match_filter.base);
        return Ok(held);
    }
    let (mut all, mut rows) = (Vec::new(), [0; WINDOW + GROUP]);
    for window in span.pieces(WINDOW as u32) {
        let count = list_rows(
            &results_in(&window, match_filter, scope)?,
            match_filter.base + window_of(window.rows.start),
            &mut rows,
        );
        all.extend_from_slice(&rows[..count]);
    }
    Ok(all)
}
