//! `hybrid_search(table, query, column, vector, k, ...)`: the best k rows by words and by a vector, in order.
//!
//! A `WHERE` above it filters those k rows. The `filter` argument applies before the cut.

use std::sync::Arc;

use broadhead_engine::nearest::{Fused, Hybrid};
use broadhead_engine::search::Scope;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use super::request::{
    self, COLUMN, EXACTLY, METRIC, RECALL, THREADS, VECTOR, choice, count_work, own_columns, own_fields,
};
use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::{SCORE, score_field};
use crate::search::RankedSearch;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

const TEXT_SCORE: &str = "_text_score";

#[derive(Debug)]
pub(crate) struct HybridSearch;

fn hybrid(arguments: &Arguments) -> Result<Hybrid> {
    let (k, fusion) = (arguments.required_count("k")?, arguments.parsed("fusion")?.unwrap_or_default());
    Ok(Hybrid { k, fusion, weight: arguments.number("weight")?.unwrap_or(Hybrid::EVEN) })
}

impl TableFunction for HybridSearch {
    fn name(&self) -> &'static str {
        "hybrid_search"
    }

    fn operator(&self) -> &'static str {
        "HybridSearchExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            COLUMN,
            VECTOR,
            Parameter::required("k", ArgumentType::Integer),
            Parameter::named("fusion", ArgumentType::Text),
            Parameter::named("weight", ArgumentType::Number),
            Parameter::named("filter", ArgumentType::Condition),
            Parameter::named("syntax", ArgumentType::Text),
            Parameter::named("min_match", ArgumentType::Any),
            Parameter::named("typos", ArgumentType::Boolean),
            Parameter::named("prefix", ArgumentType::Boolean),
            METRIC,
            EXACTLY,
            RECALL,
            THREADS,
        ];
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        let scores = vec![score_field(), Field::new(TEXT_SCORE, DataType::Float64, false)];
        table.schema_with([scores, own_fields(table, true)].concat())
    }

    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        true
    }

    fn estimate_rows(&self, table: &TableRef, arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        RankedSearch.estimate_rows(table, arguments, conditions)
    }

    fn explain(&self, call: &Call) -> Result<String> {
        let request = request::unconditional(call, hybrid(call.arguments())?.depth())?;
        Ok(request::search(call)?.map(|search| choice(&search, &request)).unwrap_or_default())
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let (hybrid, text, vectors) = (hybrid(call.arguments())?, call.search()?, request::search(call)?);
        let request = request::request(call, vectors.as_ref(), hybrid.depth())?;
        let (rows, filter) = (request.among.rows.clone(), request.among.filter.clone());
        let scope = Scope { rows, filter, shards: None, cancel: call.cancel().clone() };
        let (fused, near) = hybrid.run((text, scope), vectors.as_ref().map(|search| (search, &request))).or_sql()?;
        if let Some((search, near)) = vectors.as_ref().zip(near.as_ref()) {
            call.note(choice(search, &request));
            count_work(call, &near.work);
        }
        let rows: Vec<u32> = fused.iter().map(|own| own.row).collect();
        let number = |name: &str, own: &Fused| match name {
            SCORE => Some(own.score),
            TEXT_SCORE => Some(own.text_score),
            _ => own.distance,
        };
        let exact = near.is_none_or(|near| near.exact);
        let extra = own_columns(call, &rows, exact, |name| fused.iter().map(|own| number(name, own)).collect());
        Ok(call.rows(rows, extra))
    }
}
