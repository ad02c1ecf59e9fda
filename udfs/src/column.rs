//! Scalar functions whose first argument is a table's column, and which need that table's analyzer or statistics.
//!
//! DataFusion gives a function values, not their origin. So such a function is registered unbound, and an analyzer
//! rule follows its first argument back to a scan and puts a copy in its place that is bound to the column found.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, PoisonError};

use broadhead_engine::query::{Field, ParseOptions, Query, Syntax, WHOLE_TEXT};
use broadhead_engine::search::Search;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::error::invalid;
use crate::{OrSql, Parameter, TableRef};

/// The searches kept for one use of a function, whose query may differ from row to row.
const CACHED_SEARCHES: usize = 256;

/// By the query's text, and whether that is in the query language.
type Searches = HashMap<(String, bool), Arc<Search>>;

/// A scalar function of a text column.
pub(crate) trait ColumnFunction: Debug + Send + Sync {
    /// Its name in SQL.
    fn name(&self) -> &'static str;

    /// What it takes after the column. Only the last ones can be left out.
    fn parameters(&self) -> &'static [Parameter];

    /// The type of its result, which may be NULL.
    fn return_type(&self) -> DataType;

    /// Refuses, while a query is planned, a column that the function cannot work on.
    fn check(&self, _column: Option<&SourceColumn>) -> Result<()> {
        Ok(())
    }

    /// One result for each of `texts`, which come from `column` unless they are no Broadhead table's.
    /// There is one argument for each parameter, a NULL scalar where it was left out.
    fn invoke(&self, column: Option<&SourceColumn>, texts: &ArrayRef, arguments: &[ColumnarValue]) -> Result<ArrayRef>;
}

/// The column of a table that a function's first argument comes from.
#[derive(Clone)]
pub struct SourceColumn {
    /// The table.
    pub(crate) table: TableRef,
    /// The column's name in it.
    pub(crate) name: String,
    searches: Arc<Mutex<Searches>>,
}

impl SourceColumn {
    /// The column `name` of `table`.
    pub fn new(table: TableRef, name: impl Into<String>) -> Self {
        Self { table, name: name.into(), searches: Arc::default() }
    }

    /// The field of the index that holds this column alone, if it is one of the table's text columns.
    pub(crate) fn field(&self) -> Option<Field> {
        self.table.options().field_of(&self.name)
    }

    /// Reads a query that is to look in this column alone.
    pub(crate) fn query(&self, text: &str, syntax: Syntax) -> Result<Query> {
        let field = self.field().unwrap_or(WHOLE_TEXT);
        let query =
            Query::parse(text, &ParseOptions { syntax, min_match: None, field }, self.table.options()).or_sql()?;
        if !looks_only_in(&query, field) {
            return invalid(format!("the query names another column than {:?}: use search() for that", self.name));
        }
        Ok(query)
    }

    /// That query under the table's statistics.
    pub(crate) fn search(&self, text: &str, syntax: Syntax) -> Result<Arc<Search>> {
        let lock = || self.searches.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (text.to_owned(), syntax == Syntax::Query);
        if let Some(search) = lock().get(&key) {
            return Ok(Arc::clone(search));
        }
        let search = Arc::new(Search::new(self.table.snapshot()?, &self.query(text, syntax)?).or_sql()?);
        let mut searches = lock();
        if searches.len() == CACHED_SEARCHES {
            searches.clear();
        }
        searches.insert(key, Arc::clone(&search));
        Ok(search)
    }
}

impl PartialEq for SourceColumn {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.table.is_same_table(&other.table)
    }
}

impl Debug for SourceColumn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{}", self.table.name(), self.name)
    }
}

fn looks_only_in(query: &Query, only: Field) -> bool {
    match query {
        Query::Term { field, .. }
        | Query::Phrase { field, .. }
        | Query::Prefix { field, .. }
        | Query::Fuzzy { field, .. } => *field == only,
        Query::Bool { must, should, must_not, .. } => {
            must.iter().chain(should).chain(must_not).all(|clause| looks_only_in(clause, only))
        }
        Query::Wand { clauses, .. } => clauses.iter().all(|(clause, _)| looks_only_in(clause, only)),
    }
}

/// A [`ColumnFunction`] as DataFusion sees it.
#[derive(Clone, Debug)]
pub struct ColumnUdf {
    function: &'static dyn ColumnFunction,
    signature: Signature,
    column: Option<SourceColumn>,
}

impl ColumnUdf {
    pub(crate) fn unbound(function: &'static dyn ColumnFunction) -> Self {
        let names = std::iter::once("column").chain(function.parameters().iter().map(|parameter| parameter.name));
        let parameter_names = Some(names.map(str::to_owned).collect());
        let signature = Signature { parameter_names, ..Signature::user_defined(Volatility::Immutable) };
        Self { function, signature, column: None }
    }

    /// The function behind `udf`, if it is one of these.
    pub fn of(udf: &ScalarUDF) -> Option<&Self> {
        udf.inner().downcast_ref()
    }

    /// The function that `expr` calls and its arguments, if it is one of these.
    pub fn called_by(expr: &Expr) -> Option<(&Self, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else { return None };
        Some((Self::of(&call.func)?, &call.args))
    }

    /// The column that it is bound to.
    pub(crate) fn column(&self) -> Option<&SourceColumn> {
        self.column.as_ref()
    }

