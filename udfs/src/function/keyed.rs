//! The row that a call's `key` argument names.

use std::collections::HashSet;

use broadhead_engine::limits::{QUERY_BYTES, QUERY_TERMS};
use broadhead_engine::postings::text_items;
use broadhead_engine::query::{ParseOptions, Query};
use broadhead_engine::table::Snapshot;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ident, lit};

use super::arguments::Arguments;
use crate::error::OrSql;

pub(crate) const KEY: &str = "key";

/// None if the key is NULL or no row's.
pub(crate) fn keyed_row(arguments: &Arguments, snapshot: &Snapshot) -> Result<Option<u32>> {
    let Some(key) = arguments.parsed::<String>(KEY)? else { return Ok(None) };
    snapshot.find_key(&ScalarValue::from(key).to_array()?, 0).or_sql()
}

/// The row whose text is the query of `search_similar`.
fn example(arguments: &Arguments, snapshot: &Snapshot) -> Result<Option<u32>> {
    if arguments.has("query") { Ok(None) } else { keyed_row(arguments, snapshot) }
}

/// The text columns of that row as one text, or as much of its start as a query can hold.
pub(super) fn example_text(arguments: &Arguments, snapshot: &Snapshot) -> Result<Option<String>> {
    let Some(row) = example(arguments, snapshot)? else { return Ok(None) };
    let columns = snapshot.options().text.iter().map(|column| snapshot.schema().index_of(&column.name));
    let batch = snapshot.take(&[row], &columns.collect::<Result<Vec<_>, _>>()?).or_sql()?;
    let texts = snapshot.options().text.iter().map(|column| column.values(&batch));
    let texts = texts.collect::<Result<Vec<_>, _>>().or_sql()?;
    let mut items = Vec::new();
    texts.iter().for_each(|column| text_items(column, 0, |item| items.push(item)));
    let mut text = items.join("\n");
    while text.len() > QUERY_TERMS.most && !fits_a_query(&text, snapshot) {
        let shorter = &text[..text.floor_char_boundary(QUERY_BYTES.most.min(text.len() / 4 * 3))];
        text.truncate(shorter.rfind(char::is_whitespace).filter(|&end| end > 0).unwrap_or(shorter.len()));
    }
    Ok(Some(text))
}

/// Whether `text` is within the limits of a query, counting the parts of its compounds.
fn fits_a_query(text: &str, snapshot: &Snapshot) -> bool {
    let terms = || snapshot.options().analyzer.terms(text).into_iter().map(|(_, term)| term).collect::<HashSet<_>>();
    Query::parse(text, &ParseOptions::default(), snapshot.options()).is_ok() && terms().len() <= QUERY_TERMS.most
}

/// The condition that leaves that row out.
pub(super) fn without_example(arguments: &Arguments, snapshot: &Snapshot) -> Result<Option<Expr>> {
    let Some(row) = example(arguments, snapshot)? else { return Ok(None) };
    let key = snapshot.take(&[row], &[snapshot.key_column()]).or_sql()?;
    Ok(Some(ident(&snapshot.options().key).not_eq(lit(ScalarValue::try_from_array(key.column(0), 0)?))))
}
