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
        /// The analysed term. It may be [marked](crate::analysis::term) as a stop word or as a pattern.
        term: String,
        /// Multiplies the term's score.
        boost: f64,
    },
    /// Rows that hold terms at given distances, within one column.
    Phrase {
        /// Where to look.
        field: Field,
        /// Each term after its offset from the first. Stop words leave gaps at revision 1, and later do not score.
        terms: Vec<(u32, String)>,
        /// How far the terms may be from their places.
        slop: u32,
        /// Multiplies each term's score.
        boost: f64,
    },
    /// Rows that hold any term with a prefix, in a table of stems alone.
    Prefix {
        /// Where to look.
        field: Field,
        /// The folded prefix.
        prefix: String,
        /// Multiplies each term's score.
        boost: f64,
    },
    /// Rows that hold any term within an edit distance, in a table of stems alone.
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
    /// Rows that match what was typed, or something that stands in for it and so must not outrank it.
    Alternatives {
        /// How the others are weighed against the first.
        blend: Blend,
        /// What was typed, then the others.
        clauses: Vec<Query>,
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

/// How alternatives are related.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blend {
    /// They mean the same. None weighs more than the first.
    Synonyms,
    /// Each is further from what was typed. It takes the idf of itself and the nearer ones together, and the more of
    /// their rows are its own, the likelier it is to be what was meant.
    Spellings,
}

impl Query {
    /// Rows that match all of `must`, unless there are none.
    pub(super) fn all(mut must: Vec<Query>) -> Option<Self> {
        if must.len() <= 1 {
            return must.pop();
        }
        Some(Self::Bool { must, should: Vec::new(), must_not: Vec::new(), min_should: 0 })
    }

    /// `typed` with its alternatives, if it has any.
    pub(super) fn blend(blend: Blend, typed: Self, others: impl IntoIterator<Item = Self>) -> Self {
        let mut others = others.into_iter().peekable();
        match others.peek() {
            None => typed,
            Some(_) => Self::Alternatives { blend, clauses: [typed].into_iter().chain(others).collect() },
        }
    }

    /// The same query, with its scores multiplied.
    pub(crate) fn boosted(mut self, factor: f64) -> Self {
        self.change_boosts(&mut |boost| *boost *= factor);
        self
    }

    /// Visits the boosts of the leaves that score.
    pub(super) fn change_boosts(&mut self, change: &mut impl FnMut(&mut f64)) {
        self.change_leaves(false, &mut |leaf| match leaf {
            Self::Term { boost, .. }
            | Self::Phrase { boost, .. }
            | Self::Prefix { boost, .. }
            | Self::Fuzzy { boost, .. } => change(boost),
            _ => {}
        });
    }

    /// Like [`for_each_leaf`](Self::for_each_leaf), to change them.
    pub(super) fn change_leaves(&mut self, excluded_too: bool, change: &mut impl FnMut(&mut Self)) {
        let mut each = |clause: &mut Self| clause.change_leaves(excluded_too, change);
        match self {
            Self::Bool { must, should, must_not, .. } => {
                must.iter_mut().chain(should).chain(must_not.iter_mut().filter(|_| excluded_too)).for_each(each)
            }
            Self::Alternatives { clauses, .. } => clauses.iter_mut().for_each(each),
            Self::Wand { clauses, .. } => clauses.iter_mut().for_each(|(clause, _)| each(clause)),
            leaf => change(leaf),
        }
    }

    /// Whether every leaf looks in `field`.
    pub fn looks_only_in(&self, field: Field) -> bool {
        let mut only = true;
        self.for_each_leaf(true, &mut |leaf| only &= leaf.field() == Some(field));
        only
    }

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
            Self::Alternatives { .. } | Self::Bool { .. } | Self::Wand { .. } => None,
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
            Self::Alternatives { clauses, .. } => {
                clauses.iter().for_each(|clause| clause.for_each_leaf(excluded_too, visit))
            }
            leaf => visit(leaf),
        }
    }

    /// One term with no boost.
    pub fn term(field: Field, term: impl Into<String>) -> Self {
        Self::Term { field, term: term.into(), boost: 1.0 }
    }
}
