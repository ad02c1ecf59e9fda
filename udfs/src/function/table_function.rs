//! The contract between a table function and the planner and operator that all of them share.

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::arguments::Arguments;
use super::call::{Batches, Call};
use crate::metadata_columns::SCORE;
use crate::signature::Parameter;
use crate::table::TableRef;

/// The order of a ranked function's rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RankKey {
    pub column: &'static str,
    pub descending: bool,
}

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

    /// Whether its rows come in the order of its [`rank_key`](Self::rank_key).
    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        false
    }

    fn rank_key(&self) -> RankKey {
        RankKey { column: SCORE, descending: true }
    }

    /// Among how many partitions its rows are worth sharing out.
    fn most_partitions(&self, _table: &TableRef) -> Result<usize> {
        Ok(1)
    }

    /// Whether the nodes of a cluster could gain by sharing this call, as far as its arguments go.
    fn suits_nodes(&self, _call: &Call) -> Result<bool> {
        Ok(true)
    }

    /// Whether it is a search that the rank-aware rule has cut to its best rows.
    fn is_cut(&self) -> bool {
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
