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

pub use column::{ColumnFunction, ColumnUdf, SourceColumn, bind_columns};
pub use error::{OrSql, engine_error, into_engine};
pub use function::arguments::Arguments;
pub use function::call::Call;
pub use function::description::Description;
pub use function::exec::FunctionExec;
pub use function::provider::FunctionProvider;
pub use function::{Batches, Kind, Parameter, TableFunction};
pub use matches::TextQuery;
pub use postings::PostingsScan;
pub use search::{Cut, SCORE, SearchScan, TIE_ORDER};
pub use settings::{Arrival, Settings};
pub use table::{Pins, TableRef, TableResolver};

use function::planner::{CallPlanner, TableLookup};

const TABLE_FUNCTIONS: &[&dyn TableFunction] = &[
    // In the order of the SQL reference.
    &search::SearchFunction,
    &sparta_topk::SpartaTopK,
    &wand_sample::WandSample,
    &tput_topk::TputTopK,
    &taily_select::TailySelect,
    &postings::Postings,
    &terms::Terms,
];

const COLUMN_FUNCTIONS: &[&dyn ColumnFunction] = &[&matches::Matches, &matches::Bm25, &highlight::Highlight];

/// The scalar functions that need no table.
pub fn scalar_functions() -> Vec<ScalarUDF> {
    vec![analyze::Analyze::new().into()]
}

/// Adds every function, and the `broadhead.*` settings, to `context`.
pub fn register(context: &SessionContext, resolver: &Arc<dyn TableResolver>) -> Result<()> {
    for &function in TABLE_FUNCTIONS {
        context.register_udtf(function.name(), Arc::new(TableLookup { function, resolver: Arc::clone(resolver) }));
    }
    for &function in COLUMN_FUNCTIONS {
        context.register_udf(ColumnUdf::unbound(function)?);
    }
    for function in scalar_functions() {
        context.register_udf(function);
    }
    let state = context.state_ref();
    state.write().config_mut().options_mut().extensions.insert(Settings::default());
    context.register_relation_planner(Arc::new(CallPlanner))
}
