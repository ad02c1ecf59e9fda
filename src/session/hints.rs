//! Adding the remedy to DataFusion's errors for the mistakes that newcomers make.

use std::path::Path;

use broadhead_udfs::is_table_function;
use datafusion::common::DataFusionError;
use datafusion::execution::SessionState;

use crate::catalog::{CATALOG, SCHEMA, known_tables, table_names};

pub(super) fn with_remedy(state: &SessionState, error: DataFusionError) -> DataFusionError {
    let DataFusionError::Plan(text) = error.find_root() else { return error };
    let reworded = missing_table(state, text).or_else(|| misplaced_function(text));
    reworded.map_or(error, DataFusionError::Plan)
}

fn missing_table(state: &SessionState, text: &str) -> Option<String> {
    let full = text.strip_prefix("table '")?.strip_suffix("' not found")?;
    let in_catalog = full.strip_prefix(CATALOG)?.strip_prefix('.')?;
    let Some(name) = in_catalog.strip_prefix(SCHEMA).and_then(|rest| rest.strip_prefix('.')) else {
        let is_file = crate::input::has_known_extension(Path::new(in_catalog));
        return is_file.then(|| format!("table '{in_catalog}' not found: a file's path goes in single quotes"));
    };
    Some(match table_names(state).into_iter().find(|known| known != name && known.to_lowercase() == name) {
        Some(known) => format!("{text}: a name with capitals goes in double quotes, as \"{known}\""),
        None => format!("{text}{}", known_tables(state)),
    })
}

fn misplaced_function(text: &str) -> Option<String> {
    let (name, _) = text.strip_prefix("Invalid function '")?.split_once('\'')?;
    let condition = if name == "search" { ", or test a column with matches(column, query)" } else { "" };
    is_table_function(name).then(|| format!("{name}() gives rows: put it after FROM{condition}"))
}
