//! The contract of a function of a text column, and its adapter to DataFusion.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::source::SourceColumn;
use crate::signature::Parameter;
use crate::table::{Pins, TableRef};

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

/// A function of a text column, such as `matches`, as DataFusion sees it.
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
                let function = Arc::new(udf.bound(with_members(arguments.first()?, &mut origin)?));
                Some(Expr::ScalarFunction(ScalarFunction::new_udf(function, arguments.to_vec())))
            });
            Ok(bound.map_or(Transformed::no(part), Transformed::yes))
        })
    }

    /// A copy that reads the snapshot of `pins`, if it is bound.
    pub fn repinned(&self, pins: &mut Pins) -> Option<ScalarUDF> {
        self.column().map(|column| self.bound(SourceColumn::new(pins.pin(&column.table), &column.name)))
    }

    /// `expr` with each of its calls [`repinned`](Self::repinned).
    pub fn repin_all(expr: Expr, pins: &mut Pins) -> Result<Expr> {
        let repin = |part: Expr| {
            let call =
                Self::called_by(&part).and_then(|(udf, arguments)| Some(udf.repinned(pins)?.call(arguments.to_vec())));
            Ok(call.map_or(Transformed::no(part), Transformed::yes))
        };
        expr.transform_up(repin).data()
    }

    /// Whether it is `matches` on a column that has an index.
    pub fn is_indexed_matches(&self) -> bool {
        self.name() == "matches" && self.column().is_some_and(|column| column.field().is_some())
    }

    /// Fails if the function cannot work on the column that it is bound to, or without one.
    pub fn check(&self) -> Result<()> {
        self.function.check(self.column())
    }
}

/// The column that `origin` finds for `argument`, or the member of one that it takes, as in `meta.summary`.
fn with_members(argument: &Expr, origin: &mut dyn FnMut(&Expr) -> Option<SourceColumn>) -> Option<SourceColumn> {
    let Expr::ScalarFunction(call) = argument else { return origin(argument) };
    let (outer, members) = call.args.split_first().filter(|_| call.name() == "get_field")?;
    let mut column = with_members(outer, origin)?;
    for member in members {
        column.name = format!("{}.{}", column.name, member.as_literal()?.try_as_str()??);
    }
    Some(column)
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
            _ if broadhead_engine::schema::is_text(column) => column.clone(),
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
