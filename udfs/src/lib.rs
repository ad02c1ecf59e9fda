//! Broadhead's SQL functions, one module each, and the physical operator behind them.
//!
//! This crate is an implementation detail of `broadhead`, whose API is the stable one.

mod analyze;
mod column;
mod conditions;
mod error;
pub mod expressions;
mod function;
mod highlight;
mod matches;
mod postings;
mod search;
mod settings;
mod sparta_topk;
mod table;
mod taily_select;
mod term_set;
mod terms;
mod tput_topk;
pub mod wand_sample;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;

pub use column::{ColumnUdf, SourceColumn};
pub use error::{OrSql, into_engine};
pub use function::arguments::Arguments;
pub use function::description::Description;
pub use function::exec::FunctionExec;
pub use function::provider::FunctionProvider;
pub use matches::TextQuery;
pub use postings::PostingsScan;
pub use search::{Cut, SCORE, SearchScan, TIE_ORDER};
pub use settings::{Arrival, Settings};
pub use table::{Pins, TableRef, TableResolver};

use column::{ColumnFunction, bind_columns};
use function::call::Call;
use function::planner::{CallPlanner, TableLookup};
use function::{Batches, Kind, Parameter, TableFunction};

const TABLE_FUNCTIONS: &[&dyn TableFunction] = &[
    &search::SearchFunction,
    &sparta_topk::SpartaTopK,
    &wand_sample::WandSample,
    &tput_topk::TputTopK,
    &taily_select::TailySelect,
    &postings::Postings,
    &terms::Terms,
];

const COLUMN_FUNCTIONS: &[&dyn ColumnFunction] = &[&matches::Matches, &matches::Bm25, &highlight::Highlight];

/// Whether `name`, in lower case, is that of a function which gives rows.
pub fn is_table_function(name: &str) -> bool {
    TABLE_FUNCTIONS.iter().any(|function| function.name() == name)
}

/// Every scalar function, bound to no column.
pub fn scalar_functions() -> Vec<ScalarUDF> {
    let of_columns = COLUMN_FUNCTIONS.iter().map(|&function| ColumnUdf::unbound(function).into());
    of_columns.chain([analyze::Analyze::new().into()]).collect()
}

/// Adds every function, and the `broadhead.*` settings, to `context`.
pub fn register(context: &SessionContext, resolver: &Arc<dyn TableResolver>) -> Result<()> {
    for &function in TABLE_FUNCTIONS {
        context.register_udtf(function.name(), Arc::new(TableLookup { function, resolver: Arc::clone(resolver) }));
    }
    for function in scalar_functions() {
        context.register_udf(function);
    }
    let state = context.state_ref();
    state.write().config_mut().options_mut().extensions.insert(Settings::default());
    context.register_relation_planner(Arc::new(CallPlanner))
}
