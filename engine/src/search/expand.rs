//! Replacing prefixes and fuzzy words by the terms that live rows hold, and refusing what a table cannot answer.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use fst::Automaton;
use fst::automaton::Str;
use levenshtein_automata::LevenshteinAutomatonBuilder;

use super::Occurrences;
use crate::query::{Field, Query};
use crate::table::Snapshot;
use crate::{Error, Result, limits};

pub(super) fn expand(snapshot: &Snapshot, query: &Query) -> Result<Query> {
    Expander { snapshot, terms: 0 }.expand(query)
}

struct Expander<'a> {
    snapshot: &'a Snapshot,
    /// The terms found so far.
    terms: usize,
}

impl Expander<'_> {
    fn expand(&mut self, query: &Query) -> Result<Query> {
        Ok(match query {
            Query::Phrase { .. } if !self.snapshot.options().positions => {
                return Err(Error::Invalid(
                    "a phrase needs positions, and this table was made with positions = false".into(),
                ));
            }
            Query::Term { .. } | Query::Phrase { .. } => query.clone(),
            &Query::Prefix { field, ref prefix, boost } => {
                let terms = self.live_terms(field, Str::new(prefix).starts_with())?;
                Query::any(terms.into_iter().map(|(term, _)| Query::Term { field, term, boost }).collect())
            }
            &Query::Fuzzy { field, ref term, distance, boost } => self.fuzzy(field, term, distance, boost)?,
            Query::Bool { must, should, must_not, min_should } => {
                let mut all =
                    |clauses: &[Query]| clauses.iter().map(|clause| self.expand(clause)).collect::<Result<_>>();
                Query::Bool {
                    must: all(must)?,
                    should: all(should)?,
                    must_not: all(must_not)?,
                    min_should: *min_should,
                }
            }
            Query::Wand { clauses, threshold } => {
                let clauses = clauses.iter().map(|(clause, weight)| Ok((self.expand(clause)?, *weight)));
                Query::Wand { clauses: clauses.collect::<Result<_>>()?, threshold: *threshold }
            }
        })
    }

    /// A misspelling is rare, and by its own idf would outrank the word itself. So every variant gets the idf of
    /// the commonest, divided by one more than its edits.
    fn fuzzy(&mut self, field: Field, word: &str, distance: u8, boost: f64) -> Result<Query> {
        static BUILDERS: [OnceLock<LevenshteinAutomatonBuilder>; 3] = [const { OnceLock::new() }; 3];
        let builder = BUILDERS.get(usize::from(distance));
        let builder = builder.ok_or_else(|| Error::Invalid("a fuzzy word allows at most 2 edits".into()))?;
        let automaton = builder.get_or_init(|| LevenshteinAutomatonBuilder::new(distance, true)).build_dfa(word);
        let variants = self.live_terms(field, &automaton)?;
        let lowest = variants.iter().map(|variant| variant.1).fold(f64::INFINITY, f64::min);
        let clause = |(term, weight): (String, f64)| {
            let edits = f64::from(automaton.eval(&term).to_u8());
            Query::Term { field, term, boost: boost * (lowest / weight) / (1.0 + edits) }
        };
        Ok(Query::any(variants.into_iter().map(clause).collect()))
    }

    /// The terms that `automaton` accepts and a live row holds, in order, each with its weight.
    fn live_terms(&mut self, field: Field, automaton: impl Automaton) -> Result<Vec<(String, f64)>> {
        let (mut seen, mut live) = (BTreeSet::new(), Vec::new());
        for segment in self.snapshot.segments() {
            segment.index().field(field).find(&automaton, None, |term, _| {
                if seen.insert(term.to_owned()) {
                    let found = Occurrences::find(self.snapshot, field, term)?;
                    if found.df > 0 {
                        live.push((term.to_owned(), found.weight(self.snapshot)));
                        self.terms += 1;
                    }
                }
                limits::EXPANDED_TERMS.check(self.terms).map(|()| true)
            })?;
        }
        live.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(live)
    }
}
