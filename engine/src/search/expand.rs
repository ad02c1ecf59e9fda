//! Binding a query's leaves to a snapshot: patterns get their lists, alternatives their weights, and what a table
//! cannot answer is refused. Only terms, phrases and the operators over them are left.

use std::collections::BTreeSet;

use foldhash::HashMap;
use fst::Automaton;
use fst::automaton::Str;

use super::{Occurrences, shape};
use crate::postings::List;
use crate::query::{Blend, Field, Pattern, Query, Role, WHOLE_TEXT, WordSet, automata};
use crate::scoring::idf;
use crate::table::Snapshot;
use crate::{Error, Result, limits};

/// The boost of a stop word that a pattern happens to match. It scores one unit.
const NO_WEIGHT: f64 = 1e-12;
/// Another name weighs at most this share of the word that was typed.
const SYNONYM_SHARE: f64 = 0.9;
/// A near spelling keeps this share of its weight if it is rare beside the nearer ones, and this if no row has those.
const SPELLING_SHARES: (f64, f64) = (0.2, 0.9);

/// Where the patterns of a search occur.
#[derive(Default)]
pub(super) struct Patterns(HashMap<String, Vec<(Field, Occurrences)>>);

impl Patterns {
    pub fn get(&self, field: Field, term: &str) -> Option<&Occurrences> {
        self.0.get(term)?.iter().find(|(own, _)| *own == field).map(|(_, occurrences)| occurrences)
    }

    /// Any term's list in a segment.
    pub fn list<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        field: Field,
        term: &str,
        segment: usize,
    ) -> Result<Option<List<'a>>> {
        match self.get(field, term) {
            Some(pattern) => pattern.list(snapshot, field, segment),
            None => snapshot.segments()[segment].index().field(field).list(term),
        }
    }

    /// Where any term occurs.
    pub fn find(&self, snapshot: &Snapshot, field: Field, term: &str) -> Result<Occurrences> {
        self.get(field, term).map_or_else(|| Occurrences::find(snapshot, field, term), |found| Ok(found.clone()))
    }
}

pub(super) fn expand(snapshot: &Snapshot, query: &Query) -> Result<(Query, Patterns)> {
    let mut expander = Expander { snapshot, stems: 0, patterns: Patterns::default() };
    Ok((expander.expand(query)?, expander.patterns))
}

struct Expander<'a> {
    snapshot: &'a Snapshot,
    /// The terms that prefixes and fuzzy words over stems stand for, so far.
    stems: usize,
    patterns: Patterns,
}

