//! The best k rows of a search. Every exact algorithm gives the same rows, scores and order.

mod accumulators;
mod all_matches;
mod block_max_cursor;
mod block_max_wand;
mod candidates;
mod choose;
mod collector;
mod counted;
mod exhaustive;
mod jobs;
mod maxscore;
mod rare_first;
mod request;
mod scanner;
mod score_order;
mod source;
mod sparta;
mod sweep;
#[cfg(test)]
mod tests;
mod threshold;

pub use choose::Choice;
use request::Found;
pub use request::{Algorithm, Patience, TopK};

use crate::Result;
use crate::search::Search;
pub use crate::search::{Hit, Work};

/// The answer to a [`TopK`].
#[derive(Clone, Debug)]
pub struct Ranking {
    /// By falling score, and then by rising row.
    pub hits: Vec<Hit>,
    /// Whether these are surely the best rows in the scope. Their scores are exact either way.
    pub exact: bool,
    /// How they were found.
    pub choice: Choice,
    /// What that cost.
    pub work: Work,
}

impl Search {
    /// Finds the best rows.
    pub fn top_k(&self, request: &TopK) -> Result<Ranking> {
        request.validate(self)?;
        let choice = self.choose(request);
        let _running = self.snapshot().pool().occupy(choice.threads);
        let threads = choice.threads;
        let Found { hits, exact, work } = match choice.algorithm {
            _ if request.k == 0 => Found { hits: Vec::new(), exact: true, work: Work::default() },
            Algorithm::Auto | Algorithm::MaxScore => {
                maxscore::run(self.share(&request.scope)?.as_ref().unwrap_or(self), request, threads)?
            }
            Algorithm::Exhaustive => exhaustive::run(self, request)?,
            Algorithm::Sparta { patience } => sparta::run(self, request, threads, patience, sparta::Tuning::default())?,
            Algorithm::BlockMaxWand { factor } => block_max_wand::run(self, request, threads, factor)?,
            Algorithm::Threshold { patience } => threshold::run(self, request, threads, patience)?,
            Algorithm::Continue { accumulators } => accumulators::run(self, request, threads, accumulators)?,
        };
        Ok(Ranking { hits, exact, choice, work })
    }
}
