//! `search_similar(table, key)`: `search` with a row's own text as the query, and without that row.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::function::SearchFunction;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::keyed::KEY;
use crate::function::table_function::TableFunction;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

#[derive(Debug)]
pub(crate) struct SearchSimilar;

impl TableFunction for SearchSimilar {
    fn name(&self) -> &'static str {
        "search_similar"
    }

    fn operator(&self) -> &'static str {
        SearchFunction.operator()
    }

    fn parameters(&self) -> &'static [Parameter] {
        static PARAMETERS: LazyLock<Vec<Parameter>> = LazyLock::new(|| {
            let is_about_typed_text = |name| matches!(name, "query" | "syntax" | "typos" | "prefix");
            let shared = SearchFunction.parameters().iter().filter(|parameter| !is_about_typed_text(parameter.name));
            std::iter::once(Parameter::required(KEY, ArgumentType::Key)).chain(shared.copied()).collect()
        });
        &PARAMETERS
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        SearchFunction.schema(table, arguments)
    }

    fn takes(&self, condition: &Expr, rank_aware: bool) -> bool {
        SearchFunction.takes(condition, rank_aware)
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        SearchFunction.run(call)
    }
}
