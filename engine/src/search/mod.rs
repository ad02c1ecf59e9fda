//! A query bound to a snapshot: its terms looked up and weighted, ready for any algorithm.

mod bulk;
mod count;
mod enumerate;
mod expand;
mod explain;
mod fetch;
mod marks;
mod matcher;
mod scope;
mod shape;
mod share;
mod statistics;
mod suggest;
mod term_lists;
mod text_score;

use std::ops::AddAssign;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

pub use crate::scoring::TermScorer;
pub(crate) use enumerate::list_results;
pub use explain::TermScore;
pub(crate) use marks::Marks;
pub use matcher::Matcher;
pub(crate) use scope::{MatchFilter, Span};
pub use scope::{RowFilter, Scope, ShardVisit};
pub(crate) use shape::Shape;
pub(crate) use statistics::Occurrences;
pub use suggest::{Suggestions, did_you_mean};
pub use term_lists::{TermList, TermLists, TermPostings};
pub use text_score::TextScorer;

use crate::postings::{Blocks, Lengths, List};
use crate::query::{Field, Query};
use crate::scoring::{Drift, Level, unit_for};
use crate::table::Snapshot;
use crate::{Result, limits};

/// A row of a snapshot, and its score.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// The row's number.
    pub row: u32,
    /// Its BM25 score.
    pub score: f64,
}

/// What a search cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Work {
    /// Postings that were unpacked, or picked out of a bitmap.
    pub postings_decoded: u64,
    /// Blocks that were passed without being read.
    pub blocks_skipped: u64,
    /// Rows that got a complete score.
    pub rows_scored: u64,
    /// Runs of Sparta that MaxScore finished, because that was cheaper than reading on in score order.
    pub finished_in_row_order: u64,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.postings_decoded += other.postings_decoded;
        self.blocks_skipped += other.blocks_skipped;
        self.rows_scored += other.rows_scored;
        self.finished_in_row_order += other.finished_in_row_order;
    }
}

/// A term that adds to the score of the rows that hold it.
#[derive(Clone, Debug)]
pub struct QueryTerm {
    /// Where it is looked for.
    pub field: Field,
    /// The analysed term, which [`display_term`](crate::query::display_term) makes readable.
    pub text: String,
    /// The live rows that hold it; possibly none.
    pub df: u64,
    /// Its weight counts every time that the query names it.
    pub scorer: TermScorer,
    /// Whether every match holds it.
    pub(crate) required: bool,
    pub(crate) occurrences: Occurrences,
}

/// A query bound to a snapshot.
pub struct Search {
    snapshot: Arc<Snapshot>,
    query: Query,
    terms: Vec<QueryTerm>,
    patterns: expand::Patterns,
    fetched: Option<fetch::Fetched>,
    unit: f64,
    pub(crate) shape: Shape,
}

impl std::fmt::Debug for Search {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Search").field("query", &self.query).finish_non_exhaustive()
    }
}

impl Search {
    /// Expands the query's prefixes and fuzzy words, and looks its terms up.
    pub fn new(snapshot: Arc<Snapshot>, query: &Query) -> Result<Self> {
        let only_heads = snapshot.is_remote() && fetch::fetch_lists(&snapshot, query)?;
        let fetched = only_heads.then(|| fetch::Fetched::Heads(false.into()));
        let (query, patterns) = expand::expand(&snapshot, query)?;
        let (shape, mentions) = shape::analyse(&query);
        let (mut distinct, mut places) = (Vec::<shape::Mention>::new(), HashMap::default());
        for mention in mentions {
            let place = *places.entry((mention.field, mention.term)).or_insert(distinct.len());
            match distinct.get_mut(place) {
                Some(first) => {
                    (first.boost, first.required) = (first.boost + mention.boost, first.required | mention.required)
                }
                None => distinct.push(mention),
            }
        }
        limits::QUERY_TERMS.check(distinct.len())?;
        let found = distinct.iter().map(|mention| patterns.find(&snapshot, mention.field, mention.term));
        let found = found.collect::<Result<Vec<_>>>()?;
        let weights = || distinct.iter().zip(&found).map(|(mention, found)| mention.boost * found.weight(&snapshot));
        let unit = unit_for(weights().sum());
        let scorers: Vec<_> = (weights().zip(&distinct))
            .map(|(weight, mention)| TermScorer::new(weight, unit, statistics::norm(&snapshot, mention.field)))
            .collect();
        let terms = (distinct.into_iter().zip(found).zip(scorers))
            .map(|((shape::Mention { field, term, required, .. }, occurrences), scorer)| QueryTerm {
                field,
                text: term.to_owned(),
                df: occurrences.df,
                scorer,
                required,
                occurrences,
            })
            .collect();
        Ok(Self { snapshot, query, terms, patterns, fetched, unit, shape })
    }

