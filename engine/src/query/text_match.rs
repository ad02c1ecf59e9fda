//! A query's meaning on a raw text, with no index.

use foldhash::{HashMap, HashSet};

use super::{Query, phrase_matches};
use crate::analysis::Analyzer;
use crate::limits::LIST_GAP;

/// Says whether texts match a query. The text stands for every field that the query names.
#[derive(Clone, Debug)]
pub struct TextMatcher {
    pub(crate) analyzer: Analyzer,
    pub(crate) query: Query,
    terms: HashSet<String>,
    /// The prefixes and fuzzy words.
    patterns: Vec<Query>,
}

/// What a text holds of a query.
#[derive(Default)]
pub(crate) struct Occurrences {
    positions: HashMap<String, Vec<u32>>,
    /// All of the text's terms, wanted or not.
    pub length: u32,
}

impl TextMatcher {
    /// `query` must have been parsed with `analyzer`.
    pub fn new(analyzer: Analyzer, query: Query) -> Self {
        let (mut terms, mut patterns) = (HashSet::default(), Vec::new());
        query.for_each_leaf(true, &mut |leaf| match leaf {
            Query::Term { term, .. } => terms.extend([term.clone()]),
            Query::Phrase { terms: phrase, .. } => terms.extend(phrase.iter().map(|(_, term)| term.clone())),
            _ => patterns.push(leaf.clone()),
        });
        Self { analyzer, query, terms, patterns }
    }

    /// Whether a column's value matches: one string, or the items of a list.
    pub fn matches(&self, items: &[&str]) -> bool {
        self.read(items).satisfy(&self.query)
    }

    pub(crate) fn read(&self, items: &[&str]) -> Occurrences {
        let mut found = Occurrences::default();
        let (mut position, mut term) = (0u32, String::new());
        for item in items {
            self.analyzer.words(item, |word| {
                if self.analyzer.term(word, &mut term) {
                    found.length += 1;
                    if let Some(positions) = found.positions.get_mut(&term) {
                        positions.push(position);
                    } else if self.terms.contains(&term) || self.patterns.iter().any(|pattern| fits(pattern, &term)) {
                        found.positions.insert(term.clone(), vec![position]);
                    }
                }
                position = position.saturating_add(1);
            });
            position = position.saturating_add(LIST_GAP);
        }
        found
    }
}

impl Occurrences {
    /// The ascending positions of one of the query's terms.
    pub fn of(&self, term: &str) -> &[u32] {
        self.positions.get(term).map_or(&[], Vec::as_slice)
    }

    pub fn of_phrase(&self, terms: &[(u32, String)]) -> Vec<&[u32]> {
        terms.iter().map(|(_, term)| self.of(term)).collect()
    }

    /// The positions of each term that a prefix or a fuzzy word stands for.
    pub fn of_pattern<'a>(&'a self, pattern: &'a Query) -> impl Iterator<Item = &'a [u32]> {
        self.positions.iter().filter(|(term, _)| fits(pattern, term)).map(|(_, positions)| positions.as_slice())
    }

    pub fn satisfy(&self, query: &Query) -> bool {
        match query {
            Query::Term { term, .. } => self.positions.contains_key(term),
            Query::Phrase { terms, slop, .. } => phrase_matches(terms, &self.of_phrase(terms), *slop),
            Query::Prefix { .. } | Query::Fuzzy { .. } => self.of_pattern(query).next().is_some(),
            Query::Bool { must, should, must_not, min_should } => {
                must.iter().all(|clause| self.satisfy(clause))
                    && should.iter().filter(|clause| self.satisfy(clause)).take(*min_should).count() == *min_should
                    && !must_not.iter().any(|clause| self.satisfy(clause))
            }
            Query::Wand { clauses, threshold } => {
                let met = clauses.iter().filter(|(clause, _)| self.satisfy(clause));
                met.map(|(_, weight)| weight).sum::<f64>() >= *threshold
            }
        }
    }
}

fn fits(pattern: &Query, candidate: &str) -> bool {
    match pattern {
        Query::Prefix { prefix, .. } => candidate.starts_with(prefix),
        Query::Fuzzy { term, distance, .. } => {
            let most = usize::from(*distance);
            term.chars().count().abs_diff(candidate.chars().count()) <= most
                && strsim::osa_distance(term, candidate) <= most
        }
        _ => false,
    }
}
