//! One call of a table function, as its operator holds it.

use std::time::Instant;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::Expr;

use super::arguments::Arguments;
use crate::table::TableRef;

/// In a projection, stands for a row's number in the snapshot.
pub(crate) const ROW_NUMBER: usize = usize::MAX;

/// All that decides what a given function returns.
#[derive(Clone, Debug)]
pub(crate) struct Invocation {
    pub table: TableRef,
    /// All of the function's columns.
    pub schema: SchemaRef,
    pub arguments: Arguments,
    /// From the `filter` argument, or from a `WHERE` that the function takes.
    pub conditions: Vec<Expr>,
    /// The sort keys of an ordered search.
    pub order: Vec<Expr>,
    /// The columns wanted.
    pub columns: Vec<usize>,
    /// No more rows than this are wanted.
    pub limit: Option<usize>,
    /// On a node of a cluster, its share of the table.
    pub shards: Option<Vec<u32>>,
    pub arrival: Option<Instant>,
    /// More than one only for a function that shares out its rows.
    pub partitions: usize,
}

impl Invocation {
    pub fn new(
        table: TableRef,
        schema: SchemaRef,
        arguments: Arguments,
        conditions: Vec<Expr>,
        columns: Vec<usize>,
    ) -> Self {
        Self {
            table,
            schema,
            arguments,
            conditions,
            columns,
            order: Vec::new(),
            limit: None,
            shards: None,
            arrival: None,
            partitions: 1,
        }
    }
    /// Its expressions over the function's columns.
    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.conditions.iter_mut().chain(&mut self.order)
    }
}
