//! `terms(table)`: each term that a live row holds, with its row count and its best score.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::table_function::TableFunction;
use crate::signature::Parameter;
use crate::table::TableRef;
use crate::term_set::{PassingLists, TERM, TermSet};

const MAX_SCORE: &str = "max_score";

#[derive(Debug)]
pub(crate) struct Terms;

impl TableFunction for Terms {
    fn name(&self) -> &'static str {
        "terms"
    }

    fn operator(&self) -> &'static str {
        "TermsExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[]
    }

    fn schema(&self, _table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        let columns = [(TERM, DataType::Utf8), ("df", DataType::Int64), (MAX_SCORE, DataType::Float64)];
        Ok(Arc::new(Schema::new(columns.map(|(name, data_type)| Field::new(name, data_type, false)).to_vec())))
    }

    fn takes(&self, condition: &Expr, _rank_aware: bool) -> bool {
        TermSet::understands(condition)
    }

    fn estimate_rows(&self, table: &TableRef, _arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        Some(TermSet::passing(conditions).ok()?.estimate_terms(table.snapshot().ok()?.as_ref()))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let mut lists = PassingLists::new(call)?;
        let call = Arc::clone(call);
        Ok(Box::new(std::iter::from_fn(move || next_batch(&call, &mut lists).transpose())))
    }
}

fn next_batch(call: &Call, lists: &mut PassingLists) -> Result<Option<RecordBatch>> {
    let (mut terms, mut dfs, mut max_scores) = (Vec::new(), Vec::new(), Vec::new());
    let (size, is_scored) = (call.batch_size().min(call.limit().unwrap_or(usize::MAX)), call.wants(MAX_SCORE));
    while terms.len() < size
        && let Some(list) = lists.next(call.cancel())?
    {
        dfs.push(list.df() as i64);
        max_scores.push(if is_scored { list.max_score().or_sql()? } else { 0.0 });
        terms.push(list.term);
    }
    let rows = terms.len();
    let columns: [ArrayRef; 3] =
        [Arc::new(StringArray::from(terms)), Arc::new(Int64Array::from(dfs)), Arc::new(Float64Array::from(max_scores))];
    (rows > 0).then(|| call.batch(rows, |column| Ok(Arc::clone(&columns[column])))).transpose()
}
