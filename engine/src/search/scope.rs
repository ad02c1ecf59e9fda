//! Which rows a search may return, besides matching its query.

use std::ops::Range;
use std::sync::Arc;

use super::bulk::subtract;
use super::{Marks, Matcher, Search, Shape};
use crate::postings::{WINDOW, WindowBits, window_of};
use crate::query::Query;
use crate::table::LiveSegment;
use crate::{Cancel, Result, RowSet};

/// With more rows than this in a window, the query's tree is first evaluated for the whole window.
const FEW_FOR_THE_TREE: usize = 64;

/// A condition that is costly to evaluate, so that only rows that might win are put to it.
pub trait RowFilter: Send + Sync {
    /// For each of the ascending `rows`, whether it passes.
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>>;
}

/// A shard to search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShardVisit {
    /// The shard.
    pub shard: u32,
    /// No row there scores more. It may be infinite.
    pub bound: f64,
}

/// Limits on a search. The default is the whole snapshot.
#[derive(Clone, Default)]
pub struct Scope {
    /// Only these rows. Where they are few, they drive the search.
    pub rows: Option<Arc<RowSet>>,
    /// Only rows that pass this.
    pub filter: Option<Arc<dyn RowFilter>>,
    /// Only these distinct shards, which a top-k search visits in this order.
    pub shards: Option<Vec<ShardVisit>>,
    /// Stops the search.
    pub cancel: Cancel,
}

impl std::fmt::Debug for Scope {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (rows, filtered) = (self.rows.as_ref().map(|rows| rows.len()), self.filter.is_some());
        f.debug_struct("Scope").field("rows", &rows).field("filtered", &filtered).field("shards", &self.shards).finish()
    }
}

impl Scope {
    /// Drops the `items` that fail the filter. They are in the order of their rows.
    pub(crate) fn retain_passing<T>(&self, items: &mut Vec<T>, row: impl Fn(&T) -> u32) -> Result<()> {
        if let Some(filter) = self.filter.as_ref().filter(|_| !items.is_empty()) {
            let mut verdicts = filter.keep(&items.iter().map(row).collect::<Vec<_>>())?.into_iter();
            items.retain(|_| verdicts.next() == Some(true));
        }
        Ok(())
    }

    /// The same scope, less the rows outside `rows`.
    pub(crate) fn narrowed(&self, rows: impl Iterator<Item = u32>) -> Self {
        let rows = rows.filter(|&row| self.rows.as_ref().is_none_or(|allowed| allowed.contains(row)));
        Self { rows: Some(Arc::new(rows.collect())), ..self.clone() }
    }
}

/// Consecutive rows of one segment to search.
#[derive(Clone, Debug)]
pub(crate) struct Span {
    pub segment: usize,
    /// Counted from the segment's first row.
    pub rows: Range<u32>,
    /// No row here scores more units.
    pub bound: u32,
}

impl Span {
    /// Cuts the span at the multiples of `size`.
    pub fn pieces(&self, size: u32) -> impl Iterator<Item = Self> + '_ {
        let Range { start, end } = self.rows;
        (start / size..end.div_ceil(size))
            .map(move |piece| Self { rows: start.max(piece * size)..end.min((piece + 1) * size), ..*self })
    }
}

impl Search {
    /// The spans of a scope, in the order to visit them.
    pub(crate) fn spans(&self, scope: &Scope) -> Vec<Span> {
        let segments = || self.snapshot.segments().iter().enumerate();
        let Some(visits) = &scope.shards else {
            return segments().map(|(segment, live)| Span { segment, rows: 0..live.rows(), bound: u32::MAX }).collect();
        };
        let spans_of = |&ShardVisit { shard, bound }| {
            segments().filter_map(move |(segment, live)| {
                let place = live.shards().binary_search_by_key(&shard, |range| range.shard).ok()?;
                Some(Span { segment, rows: live.shards()[place].rows.clone(), bound: self.to_units(bound) })
            })
        };
        visits.iter().flat_map(spans_of).collect()
    }
}

/// Decides whether a row that holds some term is a result: live, allowed by the scope's rows, and a match.
/// The scope's shards and filter are not its business.
pub(crate) struct MatchFilter<'a> {
    pub base: u32,
    live: &'a LiveSegment,
    pub allowed: Option<&'a RowSet>,
    asks_tree: bool,
    by_row: Restartable<'a>,
    by_window: Restartable<'a>,
}

/// A matcher that is made when it is first needed, and again whenever the rows go backward.
struct Restartable<'a> {
    search: &'a Search,
    segment: usize,
    holds_required_terms: bool,
    matcher: Option<Matcher<'a>>,
    reached: u32,
}

impl<'a> Restartable<'a> {
    #[inline]
    fn over(&mut self, rows: Range<u32>) -> Result<&mut Matcher<'a>> {
        let goes_back = rows.start < std::mem::replace(&mut self.reached, rows.end);
        self.matcher.take_if(|_| goes_back);
        Ok(match &mut self.matcher {
            Some(matcher) => matcher,
            none if self.holds_required_terms => none.insert(self.search.matcher_after_required_terms(self.segment)?),
            none => none.insert(self.search.matcher(self.segment)?),
        })
    }
}

