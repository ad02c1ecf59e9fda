//! One row's score, term by term.

use super::Search;
use crate::Result;
use crate::scoring::idf;

/// What one of a search's terms adds to a row's score.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TermScore {
    /// How often the row holds the term, counting each column by its weight.
    pub tf: u32,
    /// The term's inverse document frequency.
    pub idf: f64,
    /// 0 if the row lacks the term, or does not match.
    pub score: f64,
}

impl Search {
    /// The part of each of [`terms`](Self::terms) in the score of a live row. They add up to it exactly.
    pub fn explain(&self, row: u32) -> Result<Vec<TermScore>> {
        let is_match = self.score_rows(&[row])?.first().is_some_and(Option::is_some);
        let segments = self.snapshot.segments();
        let segment = segments.partition_point(|segment| segment.base() <= row) - 1;
        let row = row - segments[segment].base();
        let part = |term: usize| {
            let (mut tf, mut units) = (0, 0);
            if let Some(list) = self.scored_list(term, segment)? {
                let mut cursor = list.blocks.cursor();
                if cursor.seek(row) == row {
                    tf = cursor.tf();
                    units = if is_match { list.score(row, tf) } else { 0 };
                }
            }
            Ok(TermScore { tf, idf: idf(self.snapshot.live_rows(), self.terms[term].df), score: self.to_score(units) })
        };
        (0..self.terms.len()).map(part).collect()
    }
}