impl Expander<'_> {
    fn expand(&mut self, query: &Query) -> Result<Query> {
        Ok(match query {
            &Query::Term { field, ref term, boost } => match Pattern::of(term) {
                Some(pattern) => self.pattern(field, pattern, boost)?,
                None => query.clone(),
            },
            &Query::Phrase { field, ref terms, slop, boost } => {
                Query::Phrase { field, terms: self.phrase(field, terms)?, slop, boost }
            }
            &Query::Prefix { field, ref prefix, boost } => {
                match self.live_terms(field, Str::new(prefix).starts_with())? {
                    Some(terms) => {
                        Query::any(terms.into_iter().map(|(term, _)| Query::Term { field, term, boost }).collect())
                    }
                    None => {
                        self.pattern(field, Pattern { words: WordSet::starting(prefix), role: Role::Clause }, boost)?
                    }
                }
            }
            &Query::Fuzzy { field, ref term, distance, boost } => self.fuzzy(field, term, distance, boost)?,
            Query::Alternatives { blend, clauses } => {
                let clauses = self.all(clauses)?;
                Query::any(self.blend(*blend, clauses)?)
            }
            Query::Bool { must, should, must_not, min_should } => Query::Bool {
                must: self.all(must)?,
                should: self.all(should)?,
                must_not: self.all(must_not)?,
                min_should: *min_should,
            },
            Query::Wand { clauses, threshold } => {
                let clauses = clauses.iter().map(|(clause, weight)| Ok((self.expand(clause)?, *weight)));
                Query::Wand { clauses: clauses.collect::<Result<_>>()?, threshold: *threshold }
            }
        })
    }

    fn all(&mut self, clauses: &[Query]) -> Result<Vec<Query>> {
        clauses.iter().map(|clause| self.expand(clause)).collect()
    }

    fn bind(&mut self, field: Field, term: &str, pattern: &Pattern) -> Result<&Occurrences> {
        let fields = self.patterns.0.entry(term.to_owned()).or_default();
        let place = fields.iter().position(|(own, _)| *own == field).unwrap_or(fields.len());
        if place == fields.len() {
            fields.push((field, Occurrences::of_pattern(self.snapshot, field, term, pattern)?));
        }
        Ok(&fields[place].1)
    }

    /// A pattern is one term, with the rows and the summed frequencies of all its words, so that a common word counts
    /// for as much as a rare one. Its stop words match beside it, and do not score.
    fn pattern(&mut self, field: Field, pattern: Pattern, boost: f64) -> Result<Query> {
        if matches!(pattern.words, WordSet::Accents { .. }) || pattern.role != Role::Clause {
            return Ok(Query::Term { field, term: self.single_term(&[field], pattern)?, boost });
        }
        let term = pattern.words.clone().into_term(Role::Scoring);
        let stop_words = self.bind(field, &term, &Pattern { role: Role::Scoring, ..pattern })?.stop_words();
        let stop_words = stop_words.into_iter().map(|term| Query::Term { field, term, boost: boost * NO_WEIGHT });
        let mut all: Vec<_> = [Query::Term { field, term, boost }].into_iter().chain(stop_words).collect();
        Ok(if all.len() == 1 { all.remove(0) } else { Query::any(all) })
    }

    /// The term of a pattern, bound in `fields`. A word that occurs with no other accents is just its stem.
    fn single_term(&mut self, fields: &[Field], pattern: Pattern) -> Result<String> {
        let (term, snapshot) = (pattern.words.clone().into_term(pattern.role), self.snapshot);
        let mut stem = if let WordSet::Accents { term, .. } = &pattern.words { Some(term) } else { None };
        for &field in fields {
            let found = self.bind(field, &term, &pattern)?;
            if let Some(own) = stem
                && !found.has_lists_of(&Occurrences::find(snapshot, field, own)?)
            {
                stem = None;
            }
        }
        Ok(stem.cloned().unwrap_or(term))
    }

    fn phrase(&mut self, field: Field, terms: &[(u32, String)]) -> Result<Vec<(u32, String)>> {
        let options = self.snapshot.options();
        if !options.for_field(field).positions {
            return Err(Error::Invalid(
                "a phrase needs positions, and this table was made with positions = false".into(),
            ));
        }
        // The whole text gives the score, and its columns the positions.
        let fields: Vec<_> = if field == WHOLE_TEXT { (0..options.field_count()).collect() } else { vec![field] };
        let bound = |(offset, term): &(u32, String)| match Pattern::of(term) {
            Some(pattern) => Ok((*offset, self.single_term(&fields, pattern)?)),
            None => Ok((*offset, term.clone())),
        };
        terms.iter().map(bound).collect()
    }

    /// Lowers the weights of the clauses after the first, which by their own idf would outrank it if they are rare.
    fn blend(&self, blend: Blend, clauses: Vec<Query>) -> Result<Vec<Query>> {
        let rows = self.snapshot.live_rows();
        let (mut blended, mut first_weight, mut nearer_rows) = (Vec::new(), 0.0, 0);
        for clause in clauses {
            let (mut weight, mut df) = (0.0, 0);
            for mention in shape::analyse(&clause).1.into_iter().filter(|mention| mention.boost > NO_WEIGHT * 1e6) {
                let own = self.patterns.find(self.snapshot, mention.field, mention.term)?.df;
                (weight, df) = (weight + mention.boost * idf(rows, own), df.max(own));
            }
            nearer_rows += df;
            let factor = match blend {
                _ if blended.is_empty() => {
                    first_weight = weight;
                    1.0
                }
                _ if df == 0 => 1.0,
                Blend::Synonyms => (SYNONYM_SHARE * first_weight / weight).min(1.0),
                Blend::Spellings => {
                    let (least, most) = SPELLING_SHARES;
                    let share = least + (most - least) * df as f64 / nearer_rows as f64;
                    share * idf(rows, nearer_rows.min(rows)) / idf(rows, df)
                }
            };
            blended.push(clause.boosted(factor));
        }
        Ok(blended)
    }

    /// A misspelling is rare, and by its own idf would outrank the word itself. So every variant gets the idf of
    /// the commonest, divided by one more than its edits.
    fn fuzzy(&mut self, field: Field, word: &str, distance: u8, boost: f64) -> Result<Query> {
        if distance > 2 {
            return Err(Error::Invalid("a fuzzy word allows at most 2 edits".into()));
        }
        let automaton = automata(distance).build_dfa(word);
        let Some(variants) = self.live_terms(field, &automaton)? else {
            let words = WordSet::Fuzzy { word: word.to_owned(), edits: 0..=distance };
            return self.pattern(field, Pattern { words, role: Role::Clause }, boost);
        };
        let lowest = variants.iter().map(|variant| variant.1).fold(f64::INFINITY, f64::min);
        let clause = |(term, weight): (String, f64)| {
            let edits = f64::from(automaton.eval(&term).to_u8());
            Query::Term { field, term, boost: boost * (lowest / weight) / (1.0 + edits) }
        };
        Ok(Query::any(variants.into_iter().map(clause).collect()))
    }

    /// The terms that `automaton` accepts and a live row holds, in order, each with its weight, unless a query cannot
    /// have so many.
    fn live_terms(&mut self, field: Field, automaton: impl Automaton) -> Result<Option<Vec<(String, f64)>>> {
        let (mut seen, mut live, room) = (BTreeSet::new(), Vec::new(), limits::QUERY_TERMS.most - self.stems);
        for segment in self.snapshot.segments() {
            segment.index().field(field).find(&automaton, None, |term, _| {
                if seen.insert(term.to_owned()) {
                    let found = Occurrences::find(self.snapshot, field, term)?;
                    live.extend((found.df > 0).then(|| (term.to_owned(), found.weight(self.snapshot))));
                }
                Ok(live.len() <= room)
            })?;
        }
        live.sort_by(|a, b| a.0.cmp(&b.0));
        Ok((live.len() <= room).then_some(live).inspect(|live| self.stems += live.len()))
    }
}
