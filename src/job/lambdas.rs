//! A lambda's call repeats every value that its body names, once for each item of the list.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::HigherOrderFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::budget::admit;
use super::demand::items;
use super::size::{bytes, scalar_bytes};

/// `call`, whose list first asks for the memory of those copies.
pub(super) fn metered(mut call: HigherOrderFunction) -> Result<HigherOrderFunction> {
    let mut named = Vec::new();
    for argument in &call.args {
        if let Expr::Lambda(lambda) = argument {
            add_named(&lambda.body, &mut lambda.params.clone(), &mut named)?;
        }
    }
    if let Some(list) = call.args.first_mut().filter(|list| !named.is_empty() && !matches!(list, Expr::Lambda(_))) {
        named.insert(0, std::mem::take(list));
        *list = ScalarUDF::from(MeteredList(Signature::variadic_any(Volatility::Immutable))).call(named);
    }
    Ok(call)
}

/// Adds the columns, constants and outer variables in `body`.
fn add_named(body: &Expr, own: &mut Vec<String>, named: &mut Vec<Expr>) -> Result<()> {
    body.apply(|part| {
        match part {
            Expr::Lambda(inner) => own.extend(inner.params.iter().cloned()),
            Expr::LambdaVariable(variable) if own.contains(&variable.name) => {}
            Expr::Literal(value, _) if value.data_type().is_primitive() => {}
            Expr::Column(_) | Expr::Literal(..) | Expr::LambdaVariable(_) | Expr::ScalarSubquery(_) => {
                named.push(part.clone());
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })
    .map(drop)
}

/// Gives its first argument, a list, once there is room to repeat the others for each of its items.
#[derive(Debug, PartialEq, Eq, Hash)]
struct MeteredList(Signature);

impl ScalarUDFImpl for MeteredList {
    fn name(&self) -> &str {
        "metered"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(arguments.arg_fields[0].clone())
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let size = |value: &ColumnarValue, row: usize| match value {
            ColumnarValue::Array(values) => bytes(values, row..row + 1),
            ColumnarValue::Scalar(value) => scalar_bytes(value),
        };
        let mut wanted = 0usize;
        for row in 0..call.number_rows {
            let list = match &call.args[0] {
                ColumnarValue::Array(lists) => lists.slice(row, 1),
                ColumnarValue::Scalar(list) => list.to_array()?,
            };
            let each: usize = call.args[1..].iter().map(|value| size(value, row)).sum();
            wanted = wanted.saturating_add(items(&list, 1).saturating_mul(each));
        }
        admit(wanted.saturating_mul(2)).map(|_| call.args.swap_remove(0))
    }
}
