//! What a query's tree implies about its terms, which decides how little of the tree a search has to evaluate.

use crate::query::{Field, Query, scoring_terms};

/// How matching relates to holding the terms that score.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// A row matches just when it holds any of them.
    AnyTerm,
    /// A row matches just when it holds all the required ones.
    RequiredTerms,
    /// A match holds at least one, and the tree has the last word.
    Tree,
    /// A row may match without any, as with a bare `NOT`.
    Unanchored,
}

/// One place where a query names a term that scores.
pub(super) struct Mention<'a> {
    pub field: Field,
    pub term: &'a str,
    pub boost: f64,
    pub required: bool,
}

/// The shape and the scoring terms of an expanded query.
pub(super) fn analyse(query: &Query) -> (Shape, Vec<Mention<'_>>) {
    let shape = match query {
        _ if is_any_term(query) => Shape::AnyTerm,
        _ if is_required_terms(query) => Shape::RequiredTerms,
        _ if needs_a_term(query) => Shape::Tree,
        _ => Shape::Unanchored,
    };
    let mut mentions = Vec::new();
    collect(query, shape != Shape::AnyTerm, &mut mentions);
    (shape, mentions)
}

fn collect<'a>(query: &'a Query, required: bool, mentions: &mut Vec<Mention<'a>>) {
    match query {
        &Query::Term { field, ref term, boost } => mentions.push(Mention { field, term, boost, required }),
        &Query::Phrase { field, ref terms, boost, .. } => {
            mentions.extend(scoring_terms(terms).map(|term| Mention { field, term, boost, required }));
        }
        Query::Bool { must, should, min_should, .. } => {
            must.iter().for_each(|clause| collect(clause, required, mentions));
            should.iter().for_each(|clause| collect(clause, required && *min_should >= should.len(), mentions));
        }
        Query::Wand { clauses, .. } => clauses.iter().for_each(|(clause, _)| collect(clause, false, mentions)),
        Query::Prefix { .. } | Query::Fuzzy { .. } | Query::Alternatives { .. } => {}
    }
}

fn is_any_term(query: &Query) -> bool {
    match query {
        Query::Term { .. } => true,
        Query::Bool { must, should, must_not, min_should: 1 } => {
            must.is_empty() && must_not.is_empty() && should.iter().all(is_any_term)
        }
        _ => false,
    }
}

fn is_required_terms(query: &Query) -> bool {
    match query {
        Query::Term { .. } => true,
        Query::Bool { must, should, must_not, min_should } => {
            let should_fits = match *min_should {
                0 => !must.is_empty(),
                count => count == should.len() && should.iter().all(is_required_terms),
            };
            should_fits && must_not.is_empty() && must.iter().all(is_required_terms)
        }
        _ => false,
    }
}

fn needs_a_term(query: &Query) -> bool {
    match query {
        Query::Bool { must, should, min_should, .. } => {
            must.iter().any(needs_a_term) || should.iter().filter(|clause| !needs_a_term(clause)).count() < *min_should
        }
        Query::Wand { clauses, .. } => clauses.iter().all(|(clause, _)| needs_a_term(clause)),
        _ => true,
    }
}
