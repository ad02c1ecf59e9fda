//! Every match in row order, scored by the scanner that MaxScore uses.

use std::ops::Range;

use super::rare_first::Pass;
use super::scanner::Scanner;
use crate::Result;
use crate::search::{Hit, MatchFilter, Scope, Search, Shape, Work, list_results};

impl Search {
    /// The matches among some `rows` of the snapshot, ascending. Unless they are `scored`, their scores are 0.
    pub fn matches_in(&self, rows: Range<u32>, scope: &Scope, scored: bool) -> Result<(Vec<Hit>, Work)> {
        let (mut hits, mut work) = (Vec::new(), Work::default());
        for span in self.spans_within(rows, scope) {
            if scored && self.shape != Shape::Unanchored {
                let mut scanner = Scanner::new(self, scope, span.segment, Pass::Whole)?;
                let mut rest = span.rows;
                while scanner
                    .next_stretch(&mut rest, 0, |row, units| hits.push(Hit { row, score: self.to_score(units) }))?
                {
                }
                work += scanner.finish();
            } else {
                let mut match_filter = MatchFilter::new(self, scope, span.segment);
                hits.extend(
                    list_results(&span, &mut match_filter, scope)?.into_iter().map(|row| Hit { row, score: 0.0 }),
                );
                work.postings_decoded += match_filter.postings_decoded();
            }
        }
        scope.retain_passing(&mut hits, |hit| hit.row)?;
        if scored && self.shape == Shape::Unanchored {
            let units = self.units_of(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>(), &mut work)?;
            hits.iter_mut().zip(units).for_each(|(hit, units)| hit.score = self.to_score(units));
        }
        Ok((hits, work))
    }
}
