//! `read_files(...)` and `sync_files(...)`.
//!
//! Finding the columns of files takes a pass over them, and DataFusion plans a table function without waiting. So a
//! call becomes the name of a table in the schema of files, which is looked up before planning and may take its time.

use std::path::PathBuf;
use std::sync::Arc;

use broadhead_udfs::OrSql;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, Value};
use serde::{Deserialize, Serialize};

use super::Folder;
use crate::input::{FILTER_OPTIONS, Pairs, ReadOptions, table_provider};
use crate::load::SyncCall;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum FileCall {
    ReadFiles { paths: Vec<PathBuf>, options: Pairs },
    SyncFiles { table: String, paths: Vec<PathBuf>, options: Pairs },
}

impl FileCall {
    /// Nothing if `function`, in lower case, is another one.
    pub(crate) fn parse(function: &str, arguments: &[FunctionArg]) -> Result<Option<Self>> {
        if !matches!(function, "read_files" | "sync_files") {
            return Ok(None);
        }
        let (mut positional, mut options) = (Vec::new(), Pairs::new());
        for argument in arguments {
            let (name, value) = match argument {
                FunctionArg::Unnamed(value) => (None, value),
                FunctionArg::Named { name, arg, .. }
                | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
                    (Some(name.value.to_lowercase()), arg)
                }
                other => return plan_err!("write an option of {function}() as name => 'value', not as {other}"),
            };
            let Some(values) = (if let FunctionArgExpr::Expr(value) = value { literals(value) } else { None }) else {
                return plan_err!("{function}() takes strings, numbers and lists of them, written out, not {value}");
            };
            match name {
                None => positional.extend(values),
                Some(name) if FILTER_OPTIONS.contains(&name.as_str()) => {
                    options.extend(values.into_iter().map(|value| (name.clone(), value)));
                }
                Some(name) => options.extend((!values.is_empty()).then(|| (name, values.join(",")))),
            }
        }
        let paths = |given: &[String]| given.iter().map(PathBuf::from).collect();
        match (function, positional.as_slice()) {
            ("read_files", []) => plan_err!("read_files() needs a path, as in read_files('data/*.csv')"),
            ("read_files", given) => Ok(Some(Self::ReadFiles { paths: paths(given), options })),
            (_, [table, given @ ..]) => {
                Ok(Some(Self::SyncFiles { table: table.clone(), paths: paths(given), options }))
            }
            _ => plan_err!("sync_files() needs a table and its files, as in sync_files('docs', 'notes')"),
        }
    }

    /// The name of the table that stands for the call.
    pub(crate) fn name(&self) -> String {
        serde_json::to_string(self).expect("the paths were strings")
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        serde_json::from_str(name).ok()
    }

    pub(super) async fn provider(self, folder: &Folder) -> Result<Arc<dyn TableProvider>> {
        match self {
            Self::ReadFiles { paths, options } => table_provider(paths, ReadOptions::parse(&options).or_sql()?).await,
            Self::SyncFiles { table, paths, options } => {
                Ok(Arc::new(SyncCall::new(folder.place(&table)?, paths, options)))
            }
        }
    }
}

/// The text of a literal, or of each in a list. NULL gives none.
fn literals(expression: &Expr) -> Option<Vec<String>> {
    match expression {
        Expr::Array(list) => Some(list.elem.iter().map(literals).collect::<Option<Vec<_>>>()?.concat()),
        Expr::Value(literal) => match &literal.value {
            Value::Null => Some(Vec::new()),
            Value::Number(..) | Value::Boolean(_) => Some(vec![literal.to_string()]),
            other => other.clone().into_string().map(|text| vec![text]),
        },
        _ => None,
    }
}
