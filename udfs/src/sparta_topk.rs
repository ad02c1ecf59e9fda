//! `sparta_topk(table, query, k, ...)`: the best k rows by Sparta, in order.
//!
//! A `WHERE` above it filters those k rows. The `filter` argument applies before the cut.

use std::sync::Arc;

use broadhead_engine::topk::Algorithm;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::search::{RankedSearch, Request, patience, score_field};
use crate::{Arguments, Batches, Call, Kind, Parameter, TableFunction, TableRef};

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
            Parameter::required("query", Kind::Text),
            Parameter::required("k", Kind::Integer),
            Parameter::named("patience_ms", Kind::Number),
            Parameter::named("patience", Kind::Integer),
            Parameter::named("threads", Kind::Integer),
            Parameter::named("filter", Kind::Condition),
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
