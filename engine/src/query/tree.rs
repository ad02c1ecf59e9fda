//! The analysed form of a query.

use crate::schema::Field;

/// A query whose words have been through the table's analyzer.
///
/// The tree decides which rows match. A matching row then scores the sum over every term that it holds
/// and that is not under a `must_not`, whichever clause made it match.
#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    /// Rows that hold a term.
    Term {
        /// Where to look.
        field: Field,
        /// The analysed term.
        term: String,
        /// Multiplies the term's score.
        boost: f64,
    },
    /// Rows that hold terms at given distances, within one column.
    Phrase {
        /// Where to look.
        field: Field,
        /// Each term after its offset from the first; stop words leave gaps.
        terms: Vec<(u32, String)>,
        /// How far the terms may be from their places.
        slop: u32,
        /// Multiplies each term's score.
        boost: f64,
    },
    /// Rows that hold any term with a prefix.
    Prefix {
        /// Where to look.
        field: Field,
        /// The folded prefix.
        prefix: String,
        /// Multiplies each term's score.
        boost: f64,
    },
    /// Rows that hold any term within an edit distance.
    Fuzzy {
        /// Where to look.
        field: Field,
        /// The analysed term.
        term: String,
        /// The most edits allowed: 1 or 2. Swapping two neighbours is one edit.
        distance: u8,
        /// Multiplies each term's score.
        boost: f64,
    },
    /// Rows that match all of `must`, at least `min_should` of `should`, and none of `must_not`.
    /// With no `must` and a `min_should` of 0, that is every row outside `must_not`.
    Bool {
        /// Required clauses.
        must: Vec<Query>,
        /// Optional clauses.
        should: Vec<Query>,
        /// Excluding clauses.
        must_not: Vec<Query>,
        /// How many optional clauses must match.
        min_should: usize,
    },
    /// The WAND operator: rows whose matching clauses' weights add up to the threshold or more.
    Wand {
        /// Each clause with its positive weight.
        clauses: Vec<(Query, f64)>,
        /// The positive sum to reach.
        threshold: f64,
    },
}

impl Query {
    /// Rows that match any of `clauses`; with none, no rows.
    pub fn any(clauses: Vec<Query>) -> Self {
        Self::Bool { must: Vec::new(), should: clauses, must_not: Vec::new(), min_should: 1 }
    }

    /// Where a term, phrase, prefix or fuzzy word looks.
    pub(crate) fn field(&self) -> Option<Field> {
        match self {
            Self::Term { field, .. }
            | Self::Phrase { field, .. }
            | Self::Prefix { field, .. }
            | Self::Fuzzy { field, .. } => Some(*field),
            Self::Bool { .. } | Self::Wand { .. } => None,
        }
    }

    /// Visits the terms, phrases, prefixes and fuzzy words, with or without those that exclude rows.
    pub(crate) fn for_each_leaf<'q>(&'q self, excluded_too: bool, visit: &mut impl FnMut(&'q Self)) {
        match self {
            Self::Bool { must, should, must_not, .. } => {
                let excluded = must_not.iter().filter(|_| excluded_too);
                must.iter().chain(should).chain(excluded).for_each(|clause| clause.for_each_leaf(excluded_too, visit));
            }
            Self::Wand { clauses, .. } => {
                clauses.iter().for_each(|(clause, _)| clause.for_each_leaf(excluded_too, visit))
            }
            leaf => visit(leaf),
        }
    }

    /// One term with no boost.
    pub fn term(field: Field, term: impl Into<String>) -> Self {
        Self::Term { field, term: term.into(), boost: 1.0 }
    }
}
