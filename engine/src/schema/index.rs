//! The definitions of the indexes that `CREATE INDEX` makes.

use arrow_schema::{DataType, Field};
use serde::{Deserialize, Serialize};

use super::columns::{is_string, is_text};
use super::{ColumnId, TableOptions, TextColumn, VectorOptions, is_ordered, is_vector, item_type};
use crate::analysis::Analyzer;
use crate::{Error, Result, limits};

/// Tells an index's files from those of every other that its table has or had. A rebuilt index gets a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct IndexId(pub(super) u32);

/// An index of a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IndexDefinition {
    /// What finds its file in a segment.
    pub id: IndexId,
    /// What SQL calls it. It is unique in the table.
    pub name: String,
    /// The columns that it is built from.
    pub columns: Vec<ColumnId>,
    /// What it is for.
    pub kind: IndexKind,
}

/// A kind of index, with its options.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IndexKind {
    /// The values of one column, or the items of its lists, in order.
    Scalar,
    /// The terms of one column, under an analyzer of its own.
    Fts(FtsOptions),
    /// Every three neighbouring characters of one column, for `LIKE` and regular expressions.
    Trigram,
    /// The vectors of one column, clustered and quantised, for finding near ones.
    Vector(VectorOptions),
}

/// The options of an `fts` index. BM25's parameters are the table's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FtsOptions {
    /// Turns the column's text into terms.
    pub analyzer: Analyzer,
    /// Whether positions are kept, for phrases.
    pub positions: bool,
}

impl IndexKind {
    /// What `CREATE INDEX ... USING method (columns) WITH (pairs)` means on a table with these options.
    pub(super) fn resolve(
        method: Option<&str>,
        pairs: &[(String, String)],
        columns: &[&Field],
        table: &TableOptions,
    ) -> Result<Self> {
        let kind = match method.map(str::to_lowercase).as_deref() {
            Some("fts") => Self::Fts(FtsOptions::resolve(pairs, table)?),
            Some("trigram") => refuse_unknown_options(pairs, "trigram", &[]).map(|()| Self::Trigram)?,
            Some("vector") => {
                refuse_unknown_options(pairs, "vector", &["metric", "dimensions"])?;
                Self::Vector(VectorOptions::resolve(pairs, columns)?)
            }
            None | Some("scalar" | "btree") => refuse_unknown_options(pairs, "scalar", &[]).map(|()| Self::Scalar)?,
            Some(other) => {
                return Err(Error::Invalid(format!(
                    "unknown kind of index '{other}': expected scalar, fts, trigram or vector"
                )));
            }
        };
        kind.check_columns(columns).map(|()| kind)
    }

    /// Refuses columns that this kind cannot be built from.
    pub(super) fn check_columns(&self, columns: &[&Field]) -> Result<()> {
        match self {
            Self::Scalar => {
                let suits = |own: &DataType| is_ordered(item_type(own).unwrap_or(own));
                self.require_one(columns, suits, "numbers, strings, booleans, dates or times, or lists of them")
            }
            Self::Fts(_) => self.require_one(columns, is_text, "strings or lists of strings"),
            Self::Trigram => self.require_one(columns, is_strings, "strings"),
            Self::Vector(options) => {
                self.require_one(columns, is_vector, "lists of floats")?;
                limits::DIMENSIONS.check(options.dimensions.unwrap_or(0))
            }
        }
    }

    /// What follows `USING`.
    pub fn method(&self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Fts(_) => "fts",
            Self::Trigram => "trigram",
            Self::Vector(_) => "vector",
        }
    }

    /// Every option's name and value, as a user would write them.
    pub fn pairs(&self) -> Vec<(&'static str, String)> {
        match self {
            Self::Scalar => Vec::new(),
            Self::Fts(fts) => {
                vec![("analyzer", fts.analyzer.name().to_owned()), ("positions", fts.positions.to_string())]
            }
            Self::Trigram => Vec::new(),
            Self::Vector(options) => options.pairs(),
        }
    }

    /// Its options, if it is a vector index.
    pub(crate) fn vector(&self) -> Option<&VectorOptions> {
        match self {
            Self::Vector(options) => Some(options),
            _ => None,
        }
    }

    /// Its options, if it is a text index.
    pub(crate) fn fts(&self) -> Option<&FtsOptions> {
        match self {
            Self::Fts(fts) => Some(fts),
            _ => None,
        }
    }

    fn require_one(&self, columns: &[&Field], suits: fn(&DataType) -> bool, expected: &str) -> Result<()> {
        let method = self.method();
        match columns {
            [column] if suits(column.data_type()) => Ok(()),
            [column] => Err(Error::Invalid(format!(
                "the column '{}' holds {}, and an index of the kind {method} needs {expected}",
                column.name(),
                column.data_type()
            ))),
            _ => Err(Error::Invalid(format!("an index of the kind {method} is on one column: make one for each"))),
        }
    }
}

impl FtsOptions {
    fn resolve(pairs: &[(String, String)], table: &TableOptions) -> Result<Self> {
        refuse_unknown_options(pairs, "fts", &["analyzer", "positions"])?;
        let asked = TableOptions { positions: true, ..table.clone() }.with(pairs, &arrow_schema::Schema::empty())?;
        Ok(Self { analyzer: asked.analyzer, positions: asked.positions })
    }

    /// The index is that of a table whose text is this one column.
    pub(super) fn as_table(&self, column: &str, table: &TableOptions) -> TableOptions {
        TableOptions {
            text: vec![TextColumn::whole(column)],
            analyzer: self.analyzer.clone(),
            positions: self.positions,
            score_order: false,
            column_indexes: Vec::new(),
            ..table.clone()
        }
    }
}

fn is_strings(data_type: &DataType) -> bool {
    if let DataType::Dictionary(_, values) = data_type { is_string(values) } else { is_string(data_type) }
}

fn refuse_unknown_options(pairs: &[(String, String)], method: &str, known: &[&str]) -> Result<()> {
    let Some((name, _)) = pairs.iter().find(|(name, _)| !known.contains(&name.to_lowercase().as_str())) else {
        return Ok(());
    };
    let known = if known.is_empty() { "it has none".to_owned() } else { format!("expected {}", known.join(" or ")) };
    Err(Error::Invalid(format!("unknown option '{name}' for an index of the kind {method}: {known}")))
}
