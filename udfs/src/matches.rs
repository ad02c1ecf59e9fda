//! `matches(column, query)` and `bm25(column, query)`, row by row on the raw text.
//!
//! They agree bit for bit with the index, so the rank-aware rule may answer either from there instead.

use std::sync::Arc;

use broadhead_engine::postings::text_items;
use broadhead_engine::query::{ParseOptions, TextMatcher};
use broadhead_engine::search::{Search, TextScorer};
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarUDFImpl};

use crate::column::{ColumnFunction, ColumnUdf, SourceColumn, for_each_row, text_at};
use crate::error::{OrSql, invalid};
use crate::expressions::{evaluate_constant, is_constant};
use crate::parsing;
use crate::signature::{ArgumentType, Parameter};

const PARAMETERS: &[Parameter] = &[
    Parameter::required("query", ArgumentType::Text),
    Parameter::optional("syntax", ArgumentType::Text),
    Parameter::optional("min_match", ArgumentType::Text),
    Parameter::optional("typos", ArgumentType::Boolean),
    Parameter::optional("prefix", ArgumentType::Boolean),
];

#[derive(Debug)]
pub(crate) struct Matches;

impl ColumnFunction for Matches {
    fn name(&self) -> &'static str {
        "matches"
    }

    fn parameters(&self) -> &'static [Parameter] {
        PARAMETERS
    }

    fn return_type(&self) -> DataType {
        DataType::Boolean
    }

    fn check(&self, column: Option<&SourceColumn>) -> Result<()> {
        table_column(self, column).map(drop)
    }

    fn invoke(&self, column: Option<&SourceColumn>, texts: &ArrayRef, arguments: &[ColumnarValue]) -> Result<ArrayRef> {
        let column = table_column(self, column)?;
        let verdicts = if column.field().is_some() {
            let prepare = |row| with_query(arguments, row, |query, syntax| scorer(column, query, syntax));
            for_each_row(texts, arguments, prepare, |scorer, row| scorer.score(texts, row).is_some())?
        } else {
            let analyzer = &column.table.options().analyzer;
            let matcher = |query: &str, syntax| Ok(TextMatcher::new(analyzer.clone(), column.query(query, syntax)?));
            let prepare = |row| with_query(arguments, row, matcher);
            for_each_row(texts, arguments, prepare, |matcher, row| {
                let mut items = Vec::new();
                text_items(texts, row, |item| items.push(item));
                matcher.matches(&items)
            })?
        };
        Ok(Arc::new(BooleanArray::from(verdicts)))
    }
}

#[derive(Debug)]
pub(crate) struct Bm25;

impl ColumnFunction for Bm25 {
    fn name(&self) -> &'static str {
        "bm25"
    }

    fn parameters(&self) -> &'static [Parameter] {
        PARAMETERS
    }

    fn return_type(&self) -> DataType {
        DataType::Float64
    }

    fn check(&self, column: Option<&SourceColumn>) -> Result<()> {
        let column = table_column(self, column)?;
        if column.field().is_none() {
            let (name, table) = (&column.name, column.table.name());
            return invalid(format!("bm25() needs statistics, and {name:?} is not a text column of table {table:?}"));
        }
        Ok(())
    }

    fn invoke(&self, column: Option<&SourceColumn>, texts: &ArrayRef, arguments: &[ColumnarValue]) -> Result<ArrayRef> {
        let column = table_column(self, column)?;
        let prepare = |row| with_query(arguments, row, |query, syntax| scorer(column, query, syntax));
        let scores = for_each_row(texts, arguments, prepare, |scorer, row| scorer.score(texts, row).unwrap_or(0.0))?;
        Ok(Arc::new(Float64Array::from(scores)))
    }
}

fn table_column<'a>(function: &dyn ColumnFunction, column: Option<&'a SourceColumn>) -> Result<&'a SourceColumn> {
    let problem = || format!("the first argument of {}() must be a column of one Broadhead table", function.name());
    column.map_or_else(|| invalid(problem()), Ok)
}

fn scorer(column: &SourceColumn, query: &str, syntax: ParseOptions) -> Result<TextScorer> {
    TextScorer::new(column.search(query, syntax)?.as_ref()).or_sql()
}

/// Prepares the query of a row, unless it is NULL.
fn with_query<P>(
    arguments: &[ColumnarValue],
    row: usize,
    prepare: impl Fn(&str, ParseOptions) -> Result<P>,
) -> Result<Option<P>> {
    let [query, syntax, min_match, typos, prefix] = arguments else {
        unreachable!("a column function gets one argument for each parameter")
    };
    let options = parsing::at_row(syntax, Some(min_match), [typos, prefix], row)?;
    text_at(query, row).map(|query| prepare(query, options)).transpose()
}

/// A constant query on one indexed column, as `matches` or `bm25` is given it. The index can answer these.
#[derive(Clone, Debug, PartialEq)]
pub struct TextQuery {
    pub(crate) column: SourceColumn,
    pub(crate) query: Expr,
    /// The arguments after the query, by [`parsing::NAMES`].
    pub(crate) options: [Option<Expr>; 4],
}

impl TextQuery {
    /// The first argument of `expr` and its query, if it is such a call of `matches`.
    pub fn of_matches(expr: &Expr) -> Option<(&Expr, Self)> {
        Self::of(expr, &Matches)
    }

    /// The first argument of `expr` and its query, if it is such a call of `bm25`.
    pub fn of_bm25(expr: &Expr) -> Option<(&Expr, Self)> {
        Self::of(expr, &Bm25)
    }

    /// Its search in `column`, unless the query is NULL. Its parameters must have been given their values.
    pub(crate) fn search_in(&self, column: &SourceColumn) -> Result<Option<Arc<Search>>> {
        let value = |(expr, parameter): (Option<&Expr>, &Parameter)| {
            let data_type = parameter.kind.data_type().unwrap_or(DataType::Utf8);
            evaluate_constant(expr.unwrap_or(&Expr::default()))?.cast_to(&data_type).map(ColumnarValue::Scalar)
        };
        let given = std::iter::once(Some(&self.query)).chain(self.options.iter().map(Option::as_ref));
        let arguments = given.zip(PARAMETERS).map(value).collect::<Result<Vec<_>>>()?;
        with_query(&arguments, 0, |query, options| column.search(query, options))
    }

    fn of<'a>(expr: &'a Expr, function: &dyn ColumnFunction) -> Option<(&'a Expr, Self)> {
        let (udf, arguments) = ColumnUdf::called_by(expr).filter(|(udf, _)| udf.name() == function.name())?;
        let column = udf.column().filter(|column| column.field().is_some())?.clone();
        let [first, query, rest @ ..] = arguments else { return None };
        let is_fixed = arguments[1..].iter().all(is_constant);
        let is_given = |option: &&Expr| !option.as_literal().is_some_and(|value| value.is_null());
        let options = std::array::from_fn(|place| rest.get(place).filter(is_given).cloned());
        is_fixed.then(|| (first, Self { column, query: query.clone(), options }))
    }
}
