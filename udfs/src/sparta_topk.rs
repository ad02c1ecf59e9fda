//! `sparta_topk(table, query, k, ...)`: the best k rows by Sparta, in order.
//!
//! A `WHERE` above it filters those k rows. The `filter` argument applies before the cut.

use std::sync::Arc;

use broadhead_engine::topk::Algorithm;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::score_field;
use crate::search::{RankedSearch, Request, patience};
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

#[derive(Debug)]
pub(crate) struct SpartaTopK;

fn request(arguments: &Arguments) -> Result<Request> {
    let algorithm = Algorithm::Sparta { patience: patience(arguments)? };
    Ok(Request::new(arguments.required_count("k")?, algorithm, arguments.threads()?))
}

impl TableFunction for SpartaTopK {
    fn name(&self) -> &'static str {
        "sparta_topk"
    }

    fn operator(&self) -> &'static str {
        RankedSearch.operator()
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::required("k", ArgumentType::Integer),
            Parameter::named("patience_ms", ArgumentType::Number),
            Parameter::named("patience", ArgumentType::Integer),
            Parameter::named("threads", ArgumentType::Integer),
            Parameter::named("filter", ArgumentType::Condition),
        ];
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        table.schema_with(vec![score_field()])
    }

    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        true
    }

    fn estimate_rows(&self, table: &TableRef, arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        RankedSearch.estimate_rows(table, arguments, conditions)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        request(call.arguments())?.explain(call)
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        request(call.arguments())?.run(call)
    }
}