    /// A copy that is bound to `column`.
    pub(crate) fn bound(&self, column: SourceColumn) -> ScalarUDF {
        ScalarUDF::new_from_impl(Self { column: Some(column), ..self.clone() })
    }

    /// Binds each call in `expr` for whose first argument `origin` finds a column.
    pub fn bind_all(expr: Expr, mut origin: impl FnMut(&Expr) -> Option<SourceColumn>) -> Result<Transformed<Expr>> {
        expr.transform_up(|part| {
            let bound = Self::called_by(&part).and_then(|(udf, arguments)| {
                let function = Arc::new(udf.bound(origin(arguments.first()?)?));
                Some(Expr::ScalarFunction(ScalarFunction::new_udf(function, arguments.to_vec())))
            });
            Ok(bound.map_or(Transformed::no(part), Transformed::yes))
        })
    }

    /// Fails if the function cannot work on the column that it is bound to, or without one.
    pub fn check(&self) -> Result<()> {
        self.function.check(self.column())
    }
}

/// Binds the calls in an expression over the columns of `table` alone.
pub(crate) fn bind_columns(expr: Expr, table: &TableRef) -> Result<Expr> {
    let origin = |argument: &Expr| {
        let name = &argument.try_as_col()?.name;
        table.schema().index_of(name).ok().map(|_| SourceColumn::new(table.clone(), name))
    };
    ColumnUdf::bind_all(expr, origin).data()
}

impl PartialEq for ColumnUdf {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name() && self.column == other.column
    }
}

impl Eq for ColumnUdf {}

impl Hash for ColumnUdf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl ScalarUDFImpl for ColumnUdf {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(self.function.return_type())
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        let parameters = self.function.parameters();
        let required = parameters.iter().filter(|parameter| parameter.required).count();
        let Some((column, rest)) =
            given.split_first().filter(|(_, rest)| (required..=parameters.len()).contains(&rest.len()))
        else {
            let names: Vec<_> = parameters.iter().map(|parameter| parameter.name).collect();
            return plan_err!("the call is {}(column, {})", self.name(), names.join(", "));
        };
        // The column keeps its type: a cast would hide where it comes from.
        let column = match column {
            DataType::Null => DataType::Utf8,
            _ if holds_text(column) => column.clone(),
            _ => return plan_err!("{}() needs a string or a list of strings, not {column}", self.name()),
        };
        let rest =
            parameters.iter().zip(rest).map(|(parameter, own)| parameter.kind.data_type().unwrap_or(own.clone()));
        Ok(std::iter::once(column).chain(rest).collect())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.check()?;
        let mut arguments = call.args;
        let texts = arguments.remove(0).into_array(call.number_rows)?;
        for absent in self.function.parameters().iter().skip(arguments.len()) {
            let null = ScalarValue::try_new_null(&absent.kind.data_type().unwrap_or(DataType::Null))?;
            arguments.push(ColumnarValue::Scalar(null));
        }
        self.function.invoke(self.column(), &texts, &arguments).map(ColumnarValue::Array)
    }
}

/// Each row's answer, or none where its text is NULL or `prepare` gives nothing. `prepare` is called for one row of
/// each group of rows that have the same `arguments`, which are strings and whole numbers.
pub(crate) fn for_each_row<P, T: Clone>(
    texts: &ArrayRef,
    arguments: &[ColumnarValue],
    prepare: impl Fn(usize) -> Result<Option<P>>,
    answer: impl Fn(&P, usize) -> T,
) -> Result<Vec<Option<T>>> {
    let varying = || arguments.iter().filter(|argument| matches!(argument, ColumnarValue::Array(_)));
    let key = |row| varying().map(move |argument| (text_at(argument, row), integer_at(argument, row)));
    let nulls = texts.logical_nulls();
    let mut rows: Vec<usize> = (0..texts.len()).filter(|&row| nulls.as_ref().is_none_or(|n| n.is_valid(row))).collect();
    rows.sort_by(|&a, &b| key(a).cmp(key(b)));
    let mut answers = vec![None; texts.len()];
    for group in rows.chunk_by(|&a, &b| key(a).eq(key(b))) {
        let Some(prepared) = prepare(group[0])? else { continue };
        for &row in group {
            answers[row] = Some(answer(&prepared, row));
        }
    }
    Ok(answers)
}

/// A row's value of a string argument.
pub(crate) fn text_at(argument: &ColumnarValue, row: usize) -> Option<&str> {
    match argument {
        ColumnarValue::Scalar(value) => value.try_as_str().flatten(),
        ColumnarValue::Array(values) => values.as_string_opt::<i32>().filter(|v| v.is_valid(row)).map(|v| v.value(row)),
    }
}

/// A row's value of a whole-number argument.
pub(crate) fn integer_at(argument: &ColumnarValue, row: usize) -> Option<i64> {
    match argument {
        ColumnarValue::Scalar(ScalarValue::Int64(value)) => *value,
        ColumnarValue::Scalar(_) => None,
        ColumnarValue::Array(values) => {
            values.as_primitive_opt::<Int64Type>().filter(|v| v.is_valid(row)).map(|v| v.value(row))
        }
    }
}

fn holds_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_string(),
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            !item.data_type().is_nested() && holds_text(item.data_type())
        }
        _ => data_type.is_string(),
    }
}
