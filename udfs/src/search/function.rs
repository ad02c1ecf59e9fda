//! `search` as SQL calls it.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::hits::own_fields;
use super::{all, tuning};
use crate::expressions::is_row_local;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::{EXACT, WITH_TIE_ORDER, tie_order_field};
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

#[derive(Debug)]
pub(crate) struct SearchFunction;

impl TableFunction for SearchFunction {
    fn name(&self) -> &'static str {
        "search"
    }

    fn operator(&self) -> &'static str {
        "MatchScanExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::named("syntax", ArgumentType::Text),
            Parameter::named("min_match", ArgumentType::Any),
            Parameter::named("typos", ArgumentType::Boolean),
            Parameter::named("prefix", ArgumentType::Boolean),
            Parameter::named("algorithm", ArgumentType::Text),
            Parameter::named("threads", ArgumentType::Integer),
            Parameter::named("factor", ArgumentType::Number),
            Parameter::named("patience", ArgumentType::Integer),
            Parameter::named("patience_ms", ArgumentType::Number),
            Parameter::named("shards", ArgumentType::Any),
            Parameter::named("deadline_ms", ArgumentType::Number),
        ];
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let mut fields = own_fields(table, arguments);
        fields.extend(arguments.has(WITH_TIE_ORDER).then(tie_order_field));
        table.schema_with(fields)
    }

    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        rank_aware && is_row_local(condition) && condition.column_refs().iter().all(|column| column.name != EXACT)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        Ok(call.conditions()?.explain_search(call.search()?, call.limit().unwrap_or(usize::MAX)).unwrap_or_default())
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        // These change nothing without a cut, but a mistake in one is a mistake all the same.
        tuning::Tuning::of(call.arguments())?;
        all::matches(call)
    }
}
