//! A query's meaning on a raw text, with no index.

use foldhash::HashMap;

use super::pattern::{Pattern, Role, WordSet};
use super::{Query, phrase_occurs};
use crate::analysis::{Analyzer, Forms, Part};
use crate::limits::LIST_GAP;

/// Says whether texts match a query. The text stands for every field that the query names.
#[derive(Clone, Debug)]
pub struct TextMatcher {
    pub(crate) analyzer: Analyzer,
    /// Its leaves are all terms and phrases.
    pub(crate) query: Query,
    /// The number of each term.
    terms: HashMap<String, usize>,
    /// The terms that are patterns, by number.
    patterns: Vec<(usize, Pattern)>,
}

/// What a text holds of a query.
pub(crate) struct Occurrences<'m> {
    matcher: &'m TextMatcher,
    /// By the number of the term.
    positions: Vec<Vec<u32>>,
    /// The positions that the parts of `camelCase` words take.
    pub subwords: Vec<u32>,
    /// All of the text's words but its stop words, wanted or not.
    pub length: u32,
}

impl TextMatcher {
    /// `query` must have been parsed with `analyzer`.
    pub fn new(analyzer: Analyzer, mut query: Query) -> Self {
        query.change_leaves(true, &mut |leaf| {
            let (field, words) = match leaf {
                Query::Prefix { field, prefix, .. } => (*field, WordSet::starting(prefix)),
                Query::Fuzzy { field, term, distance, .. } => {
                    (*field, WordSet::Fuzzy { word: term.clone(), edits: 0..=*distance })
                }
                _ => return,
            };
            *leaf = Query::term(field, words.into_term(Role::Clause));
        });
        let mut terms = HashMap::<String, usize>::default();
        let mut add = |term: &String| {
            let next = terms.len();
            terms.entry(term.clone()).or_insert(next);
        };
        query.for_each_leaf(true, &mut |leaf| match leaf {
            Query::Term { term, .. } => add(term),
            Query::Phrase { terms, .. } => terms.iter().for_each(|(_, term)| add(term)),
            _ => {}
        });
        let patterns = terms.iter().filter_map(|(term, &number)| Some((number, Pattern::of(term)?))).collect();
        Self { analyzer, query, terms, patterns }
    }

    /// Whether a column's value matches: one string, or the items of a list.
    pub fn matches(&self, items: &[&str]) -> bool {
        self.read(items, |_, _, _| {}).satisfy(&self.query)
    }

    pub(super) fn number_of(&self, term: &str) -> Option<usize> {
        self.terms.get(term).copied()
    }

    /// Also calls `each` with the number, the position and the text of every occurrence of a term.
    pub(crate) fn read<'t>(&self, items: &[&'t str], mut each: impl FnMut(usize, u32, &'t str)) -> Occurrences<'_> {
        let (mut positions, mut subwords) = (vec![Vec::new(); self.terms.len()], Vec::new());
        let (mut start, mut length, mut forms) = (0u32, 0, Forms::default());
        for item in items {
            self.analyzer.tokens(item, |token| {
                let extent = self.analyzer.occurrences(token, &mut forms, |occurrence| {
                    let (word, position) = (occurrence.forms.word(), start.saturating_add(occurrence.offset));
                    subwords.extend((occurrence.part == Part::Subword).then_some(position));
                    let patterns = self.patterns.iter().filter(|(_, pattern)| pattern.matches(&self.analyzer, word));
                    for number in patterns.map(|(number, _)| *number).chain(self.number_of(word.term)) {
                        positions[number].push(position);
                        each(number, position, occurrence.text);
                    }
                });
                (start, length) = (start.saturating_add(extent.positions), length + extent.length);
            });
            start = start.saturating_add(LIST_GAP);
        }
        Occurrences { matcher: self, positions, subwords, length }
    }
}

impl Occurrences<'_> {
    /// The ascending positions of one of the query's terms.
    pub fn of(&self, term: &str) -> &[u32] {
        self.matcher.number_of(term).map_or(&[], |number| &self.positions[number])
    }

    pub fn of_phrase(&self, terms: &[(u32, String)]) -> Vec<&[u32]> {
        terms.iter().map(|(_, term)| self.of(term)).collect()
    }

    pub fn satisfy(&self, query: &Query) -> bool {
        match query {
            Query::Term { term, .. } => !self.of(term).is_empty(),
            Query::Phrase { terms, slop, .. } => phrase_occurs(terms, &self.of_phrase(terms), *slop, &self.subwords),
            Query::Prefix { .. } | Query::Fuzzy { .. } => unreachable!("a matcher makes these terms"),
            Query::Alternatives { clauses, .. } => clauses.iter().any(|clause| self.satisfy(clause)),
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
