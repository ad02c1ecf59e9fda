//! `explain_score(table, query, key)`: what each term of a query adds to one row's score.

use std::sync::Arc;

use broadhead_engine::query::{WHOLE_TEXT, display_term};
use broadhead_engine::search::QueryTerm;
use datafusion::arrow::array::{Float64Array, Int64Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;

use crate::error::OrSql;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::keyed::{KEY, keyed_row};
use crate::function::table_function::TableFunction;
use crate::signature::{ArgumentType, Parameter};
use crate::table::TableRef;

#[derive(Debug)]
pub(crate) struct ExplainScore;

impl TableFunction for ExplainScore {
    fn name(&self) -> &'static str {
        "explain_score"
    }

    fn operator(&self) -> &'static str {
        "ExplainScoreExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        const PARAMETERS: &[Parameter] = &[
            Parameter::required("query", ArgumentType::Text),
            Parameter::required(KEY, ArgumentType::Key),
            Parameter::named("syntax", ArgumentType::Text),
            Parameter::named("min_match", ArgumentType::Any),
            Parameter::named("typos", ArgumentType::Boolean),
            Parameter::named("prefix", ArgumentType::Boolean),
        ];
        PARAMETERS
    }

    fn schema(&self, _table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        use DataType::{Float64, Int64, Utf8};
        let columns = [("term", Utf8), ("tf", Int64), ("df", Int64), ("idf", Float64), ("score", Float64)];
        Ok(Arc::new(Schema::new(columns.map(|(name, data_type)| Field::new(name, data_type, false)).to_vec())))
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let search = call.search()?;
        let Some(row) = keyed_row(call.arguments(), call.snapshot())? else { return Ok(Box::new(std::iter::empty())) };
        let (terms, parts) = (search.terms(), search.explain(row).or_sql()?);
        call.columns(vec![
            Arc::new(StringArray::from_iter_values(terms.iter().map(|term| spelling(call.table(), term)))),
            Arc::new(Int64Array::from_iter_values(parts.iter().map(|part| i64::from(part.tf)))),
            Arc::new(Int64Array::from_iter_values(terms.iter().map(|term| term.df as i64))),
            Arc::new(Float64Array::from_iter_values(parts.iter().map(|part| part.idf))),
            Arc::new(Float64Array::from_iter_values(parts.iter().map(|part| part.score))),
        ])
    }
}

/// `column:term` for a term that is looked for in one of several columns.
fn spelling(table: &TableRef, term: &QueryTerm) -> String {
    let mut columns = table.schema().fields().iter().map(|column| column.name());
    match columns.find(|name| term.field != WHOLE_TEXT && table.options().field_of(name) == Some(term.field)) {
        Some(column) => format!("{column}:{}", display_term(&term.text)),
        None => display_term(&term.text).to_string(),
    }
}
