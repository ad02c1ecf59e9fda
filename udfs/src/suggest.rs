//! `suggest(table, prefix)`: the words that complete a prefix, the commonest first.

use std::sync::Arc;

use broadhead_engine::query::WHOLE_TEXT;
use broadhead_engine::search::Suggestions;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;

use crate::error::{OrSql, invalid};
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

/// Each word costs a count and most readers want a few, so batches start at this size and double.
const FIRST_BATCH: usize = 16;

#[derive(Debug)]
pub(crate) struct Suggest;

impl TableFunction for Suggest {
    fn name(&self) -> &'static str {
        "suggest"
    }

    fn operator(&self) -> &'static str {
        "SuggestExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[Parameter::required("prefix", ArgumentType::Text)];
        PARAMETERS
    }

    fn schema(&self, _table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        let columns = vec![Field::new("word", DataType::Utf8, false), Field::new("rows", DataType::Int64, false)];
        Ok(Arc::new(Schema::new(columns)))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        if call.table().options().text.is_empty() {
            return invalid("the table has no column of text to suggest words from");
        }
        let Some(prefix) = call.arguments().text("prefix")? else { return Ok(Box::new(std::iter::empty())) };
        let mut words = Suggestions::completing(Arc::clone(call.snapshot()), WHOLE_TEXT, prefix).or_sql()?;
        let (call, mut size) = (Arc::clone(call), call.limit().unwrap_or(FIRST_BATCH).max(1));
        Ok(Box::new(std::iter::from_fn(move || {
            let own = size.min(call.batch_size());
            size = 2 * own;
            next_batch(&call, &mut words, own).transpose()
        })))
    }
}

fn next_batch(call: &Call, suggestions: &mut Suggestions, size: usize) -> Result<Option<RecordBatch>> {
    let (mut words, mut rows) = (Vec::new(), Vec::new());
    while words.len() < size
        && let Some((word, count)) = suggestions.next_word().or_sql()?
    {
        call.cancel().check().or_sql()?;
        words.push(word);
        rows.push(count as i64);
    }
    let count = words.len();
    let columns: [ArrayRef; 2] = [Arc::new(StringArray::from(words)), Arc::new(Int64Array::from(rows))];
    (count > 0).then(|| call.batch(count, |column| Ok(Arc::clone(&columns[column])))).transpose()
}
