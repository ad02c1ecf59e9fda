//! From a query's text to its tree.

use std::str::FromStr;

use foldhash::HashMap;

use super::clause::ClauseBuilder;
use super::language::{self, Sequence};
use super::{Field, Query};
use crate::limits::QUERY_BYTES;
use crate::schema::TableOptions;
use crate::{Error, Result};

/// Taken off a threshold, in proportion, so that 0.1 + 0.7 reaches 0.8 in whatever order it is added.
const ROUNDING_ALLOWANCE: f64 = 1e-9;

/// How a query is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Syntax {
    /// Words, any of which may match. No character is special.
    #[default]
    Plain,
    /// The query language.
    Query,
}

impl FromStr for Syntax {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "plain" => Ok(Self::Plain),
            "query" => Ok(Self::Query),
            _ => Err(Error::Invalid(format!("unknown syntax '{}': expected plain or query", name.escape_debug()))),
        }
    }
}

/// How to read a query's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct ParseOptions {
    /// Plain text or the query language.
    pub syntax: Syntax,
    /// How many different terms of plain text, or optional outermost clauses of the language, a row must match.
    pub min_match: Option<usize>,
    /// Where to look for words that name no column.
    pub field: Field,
}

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
        QUERY_BYTES.check(text.len())?;
        if options.min_match == Some(0) {
            return Err(Error::Invalid("min_match must be at least 1".into()));
        }
        match options.syntax {
            Syntax::Plain => plain(text, options, table),
            Syntax::Query => {
                let sequence = language::parse(text, options.field, table)?;
                Ok(sequence.into_query(options.min_match).unwrap_or_else(|| Self::any(Vec::new())))
            }
        }
    }

    /// Parses a query as the WAND operator over its words or clauses. A stop word's weight is never counted.
    pub fn parse_weighted(text: &str, options: &ParseOptions, table: &TableOptions, weights: &Weights) -> Result<Self> {
        QUERY_BYTES.check(text.len())?;
        if options.min_match.is_some() {
            return Err(Error::Invalid("give either min_match or threshold, not both".into()));
        }
        let Sequence { mut must, should, must_not } = match options.syntax {
            Syntax::Query => language::parse(text, options.field, table)?,
            Syntax::Plain => {
                let mut builder = ClauseBuilder::new(table);
                let should =
                    text.split_whitespace().map(|word| builder.word(word, options.field)).collect::<Result<_>>()?;
                Sequence { should, ..Sequence::default() }
            }
        };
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

fn plain(text: &str, options: &ParseOptions, table: &TableOptions) -> Result<Query> {
    let terms: Vec<_> = ClauseBuilder::new(table).terms(text)?.into_iter().map(|(_, term)| term).collect();
    let min_should = options.min_match.unwrap_or(1);
    let should = match min_should {
        1 => terms.into_iter().map(|term| Query::term(options.field, term)).collect(),
        _ => one_clause_a_term(&terms, options.field),
    };
    Ok(Query::Bool { must: Vec::new(), should, must_not: Vec::new(), min_should })
}

/// Gathers a term's repeats, so that they all score but count as one towards `min_match`.
fn one_clause_a_term(terms: &[String], field: Field) -> Vec<Query> {
    let mut repeats = HashMap::<&str, usize>::default();
    for term in terms {
        *repeats.entry(term).or_default() += 1;
    }
    let clause = |term: &String| match repeats.remove(term.as_str())? {
        1 => Some(Query::term(field, term)),
        count => Some(Query::any(vec![Query::term(field, term); count])),
    };
    terms.iter().filter_map(clause).collect()
}
