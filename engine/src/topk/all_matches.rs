//! Every match in row order, scored by the scanner that MaxScore uses.

use std::ops::Range;

use super::rare_first::Pass;
use super::scanner::Scanner;
use crate::search::{Hit, MatchFilter, Scope, Search, Shape, Work, list_results};
use crate::{Cancel, Result, RowSet};

/// [`Search::matching_rows`] lists this many rows at a time.
const LISTED_AT_ONCE: u32 = 1 << 16;

impl Search {
    /// Whether a row may match although it holds none of the terms, as under `NOT elm`.
    pub fn may_match_without_terms(&self) -> bool {
        self.shape == Shape::Unanchored
    }

    /// No row scores more.
    pub fn most_score(&self) -> f64 {
        self.terms().iter().map(|term| self.to_score(term.scorer.round(1.0) + 1)).sum()
    }

    /// All the live rows that match.
    pub fn matching_rows(&self, cancel: &Cancel) -> Result<RowSet> {
        let scope = Scope { cancel: cancel.clone(), ..Scope::default() };
        let mut words = vec![0u64; (self.snapshot().row_span() as usize).div_ceil(64)];
        for span in self.spans(&scope) {
            let mut match_filter = MatchFilter::new(self, &scope, span.segment);
            for piece in span.pieces(LISTED_AT_ONCE) {
                for row in list_results(self, &piece, &mut match_filter, &scope)? {
                    words[row as usize / 64] |= 1 << (row % 64);
                }
            }
        }
        Ok(RowSet::from_words(words))
    }

    /// The matches among some `rows` of the snapshot, ascending. Unless they are `scored`, their scores are 0.
    pub fn matches_in(&self, rows: Range<u32>, scope: &Scope, scored: bool) -> Result<(Vec<Hit>, Work)> {
        self.list_matches(rows, scope, scored.then_some(0))
    }

    /// Those of them that score `floor` or more, which are found as a top k is.
    pub fn matches_reaching(&self, rows: Range<u32>, scope: &Scope, floor: f64) -> Result<(Vec<Hit>, Work)> {
        let (mut hits, work) = self.list_matches(rows, scope, Some(self.to_units(floor)))?;
        hits.retain(|hit| hit.score >= floor);
        Ok((hits, work))
    }

    /// With a `threshold` they are scored, and those that miss it may be left out.
    fn list_matches(&self, rows: Range<u32>, scope: &Scope, threshold: Option<u32>) -> Result<(Vec<Hit>, Work)> {
        let (mut hits, mut work) = (Vec::new(), Work::default());
        for span in self.spans_within(rows, scope) {
            if let Some(threshold) = threshold.filter(|_| self.shape != Shape::Unanchored) {
                let mut scanner = Scanner::new(self, scope, span.segment, Pass::Whole)?;
                let mut rest = span.rows;
                while scanner.next_stretch(&mut rest, threshold, |row, units| {
                    hits.push(Hit { row, score: self.to_score(units) })
                })? {}
                work += scanner.finish();
            } else {
                let mut match_filter = MatchFilter::new(self, scope, span.segment);
                hits.extend(
                    list_results(self, &span, &mut match_filter, scope)?.into_iter().map(|row| Hit { row, score: 0.0 }),
                );
                work.postings_decoded += match_filter.postings_decoded();
            }
        }
        scope.retain_passing(&mut hits, |hit| hit.row)?;
        if threshold.is_some() && self.shape == Shape::Unanchored {
            let units = self.units_of(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>(), &mut work)?;
            hits.iter_mut().zip(units).for_each(|(hit, units)| hit.score = self.to_score(units));
        }
        Ok((hits, work))
    }
}
