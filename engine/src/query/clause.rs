//! The leaves of a query, put through the table's analyzer.
//!
//! Each builder gives `None` for text with no terms, such as a stop word. The clause then drops out of the query.

use super::{Field, Query};
use crate::Result;
use crate::analysis::MAX_TERM_BYTES;
use crate::limits::QUERY_TERMS;
use crate::schema::TableOptions;

/// Builds leaves, and refuses the one that takes the query past its limit of terms.
pub(super) struct ClauseBuilder<'a> {
    pub table: &'a TableOptions,
    terms: usize,
}

impl<'a> ClauseBuilder<'a> {
    pub fn new(table: &'a TableOptions) -> Self {
        Self { table, terms: 0 }
    }

    /// A bare word. One that the analyzer splits, such as `wi-fi`, needs its parts side by side, or, in a table
    /// without positions, anywhere.
    pub fn word(&mut self, text: &str, field: Field) -> Result<Option<Query>> {
        let terms = self.terms(text)?;
        if self.table.positions {
            return Ok(phrase_of(terms, 0, field));
        }
        Ok(all_of(terms.into_iter().map(|(_, term)| Query::term(field, term)).collect()))
    }

    pub fn phrase(&mut self, text: &str, slop: u32, field: Field) -> Result<Option<Query>> {
        Ok(phrase_of(self.terms(text)?, slop, field))
    }

    /// `text*`. The index holds stems, so `running*` also looks for `run`, which does not start with it.
    pub fn prefix(&mut self, text: &str, field: Field) -> Result<Option<Query>> {
        let analyzer = self.table.analyzer;
        let words = self.words(text)?;
        let Some((last, earlier)) = words.split_last() else { return Ok(None) };
        let mut parts: Vec<_> =
            earlier.iter().filter_map(|word| Some(Query::term(field, analyzer.term_of(word)?))).collect();
        let prefix = analyzer.fold(last);
        if !prefix.is_empty() {
            let stem = analyzer.term_of(last).filter(|stem| !stem.starts_with(&prefix));
            let starts = Query::Prefix { field, prefix, boost: 1.0 };
            parts.push(match stem {
                Some(stem) => Query::any(vec![starts, Query::term(field, stem)]),
                None => starts,
            });
        }
        Ok(all_of(parts))
    }

    /// `text~distance`. A slip can mislead the stemmer, so both the stem and the word as typed are tried, each for
    /// half the score.
    pub fn fuzzy(&mut self, text: &str, distance: u8, field: Field) -> Result<Option<Query>> {
        let analyzer = self.table.analyzer;
        let near = |term, boost| Query::Fuzzy { field, term, distance, boost };
        let clause = |word| {
            let (stem, typed) = (analyzer.term_of(word)?, analyzer.fold(word));
            let misled = typed != stem && typed.len() <= MAX_TERM_BYTES;
            Some(if misled { Query::any(vec![near(stem, 0.5), near(typed, 0.5)]) } else { near(stem, 1.0) })
        };
        Ok(all_of(self.words(text)?.into_iter().filter_map(clause).collect()))
    }

    /// The terms of `text`, each after its position.
    pub fn terms(&mut self, text: &str) -> Result<Vec<(u32, String)>> {
        let (analyzer, mut terms) = (self.table.analyzer, Vec::new());
        analyzer.query_words(text, |position, word| {
            if terms.len() <= QUERY_TERMS.most {
                terms.extend(analyzer.term_of(word).map(|term| (position, term)));
            }
        });
        self.count(terms)
    }

    fn words<'t>(&mut self, text: &'t str) -> Result<Vec<&'t str>> {
        let mut words = Vec::new();
        self.table.analyzer.query_words(text, |_, word| words.push(word));
        self.count(words)
    }

    fn count<T>(&mut self, terms: Vec<T>) -> Result<Vec<T>> {
        self.terms += terms.len();
        QUERY_TERMS.check(self.terms).map(|()| terms)
    }
}

fn phrase_of(mut terms: Vec<(u32, String)>, slop: u32, field: Field) -> Option<Query> {
    if terms.len() <= 1 {
        return terms.pop().map(|(_, term)| Query::term(field, term));
    }
    let first = terms[0].0;
    terms.iter_mut().for_each(|(offset, _)| *offset -= first);
    Some(Query::Phrase { field, terms, slop, boost: 1.0 })
}

fn all_of(mut must: Vec<Query>) -> Option<Query> {
    if must.len() <= 1 {
        return must.pop();
    }
    Some(Query::Bool { must, should: Vec::new(), must_not: Vec::new(), min_should: 0 })
}
