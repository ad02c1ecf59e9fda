//! `tput_topk`: exact top-k by summed score over lists on different nodes.

use std::sync::Arc;

use broadhead_engine::tput::{Job, Network, Node, Options, Report, item_type};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::error::{OrSql, invalid};
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::score_field;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

const PARAMETERS: &[Parameter] = &[
    Parameter::optional("query", ArgumentType::Text),
    Parameter::required("k", ArgumentType::Integer),
    Parameter::named("item", ArgumentType::Text),
    Parameter::named("score", ArgumentType::Text),
    Parameter::named("plan", ArgumentType::Text),
    Parameter::named("model", ArgumentType::Text),
    Parameter::named("minimize", ArgumentType::Text),
    Parameter::named("latency_ms", ArgumentType::Number),
    Parameter::named("bandwidth_kbps", ArgumentType::Number),
];

/// Runs across the cluster of the session's [`Node`] extension, or else within this process.
#[derive(Debug)]
pub(crate) struct TputTopK;

/// What is ranked.
enum Form<'a> {
    /// Rows, by the `query`.
    Rows,
    /// The values of one column, by the sum of another.
    Items { item: &'a str, score: &'a str },
}

impl<'a> Form<'a> {
    fn of(arguments: &'a Arguments) -> Result<Self> {
        match ["query", "item", "score"].map(|name| arguments.has(name)) {
            [true, false, false] => Ok(Self::Rows),
            [false, true, true] => {
                Ok(Self::Items { item: column(arguments, "item")?, score: column(arguments, "score")? })
            }
            _ => invalid(
                "tput_topk takes either a query, as in tput_topk('docs', 'owl elm', 10), or two columns, \
                 as in tput_topk('hits', k => 10, item => 'url', score => 'bytes')",
            ),
        }
    }
}

impl TableFunction for TputTopK {
    fn name(&self) -> &'static str {
        "tput_topk"
    }

    fn operator(&self) -> &'static str {
        "TputTopKExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        PARAMETERS
    }

    fn schema(&self, table: &TableRef, arguments: &Arguments) -> Result<SchemaRef> {
        let ranked = match Form::of(arguments)? {
            Form::Rows => table.schema().field_with_name(&table.options().key)?.clone(),
            Form::Items { item, score } => Field::new(item, item_type(table.schema(), item, score).or_sql()?, true),
        };
        Ok(Arc::new(Schema::new(vec![ranked, score_field()])))
    }

    fn is_ranked(&self, _arguments: &Arguments) -> bool {
        true
    }

    fn estimate_rows(&self, _table: &TableRef, arguments: &Arguments, _conditions: &[Expr]) -> Option<usize> {
        arguments.count("k").ok().flatten()
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let (arguments, snapshot) = (call.arguments(), call.snapshot());
        let node = call.context().session_config().get_extension::<Node>();
        let job = Job {
            table: call.table().name(),
            snapshot,
            k: arguments.required_count("k")?,
            options: options(arguments)?,
            node: node.as_deref(),
            cancel: call.cancel(),
        };
        match Form::of(arguments)? {
            Form::Rows => {
                let top = job.top_rows(arguments.text("query")?.unwrap_or_default()).or_sql()?;
                let keys = snapshot.take(&top.rows, &[snapshot.key_column()]).or_sql()?;
                answer(call, Arc::clone(keys.column(0)), top.scores, &top.report)
            }
            Form::Items { item, score } => {
                let top = job.top_items(item, score).or_sql()?;
                answer(call, top.items, top.scores, &top.report)
            }
        }
    }
}

/// The name of the column that `argument` gives.
fn column<'a>(arguments: &'a Arguments, argument: &str) -> Result<&'a str> {
    // The result's type depends on the column, so its name cannot wait for a parameter.
    let name = arguments.text(argument).ok().flatten();
    name.map_or_else(|| invalid(format!("{argument} must be a column's name, written as a string")), Ok)
}

fn options(arguments: &Arguments) -> Result<Options> {
    let mut network = Network::default();
    if let Some(latency) = arguments.number("latency_ms")? {
        network = network.with_latency_ms(latency).or_sql()?;
    }
    if let Some(bandwidth) = arguments.number("bandwidth_kbps")? {
        network = network.with_bandwidth_kbps(bandwidth).or_sql()?;
    }
    Ok(Options {
        strategy: arguments.parsed("plan")?.unwrap_or_default(),
        model: arguments.parsed("model")?.unwrap_or_default(),
        objective: arguments.parsed("minimize")?.unwrap_or_default(),
        network,
    })
}

fn answer(call: &Arc<Call>, ranked: ArrayRef, scores: Vec<f64>, report: &Report) -> Result<Batches> {
    call.count("network_bytes", report.bytes());
    call.count("planning_us", report.planning().as_micros() as u64);
    call.note(format!("\n{report}").replace('\n', "\n    "));
    call.columns(vec![ranked, Arc::new(Float64Array::from(scores))])
}
