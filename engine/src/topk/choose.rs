//! Picking an algorithm and a number of threads from the lengths of a query's lists.

use std::fmt;

use super::{Algorithm, Patience, TopK};
use crate::analysis::term::is_ordinary;
use crate::postings::LONGEST_SINGLE_TIER;
use crate::query::WHOLE_TEXT;
use crate::search::{Search, Shape};

/// A further thread pays for its start when it gets about this many postings.
const POSTINGS_A_THREAD: u64 = 1_000_000;

/// The head of one list in score order beats a pass over its windows when the list is this many times k.
const LIST_OVER_K: u64 = 2;

/// The method that a search uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    /// Never [`Algorithm::Auto`].
    pub algorithm: Algorithm,
    /// At least 1.
    pub threads: usize,
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "algorithm={}, threads={}", self.algorithm, self.threads)
    }
}

impl Search {
    /// What [`top_k`](Self::top_k) would use now.
    pub fn choose(&self, request: &TopK) -> Choice {
        let postings: u64 = self.terms().iter().map(|term| term.df).sum();
        let algorithm = match request.algorithm {
            // The other algorithms only meet rows that hold a term.
            _ if self.shape == Shape::Unanchored => Algorithm::Exhaustive,
            Algorithm::Auto if self.terms().len() == 1 && self.head_suffices(0, request) => {
                return Choice { algorithm: Algorithm::Threshold { patience: Patience::Exact }, threads: 1 };
            }
            Algorithm::Auto => Algorithm::MaxScore,
            named => named,
        };
        let threads = match (algorithm, request.threads) {
            (Algorithm::Exhaustive, _) => 1,
            (_, Some(threads)) => threads,
            (_, None) => self.snapshot().pool().idle_cores().min((postings / POSTINGS_A_THREAD) as usize),
        };
        Choice { algorithm, threads: threads.max(1) }
    }

    /// Whether the rows that score best on one term are found soonest at the head of its list in score order.
    pub(super) fn head_suffices(&self, term: usize, request: &TopK) -> bool {
        let (term, scope) = (&self.terms()[term], &request.scope);
        term.field == WHOLE_TEXT
            && is_ordinary(term.text.as_bytes())
            && self.shape == Shape::AnyTerm
            && self.snapshot().options().score_order
            && term.df / LIST_OVER_K > request.k.max(LONGEST_SINGLE_TIER as usize) as u64
            && (scope.rows.is_none() && scope.filter.is_none() && scope.shards.is_none())
    }
}
