//! Every function, and how a session comes to know them.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;

use crate::column::{ColumnFunction, ColumnUdf};
use crate::function::planner::{CallPlanner, TableLookup};
use crate::function::table_function::TableFunction;
use crate::settings::Settings;
use crate::table::TableResolver;
use crate::{analyze, highlight, matches, postings, search, sparta_topk, taily_select, terms, tput_topk, wand_sample};

pub(crate) const TABLE_FUNCTIONS: &[&dyn TableFunction] = &[
    &search::SearchFunction,
    &search::SearchSimilar,
    &crate::explain_score::ExplainScore,
    &sparta_topk::SpartaTopK,
    &wand_sample::WandSample,
    &tput_topk::TputTopK,
    &taily_select::TailySelect,
    &postings::Postings,
    &terms::Terms,
    &crate::suggest::Suggest,
    &crate::vector::VectorSearchFunction,
    &crate::vector::HybridSearch,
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
    context.register_relation_planner(Arc::new(CallPlanner { functions: TABLE_FUNCTIONS }))
}