    /// The snapshot that is searched.
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    /// The query, as terms and phrases with their final boosts.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The distinct terms that score, in the order that the query first names them.
    pub fn terms(&self) -> &[QueryTerm] {
        &self.terms
    }

    /// The score of one unit: 2^-20, unless a sum could overflow with that.
    pub fn unit(&self) -> f64 {
        self.unit
    }

    /// The list of one of [`terms`](Self::terms) in one segment.
    pub fn list(&self, term: usize, segment: usize) -> Result<Option<List<'_>>> {
        if self.fetched.is_some() {
            return self.fetched_list(term, segment);
        }
        let term = &self.terms[term];
        term.occurrences.list(&self.snapshot, term.field, segment)
    }

    /// Tells which of a segment's rows match.
    pub fn matcher(&self, segment: usize) -> Result<Matcher<'_>> {
        self.fetch_rest()?;
        Matcher::new(&self.snapshot, &self.query, &self.patterns, segment, false)
    }

    /// The same for rows that are known to hold every required term.
    pub(crate) fn matcher_after_required_terms(&self, segment: usize) -> Result<Matcher<'_>> {
        Matcher::new(&self.snapshot, &self.query, &self.patterns, segment, true)
    }

    /// A term's list in a segment, with all that it takes to score it.
    pub(crate) fn scored_list(&self, term: usize, segment: usize) -> Result<Option<ScoredList<'_>>> {
        let Some(list) = self.list(term, segment)? else { return Ok(None) };
        let QueryTerm { field, scorer, .. } = self.terms[term];
        let lengths = self.lengths(field, segment)?;
        Ok(Some(ScoredList { term, blocks: list.blocks(), scorer, drift: self.drift(field, segment), lengths }))
    }

    /// The lists of the terms that a segment holds.
    pub(crate) fn scored_lists(&self, segment: usize) -> Result<Vec<ScoredList<'_>>> {
        (0..self.terms.len()).filter_map(|term| self.scored_list(term, segment).transpose()).collect()
    }

    #[inline]
    pub(crate) fn drift(&self, field: Field, segment: usize) -> Drift {
        statistics::drift(&self.snapshot, field, segment)
    }

    #[inline]
    pub(crate) fn to_score(&self, units: u32) -> f64 {
        f64::from(units) * self.unit
    }

    /// The fewest units that are `score` or more.
    pub(crate) fn to_units(&self, score: f64) -> u32 {
        if score.is_nan() { u32::MAX } else { (score / self.unit).ceil() as u32 }
    }
}

/// Postings of one query term in one segment, and the means to score and to bound them.
#[derive(Clone, Copy)]
pub(crate) struct ScoredList<'a> {
    pub term: usize,
    pub blocks: Blocks<'a>,
    pub scorer: TermScorer,
    pub drift: Drift,
    pub lengths: Lengths<'a>,
}

impl ScoredList<'_> {
    #[inline]
    pub fn ceiling(&self, level: Level) -> u32 {
        self.scorer.ceiling(level, self.drift)
    }

    /// No posting scores more.
    pub fn max(&self) -> u32 {
        self.ceiling(self.blocks.level())
    }

    #[inline]
    pub fn score(&self, row: u32, tf: u32) -> u32 {
        self.scorer.score(tf, self.lengths.get(row))
    }
}
