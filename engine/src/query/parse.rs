//! From a query's text to its tree.

use super::clause::ClauseBuilder;
use super::language::{self, Sequence};
use super::typed::Starred;
use super::{ParseOptions, Query, Syntax, plain};
use crate::schema::TableOptions;
use crate::{Error, Result};

/// Taken off a threshold, in proportion, so that 0.1 + 0.7 reaches 0.8 in whatever order it is added.
const ROUNDING_ALLOWANCE: f64 = 1e-9;

/// The arguments of the WAND operator.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Weights {
    /// One for each word of plain text, or each optional outermost clause of the language. Without them, all are 1.
    pub each: Option<Vec<f64>>,
    /// The sum that a row's weights must reach.
    pub threshold: f64,
}

impl Query {
    /// Parses and analyses a query for a table. A query with no terms matches no rows.
    pub fn parse(text: &str, options: &ParseOptions, table: &TableOptions) -> Result<Self> {
        options.check(text)?;
        match options.syntax {
            Syntax::Plain => plain::parse(text, options, table),
            Syntax::Query => {
                let sequence = clauses(table, |builder| language::parse(text, options.field, builder))?;
                Ok(sequence.into_query(options.min_match).unwrap_or_else(|| Self::any(Vec::new())))
            }
        }
    }

    /// Parses a query as the WAND operator over its words or clauses. A stop word's weight is never counted.
    pub fn parse_weighted(text: &str, options: &ParseOptions, table: &TableOptions, weights: &Weights) -> Result<Self> {
        options.check(text)?;
        if options.typos || options.prefix {
            return Err(Error::Invalid("weights go with neither typos nor prefix".into()));
        }
        if options.min_match.is_some() {
            return Err(Error::Invalid("give either min_match or threshold, not both".into()));
        }
        let Sequence { mut must, should, must_not } = clauses(table, |mut builder| match options.syntax {
            Syntax::Query => language::parse(text, options.field, builder),
            Syntax::Plain => {
                let clause =
                    |word: &str| builder.word(&Starred { text: word.into(), stars: Vec::new() }, options.field);
                Ok(Sequence {
                    should: text.split_whitespace().map(clause).collect::<Result<_>>()?,
                    ..Sequence::default()
                })
            }
        })?;
        let wand = weights.apply(should)?;
        if must.is_empty() && must_not.is_empty() {
            return Ok(wand);
        }
        must.push(wand);
        Ok(Self::Bool { must, should: Vec::new(), must_not, min_should: 0 })
    }
}

impl Weights {
    fn apply(&self, clauses: Vec<Option<Query>>) -> Result<Query> {
        let each = self.each.clone().unwrap_or_else(|| vec![1.0; clauses.len()]);
        if let Some(bad) = each.iter().chain([&self.threshold]).find(|value| !(value.is_finite() && **value > 0.0)) {
            return Err(Error::Invalid(format!("weights and threshold must be positive numbers, found {bad}")));
        }
        if each.len() != clauses.len() {
            let (expected, found) = (clauses.len(), each.len());
            return Err(Error::Invalid(format!(
                "expected {expected} weights, one for each word or optional clause of the query, found {found}"
            )));
        }
        let clauses = clauses.into_iter().zip(each).filter_map(|(clause, weight)| Some((clause?, weight))).collect();
        Ok(Query::Wand { clauses, threshold: self.threshold * (1.0 - ROUNDING_ALLOWANCE) })
    }
}

/// The clauses that `read` gives. Stop words drop out of them, unless that leaves none.
fn clauses(table: &TableOptions, read: impl Fn(ClauseBuilder) -> Result<Sequence>) -> Result<Sequence> {
    let sequence = read(ClauseBuilder::new(table, false))?;
    if sequence.is_empty() { read(ClauseBuilder::new(table, true)) } else { Ok(sequence) }
}
