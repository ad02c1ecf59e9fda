//! `OrderedSearchExec`: the first k rows of a search by any sort keys, such as `_score * popularity` or a date.
//!
//! The table is cut into pieces at the ends of its pages. Zone maps bound each column within a piece, and interval
//! arithmetic ([`formula`]) then bounds the first key for any ceiling on the scores. Given the k-th best key so far
//! ([`best`]), a piece is passed over, or searched only for the rows above the greatest ceiling that still loses.
//! Where nothing can be proved, as for a key that may be NaN, every row's keys are worked out ([`keys`]).
//!
//! With several scores this is the threshold algorithm: a row that wins is above the ceiling in at least one of them.

mod best;
mod bounds;
mod formula;
mod keys;
mod run;
mod source;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

pub(super) use self::keys::directions;
use super::function::SearchFunction;
use super::hits::own_fields;
use super::ranked::RankedSearch;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::tie_order_field;
use crate::signature::Parameter;
use crate::table::TableRef;

/// `search`, or a table's rows if there is no query, with the further arguments `k`, `offset`, `order` for each key, and
/// `directions`. Only the rank-aware rule calls it.
#[derive(Debug)]
pub(crate) struct OrderedSearch;

impl TableFunction for OrderedSearch {
    fn name(&self) -> &'static str {
        "ordered_search"
    }

    fn operator(&self) -> &'static str {
        "OrderedSearchExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        SearchFunction.parameters()
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let mut fields = if source::is_search(arguments) { own_fields(table, arguments) } else { Vec::new() };
        fields.push(tie_order_field());
        table.schema_with(fields)
    }

    fn is_cut(&self) -> bool {
        true
    }

    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        RankedSearch.takes(condition, rank_aware)
    }

    fn estimate_rows(&self, table: &TableRef, arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        RankedSearch.estimate_rows(table, arguments, conditions)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        run::explain(call)
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        run::first_rows(call, RankedSearch::k(call.arguments())?)
    }
}
