//! A call's arguments as one expression among its scan's filters.
//!
//! DataFusion cannot look inside a table provider. In a filter it finds and replaces parameters, and it tells two
//! scans apart: it compares their filters, but not their providers.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// The argument that the rank-aware rule gives once for each sort key. It is an expression over the function's columns.
pub(crate) const ORDER: &str = "order";

/// The arguments of a call in a logical plan, by name.
#[derive(Clone, Debug, Default)]
pub(crate) struct ArgumentExprs(Vec<(&'static str, Expr)>);

impl ArgumentExprs {
    /// Adds an argument.
    pub(crate) fn push(&mut self, name: &'static str, expr: Expr) {
        self.0.push((name, expr));
    }

    /// The argument called `name`.
    pub(crate) fn get(&self, name: &str) -> Option<&Expr> {
        self.iter().find(|(given, _)| *given == name).map(|(_, expr)| expr)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &(&'static str, Expr)> {
        self.0.iter()
    }

    /// The filter that carries these arguments.
    pub(crate) fn into_filter(self) -> Expr {
        let (names, exprs): (Vec<_>, Vec<_>) = self.0.into_iter().unzip();
        let mut shown = names.clone();
        shown.dedup();
        // Volatile, so that the optimizer never tries to evaluate it.
        let signature = Signature::variadic_any(Volatility::Volatile);
        let carrier = Carrier { title: format!("arguments[{}]", shown.join(", ")), names, signature };
        Expr::ScalarFunction(ScalarFunction::new_udf(Arc::new(ScalarUDF::new_from_impl(carrier)), exprs))
    }

    /// The arguments that `filter` carries, unless it is a real condition.
    pub(crate) fn from_filter(filter: &Expr) -> Option<Self> {
        let (carrier, exprs) = carried(filter)?;
        Some(Self(carrier.names.iter().copied().zip(exprs.iter().cloned()).collect()))
    }

    /// A scan's filters, as its arguments and its real conditions.
    pub(crate) fn split(filters: &[Expr]) -> (Self, Vec<Expr>) {
        let arguments = filters.iter().find_map(Self::from_filter).unwrap_or_default();
        (arguments, filters.iter().filter(|filter| !is_carrier(filter)).cloned().collect())
    }
}

/// Whether `filter` carries arguments.
pub(crate) fn is_carrier(filter: &Expr) -> bool {
    carried(filter).is_some()
}

fn carried(filter: &Expr) -> Option<(&Carrier, &[Expr])> {
    match filter {
        Expr::ScalarFunction(call) => Some((call.func.inner().downcast_ref()?, &call.args)),
        Expr::Alias(alias) => carried(&alias.expr),
        _ => None,
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Carrier {
    title: String,
    names: Vec<&'static str>,
    signature: Signature,
}

impl ScalarUDFImpl for Carrier {
    fn name(&self) -> &str {
        &self.title
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, _arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("the arguments of a table function were separated from their scan")
    }
}
