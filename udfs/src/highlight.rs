//! `highlight(column, query, ...)`: the best passage of a text, with the query's words marked.

use std::cell::Cell;
use std::sync::Arc;

use broadhead_engine::analysis::Analyzer;
use broadhead_engine::postings::text_items;
use broadhead_engine::query::{HighlightOptions, Highlighter, Query, WHOLE_TEXT};
use broadhead_engine::schema::TableOptions;
use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;

use crate::column::{ColumnFunction, SourceColumn, for_each_row, integer_at, text_at};
use crate::error::{OrSql, invalid};
use crate::parsing;
use crate::signature::{ArgumentType, Parameter};

/// The bytes of `before` and `after` together that are never too many.
const SHORT_MARKS: usize = 256;
/// Longer marks may add this much to the passages of one batch.
const MARK_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(crate) struct Highlight;

impl ColumnFunction for Highlight {
    fn name(&self) -> &'static str {
        "highlight"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::optional("before", ArgumentType::Text),
            Parameter::optional("after", ArgumentType::Text),
            Parameter::optional("words", ArgumentType::Integer),
            Parameter::optional("syntax", ArgumentType::Text),
            Parameter::optional("escaping", ArgumentType::Text),
            Parameter::optional("analyzer", ArgumentType::Text),
            Parameter::optional("typos", ArgumentType::Boolean),
            Parameter::optional("prefix", ArgumentType::Boolean),
        ];
        PARAMETERS
    }

    fn return_type(&self) -> DataType {
        DataType::Utf8
    }

    fn invoke(&self, column: Option<&SourceColumn>, texts: &ArrayRef, arguments: &[ColumnarValue]) -> Result<ArrayRef> {
        let room = Cell::new(MARK_BYTES);
        let passage = |(highlighter, options): &(Highlighter, HighlightOptions), row| {
            let mut items = Vec::new();
            text_items(texts, row, |item| items.push(item));
            match room.get().checked_sub(long_mark_bytes(&items, options)) {
                Some(left) => room.set(left),
                None => return None,
            }
            Some(highlighter.highlight(&items, options))
        };
        let passages = for_each_row(texts, arguments, |row| prepare(column, arguments, row), passage)?;
        if passages.contains(&Some(None)) {
            let most = MARK_BYTES >> 20;
            return invalid(format!(
                "before and after could add over {most} MB to a batch: shorten them, or lower words"
            ));
        }
        Ok(Arc::new(passages.into_iter().map(Option::flatten).collect::<StringArray>()))
    }
}

/// What the marks could add to a passage beyond [`SHORT_MARKS`] for each word, were every word marked.
fn long_mark_bytes(items: &[&str], options: &HighlightOptions) -> usize {
    let words = items.iter().map(|item| item.len().div_ceil(2)).max().unwrap_or(0);
    let shown = if options.words == 0 { words } else { words.min(options.words) };
    shown.saturating_mul((options.before.len() + options.after.len()).saturating_sub(SHORT_MARKS))
}

/// What one row's arguments ask for, unless its query is NULL.
fn prepare(
    column: Option<&SourceColumn>,
    arguments: &[ColumnarValue],
    row: usize,
) -> Result<Option<(Highlighter, HighlightOptions)>> {
    let [query, before, after, words, syntax, escaping, analyzer, typos, prefix] = arguments else {
        unreachable!("a column function gets one argument for each parameter")
    };
    let Some(query) = text_at(query, row) else { return Ok(None) };
    let mut table = match column {
        Some(column) => column.table.options().clone(),
        None => TableOptions::resolve(&[], &Schema::new(vec![Field::new("text", DataType::Utf8, true)])).or_sql()?,
    };
    let field = column.and_then(SourceColumn::field);
    let own = table.for_field(field.unwrap_or(WHOLE_TEXT)).analyzer.clone();
    let analyzer = text_at(analyzer, row).map_or(Ok(own), Analyzer::named).or_sql()?;
    // The text is read afresh, so phrases work whatever the index keeps.
    let read_as_text = |index: &mut TableOptions| (index.analyzer, index.positions) = (analyzer.clone(), true);
    read_as_text(&mut table);
    table.column_indexes.iter_mut().for_each(read_as_text);
    let query = Query::parse(query, &parsing::at_row(syntax, None, [typos, prefix], row)?, &table).or_sql()?;
    let default = HighlightOptions::default();
    let options = HighlightOptions {
        before: text_at(before, row).map_or(default.before, str::to_owned),
        after: text_at(after, row).map_or(default.after, str::to_owned),
        words: integer_at(words, row).map_or(Ok(default.words), word_count)?,
        escape: text_at(escaping, row).map(escapes).transpose()?,
    };
    Ok(Some((Highlighter::new(analyzer, &query, field), options)))
}

fn word_count(words: i64) -> Result<usize> {
    usize::try_from(words).or_else(|_| invalid(format!("words must be 0 or more, not {words}")))
}

fn escapes(escaping: &str) -> Result<bool> {
    match escaping.to_ascii_lowercase().as_str() {
        "html" => Ok(true),
        "none" => Ok(false),
        _ => invalid(format!("escaping must be html or none, not {escaping:?}")),
    }
}
