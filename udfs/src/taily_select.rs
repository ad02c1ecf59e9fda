//! `taily_select(table, query, n_c =>, v =>, method =>)`: a table's shards, ranked for a query.

use std::sync::Arc;

use broadhead_engine::select::{Method, Selector};
use datafusion::arrow::array::{BooleanArray, Float64Array, Int64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;

use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

/// One row for each shard, best first.
#[derive(Debug)]
pub(crate) struct TailySelect;

impl TableFunction for TailySelect {
    fn name(&self) -> &'static str {
        "taily_select"
    }

    fn operator(&self) -> &'static str {
        "TailySelectExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::named("n_c", ArgumentType::Number),
            Parameter::named("v", ArgumentType::Number),
            Parameter::named("method", ArgumentType::Text),
            Parameter::named("syntax", ArgumentType::Text),
            Parameter::named("min_match", ArgumentType::Any),
            Parameter::named("typos", ArgumentType::Boolean),
            Parameter::named("prefix", ArgumentType::Boolean),
        ];
        PARAMETERS
    }

    fn schema(&self, _: &TableRef, _: &Arguments) -> Result<SchemaRef> {
        Ok(Arc::new(Schema::new(vec![
            Field::new("shard", DataType::Int64, false),
            Field::new("rank", DataType::Int64, false),
            Field::new("estimate", DataType::Float64, false),
            Field::new("selected", DataType::Boolean, false),
        ])))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let arguments = call.arguments();
        let method = arguments.parsed::<Method>("method")?.unwrap_or_default();
        let selector = Selector::new(method, arguments.number("n_c")?, arguments.number("v")?).or_sql()?;
        let ranking = selector.rank(call.search()?).or_sql()?;
        call.count("selection_cost", ranking.cost);
        let shards = &ranking.shards;
        call.columns(vec![
            Arc::new(Int64Array::from_iter_values(shards.iter().map(|shard| i64::from(shard.shard)))),
            Arc::new(Int64Array::from_iter_values(1..=shards.len() as i64)),
            Arc::new(Float64Array::from_iter_values(shards.iter().map(|shard| shard.estimate))),
            Arc::new(BooleanArray::from_iter(shards.iter().map(|shard| Some(shard.selected)))),
        ])
    }
}
