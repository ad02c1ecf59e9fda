//! `wand_sample(table, query, k, ...)`: a uniform sample of the matches, with an estimate of their number.
//!
//! A `WHERE` above it filters the k rows. The `filter` argument applies before sampling.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use broadhead_engine::query::{Query, Weights};
use broadhead_engine::sample::{self, Request, Sample};
use broadhead_engine::search::Search;
use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::Expr;

use crate::error::{OrSql, invalid};
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::exec::FunctionExec;
use crate::function::table_function::TableFunction;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

const ESTIMATES: [&str; 4] = ["_weight", "_matches", "_matches_low", "_matches_high"];

/// An argument that SQL cannot give. It asks for the [`Sample`] itself, as one row of JSON.
const PARTIAL: &str = "partial";

#[derive(Debug)]
pub(crate) struct WandSample;

impl TableFunction for WandSample {
    fn name(&self) -> &'static str {
        "wand_sample"
    }

    fn operator(&self) -> &'static str {
        "WandSampleExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::required("k", ArgumentType::Integer),
            Parameter::named("seed", ArgumentType::Integer),
            Parameter::named("syntax", ArgumentType::Text),
            Parameter::named("min_match", ArgumentType::Any),
            Parameter::named("typos", ArgumentType::Boolean),
            Parameter::named("prefix", ArgumentType::Boolean),
            Parameter::named("weights", ArgumentType::Numbers),
            Parameter::named("threshold", ArgumentType::Number),
            Parameter::named("filter", ArgumentType::Condition),
            Parameter::named("method", ArgumentType::Text),
        ];
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        if arguments.has(PARTIAL) {
            return Ok(Arc::new(Schema::new(vec![Field::new("sample", DataType::Utf8, false)])));
        }
        table.schema_with(ESTIMATES.map(|name| Field::new(name, DataType::Float64, false)).into())
    }

    fn estimate_rows(&self, table: &TableRef, arguments: &Arguments, _conditions: &[Expr]) -> Option<usize> {
        Some(arguments.count("k").ok()??.min(table.snapshot().ok()?.live_rows() as usize))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let sample = draw(call)?;
        if call.arguments().has(PARTIAL) {
            let json = serde_json::to_string(&sample).map_err(|error| DataFusionError::External(error.into()))?;
            return call.columns(vec![Arc::new(StringArray::from(vec![json]))]);
        }
        Ok(answer(call, sample))
    }
}

/// What a node of a cluster runs on its shards, in place of the `wand_sample` operator `exec`.
pub fn partial(exec: &FunctionExec) -> Result<FunctionExec> {
    exec.with_flag(PARTIAL)
}

/// The result of `exec`, from all nodes' results of [`partial`]. It blocks, to read the rows.
pub fn merge(exec: &FunctionExec, parts: &[RecordBatch]) -> Result<Vec<RecordBatch>> {
    let mut samples = Vec::new();
    for part in parts {
        for json in cast(part.column(0), &DataType::Utf8)?.as_string::<i32>().iter().flatten() {
            samples.push(serde_json::from_str(json).map_err(|error| DataFusionError::External(error.into()))?);
        }
    }
    // Sums of floats must not depend on which node answered first.
    samples.sort_by_key(|sample: &Sample| sample.rows.first().copied());
    answer(&Arc::new(exec.dry_call()?), Sample::merge(&samples, exec.arguments().required_count("k")?)).collect()
}

fn draw(call: &Call) -> Result<Sample> {
    let k = call.arguments().required_count("k")?;
    let seed = call.arguments().integer("seed")?.map_or_else(|| random_seed(call), i64::cast_unsigned);
    let search = search(call)?;
    let method = call.arguments().text("method")?.unwrap_or("auto").parse().or_sql()?;
    let sample = sample::draw(&search, &Request { k, seed, method }, &call.scope(&search, k)?).or_sql()?;
    call.count("cursor_moves", sample.cursor_moves);
    call.count("matches_seen", sample.count.seen);
    call.note(format!("method={}", if sample.scanned { "scan" } else { "skip" }));
    Ok(sample)
}

/// `EXPLAIN ANALYZE` shows it, so that the sample can be drawn again.
fn random_seed(call: &Call) -> u64 {
    let seed = RandomState::new().hash_one(0);
    call.note(format!("seed={}", seed.cast_signed()));
    seed
}

fn search(call: &Call) -> Result<Arc<Search>> {
    let arguments = call.arguments();
    let weights = match (arguments.numbers("weights")?, arguments.number("threshold")?) {
        (each, Some(threshold)) => Some(Weights { each, threshold }),
        (Some(_), None) => return invalid("weights need a threshold: the sum that a row's weights must reach"),
        (None, None) => None,
    };
    let (Some(weights), Some(text)) = (weights, arguments.text("query")?) else { return call.search().cloned() };

    let query = Query::parse_weighted(text, &arguments.parsing()?, call.table().options(), &weights).or_sql()?;
    Search::new(Arc::clone(call.snapshot()), &query).map(Arc::new).or_sql()
}

fn answer(call: &Arc<Call>, sample: Sample) -> Batches {
    let (low, high) = sample.count.interval();
    let estimates = [sample.weight(), sample.count.estimate, low, high];
    let columns = estimates.map(|value| Arc::new(Float64Array::from_value(value, sample.rows.len())) as ArrayRef);
    call.rows(sample.rows, columns.into())
}