impl<'a> MatchFilter<'a> {
    pub fn new(search: &'a Search, scope: &'a Scope, segment: usize) -> Self {
        let live = &search.snapshot.segments()[segment];
        let (allowed, asks_tree) = (scope.rows.as_deref(), search.shape != Shape::AnyTerm);
        let [by_row, by_window] =
            [(); 2].map(|()| Restartable { search, segment, holds_required_terms: false, matcher: None, reached: 0 });
        Self { base: live.base(), live, allowed, asks_tree, by_row, by_window }
    }

    /// For a caller that only asks about rows with every required term.
    pub fn after_required_terms(mut self) -> Self {
        (self.by_row.holds_required_terms, self.by_window.holds_required_terms) = (true, true);
        Self { asks_tree: self.asks_tree && self.by_row.search.shape != Shape::RequiredTerms, ..self }
    }

    /// Whether every row that the caller may ask about is a result.
    pub fn admits_all(&self) -> bool {
        self.live.deleted().is_none() && self.allowed.is_none() && !self.asks_tree
    }

    /// Keeps the results among some ascending `rows` of the segment.
    pub fn retain(&mut self, rows: &mut Vec<u32>) -> Result<()> {
        if self.live.deleted().is_some() || self.allowed.is_some() {
            rows.retain(|&row| self.is_open(row));
        }
        // Bitmaps can spare a phrase none of the rows that hold its terms.
        let gains_by_marks = !matches!(self.by_row.search.query, Query::Phrase { .. });
        if !self.asks_tree || !gains_by_marks || rows.len() <= FEW_FOR_THE_TREE {
            return self.retain_matching(rows);
        }
        let (mut failed, mut in_doubt) = (Vec::new(), Vec::new());
        for rows in rows.chunk_by(|&a, &b| window_of(a) == window_of(b)) {
            if rows.len() <= FEW_FOR_THE_TREE {
                in_doubt.extend_from_slice(rows);
                continue;
            }
            let span = rows[0]..rows[rows.len() - 1] + 1;
            let marks = self.by_window.over(span.clone())?.mark(&span);
            for &row in rows {
                match marks.verdict(row as usize % WINDOW) {
                    Some(true) => {}
                    Some(false) => failed.push(row),
                    None => in_doubt.push(row),
                }
            }
        }
        subtract(rows, &failed);
        let mut matching = in_doubt.clone();
        self.retain_matching(&mut matching)?;
        subtract(&mut in_doubt, &matching);
        subtract(rows, &in_doubt);
        Ok(())
    }

    /// Keeps those of some ascending `rows` that the query's tree accepts.
    pub fn retain_matching(&mut self, rows: &mut Vec<u32>) -> Result<()> {
        if let (Some(&first), Some(&last), true) = (rows.first(), rows.last(), self.asks_tree) {
            self.by_row.over(first..last + 1)?.retain(rows);
        }
        Ok(())
    }

    #[inline]
    fn is_open(&self, row: u32) -> bool {
        self.live.is_live(row) && self.allowed.is_none_or(|allowed| allowed.contains(self.base + row))
    }

    /// Whether a row of the segment is a result. Going backward works, but starts the matcher over.
    #[inline]
    pub fn admits(&mut self, row: u32) -> Result<bool> {
        Ok(self.is_open(row) && (!self.asks_tree || self.by_row.over(row..row + 1)?.matches(row)))
    }

    /// Which of some `rows` within one window are results. The tree decides those in doubt.
    pub fn mark(&mut self, rows: Range<u32>) -> Result<Marks> {
        let open = Marks::exactly(self.open_rows(rows.clone()));
        Ok(if open.is_empty() { open } else { open.and(&self.by_window.over(rows.clone())?.mark(&rows)) })
    }

    pub fn postings_decoded(&self) -> u64 {
        [&self.by_row, &self.by_window].iter().flat_map(|own| &own.matcher).map(Matcher::postings_decoded).sum()
    }

    /// The live and allowed ones of some `rows` within one window.
    #[inline]
    pub fn open_rows(&self, rows: Range<u32>) -> WindowBits {
        let (window, mut bits) = (window_of(rows.start), [0; _]);
        let (first, last) = ((rows.start - window) as usize, (rows.end - 1 - window) as usize);
        let words: &mut WindowBits = &mut bits;
        words[first / 64..=last / 64].fill(!0);
        words[first / 64] &= !0 << (first % 64);
        words[last / 64] &= !0 >> (63 - last % 64);
        if let Some(deleted) = self.live.deleted() {
            words
                .iter_mut()
                .zip(deleted.words().iter().skip(window as usize / 64))
                .for_each(|(word, dead)| *word &= !dead);
        }
        if let Some(allowed) = self.allowed {
            (0..).zip(words).for_each(|(index, word)| *word &= allowed.bits_from(self.base + window + index * 64));
        }
        bits
    }
}
