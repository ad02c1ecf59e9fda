//! The best rows together with the number of all matches, as a page of results shows them.

use super::collector::Collector;
use super::rare_first::Pass;
use super::scanner::Scanner;
use super::{Algorithm, Choice, Ranking, TopK};
use crate::Result;
use crate::search::{Search, Work};

impl Search {
    /// Finds the best rows, and counts all the matches in the request's scope, whatever they score.
    pub fn top_k_and_count(&self, request: &TopK) -> Result<(Ranking, u64)> {
        let is_plain = request.floor.is_none() && request.scope.filter.is_none();
        if is_plain && request.k > 0 && request.algorithm == Algorithm::Auto && self.is_sparse_conjunction() {
            return self.rank_every_match(request);
        }
        let ranking = self.top_k(request)?;
        let found_all = ranking.exact && request.floor.is_none() && ranking.hits.len() < request.k;
        let count = if found_all { ranking.hits.len() as u64 } else { self.count(&request.scope)? };
        Ok((ranking, count))
    }

    /// Where finding the matches is most of the work, scoring them all costs less than finding the best ones again.
    fn rank_every_match(&self, request: &TopK) -> Result<(Ranking, u64)> {
        request.validate(self)?;
        let (collector, mut count, mut work) = (Collector::new(self, request, 0), 0, Work::default());
        let mut local = collector.feed();
        for span in self.spans(&request.scope) {
            let (mut scanner, mut rest) = (Scanner::new(self, &request.scope, span.segment, Pass::Whole)?, span.rows);
            while scanner.next_stretch(&mut rest, 0, |row, units| {
                count += 1;
                if units >= collector.threshold() {
                    local.push(row, units);
                }
            })? {
                local.flush_if_due()?;
            }
            work += scanner.finish();
        }
        local.flush()?;
        drop(local);
        let choice = Choice { algorithm: Algorithm::MaxScore, threads: 1 };
        Ok((Ranking { hits: collector.finish(self), exact: true, choice, work }, count))
    }
}
