//! The arguments that say how a query is read, for the functions of a column.

use broadhead_engine::query::ParseOptions;
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;

use crate::column::{flag_at, text_at};
use crate::error::OrSql;

/// Their names, in the order that `matches` and `bm25` take them. `search` has the same.
pub(crate) const NAMES: [&str; 4] = ["syntax", "min_match", "typos", "prefix"];

/// What one row's values of them ask for.
pub(crate) fn at_row(
    syntax: &ColumnarValue,
    min_match: Option<&ColumnarValue>,
    [typos, prefix]: [&ColumnarValue; 2],
    row: usize,
) -> Result<ParseOptions> {
    Ok(ParseOptions {
        syntax: text_at(syntax, row).map(str::parse).transpose().or_sql()?.unwrap_or_default(),
        min_match: min_match.and_then(|least| text_at(least, row)).map(str::parse).transpose().or_sql()?,
        typos: flag_at(typos, row),
        prefix: flag_at(prefix, row),
        ..ParseOptions::default()
    })
}
