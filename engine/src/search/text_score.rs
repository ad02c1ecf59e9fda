//! The score that the index would give a row, worked out from its raw text.

use arrow_array::Array;

use super::{QueryTerm, Search};
use crate::columns::text_items;
use crate::query::TextMatcher;
use crate::{Error, Result};

/// Matches and scores one column's values by the statistics of a [`Search`], bit for bit as the index does.
pub struct TextScorer {
    matcher: TextMatcher,
    terms: Vec<QueryTerm>,
    unit: f64,
}

impl TextScorer {
    /// Fails if the query looks in more than one field, which one column's text cannot answer.
    pub fn new(search: &Search) -> Result<Self> {
        let mut fields = Vec::new();
        search.query().for_each_leaf(true, &mut |leaf| fields.extend(leaf.field()));
        if fields.iter().any(|field| *field != fields[0]) {
            return Err(Error::Invalid("this query names another column: use search() to look in several".into()));
        }
        let options = search.snapshot().options().for_field(fields.first().copied().unwrap_or_default());
        let matcher = TextMatcher::new(options.analyzer.clone(), search.query().clone());
        Ok(Self { matcher, terms: search.terms().to_vec(), unit: search.unit() })
    }

    /// The score of a value, a string or a list of strings, if it matches. NULL reads as an empty text.
    pub fn score(&self, column: &dyn Array, row: usize) -> Option<f64> {
        let mut items = Vec::new();
        text_items(column, row, |item| items.push(item));
        let found = self.matcher.read(&items, |_, _, _| {});
        found.satisfy(&self.matcher.query).then(|| {
            let held =
                self.terms.iter().map(|term| (term, found.of(&term.text).len() as u32)).filter(|(_, tf)| *tf > 0);
            held.map(|(term, tf)| u64::from(term.scorer.score(tf, found.length))).sum::<u64>() as f64 * self.unit
        })
    }
}
