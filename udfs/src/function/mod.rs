//! What all table functions share.
//!
//! A call in SQL becomes an ordinary table scan ([`planner`]), so it needs no query planner of ours. Its arguments
//! ride among the scan's filters ([`carrier`]), where DataFusion finds and replaces parameters. The scan
//! ([`provider`]) becomes one operator ([`exec`]), which runs the function off the async runtime ([`stream`]).

pub(crate) mod arguments;
pub(crate) mod call;
pub(crate) mod carrier;
pub(crate) mod description;
pub(crate) mod exec;
pub(crate) mod planner;
pub(crate) mod provider;
mod stream;

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::{Arguments, Call, TableRef};

/// A function's result. Each step may block.
pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A function of a Broadhead table that returns rows.
pub(crate) trait TableFunction: Debug + Send + Sync {
    /// Its name in SQL.
    fn name(&self) -> &'static str;

    /// Its operator's name in `EXPLAIN`.
    fn operator(&self) -> &'static str;

    /// What it takes after the table.
    fn parameters(&self) -> &'static [Parameter];

    /// The columns that it returns. Parameters such as `$1` have no value yet.
    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef>;

    /// Whether its rows come in descending order of `_score`.
    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        false
    }

    /// Whether it applies this condition of a `WHERE` itself, exactly.
    fn takes(&self, _condition: &Expr, _rank_aware: bool) -> bool {
        false
    }

    /// About how many rows it returns.
    fn estimate_rows(&self, _table: &TableRef, _arguments: &Arguments, _conditions: &[Expr]) -> Option<usize> {
        None
    }

    /// What `EXPLAIN` says beyond the arguments. Once the function has run, its notes stand in for this.
    fn explain(&self, _call: &Call) -> Result<String> {
        Ok(String::new())
    }

    /// Whether the whole call is so little work that it is best done without a change of thread.
    fn is_tiny(&self, _call: &Call) -> bool {
        false
    }

    /// Does the work, on a thread that may block.
    fn run(&self, call: &Arc<Call>) -> Result<Batches>;
}

/// An argument that a function accepts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) required: bool,
    pub(crate) positional: bool,
}

impl Parameter {
    /// Must be given, by position or by name.
    pub const fn required(name: &'static str, kind: Kind) -> Self {
        Self { name, kind, required: true, positional: true }
    }

    /// May be given, by position or by name.
    pub const fn optional(name: &'static str, kind: Kind) -> Self {
        Self { name, kind, required: false, positional: true }
    }

    /// May be given by name.
    pub const fn named(name: &'static str, kind: Kind) -> Self {
        Self { name, kind, required: false, positional: false }
    }
}

/// What an argument holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A string.
    Text,
    /// A whole number.
    Integer,
    /// Any number.
    Number,
    /// A list of numbers.
    Numbers,
    /// A condition on the table's columns, or the text of one.
    Condition,
    /// One of several of these.
    Any,
}

impl Kind {
    /// The type of a parameter such as `$1` in this place.
    pub(crate) fn data_type(self) -> Option<DataType> {
        match self {
            Self::Text | Self::Condition => Some(DataType::Utf8),
            Self::Integer => Some(DataType::Int64),
            Self::Number => Some(DataType::Float64),
            Self::Numbers => Some(DataType::new_list(DataType::Float64, true)),
            Self::Any => None,
        }
    }
}
