//! The types in which a statement would have its parameters. Some drivers, such as JDBC's, can bind no other.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::parameters::index_of;
use super::parse::Parsed;

/// The type of `$1`, `$2` and so on, where the statement tells it. Of several, the first counts.
pub(super) fn of(plan: &LogicalPlan, parsed: &Parsed) -> Result<Vec<Option<DataType>>> {
    if parsed.parameter_count == 0 {
        return Ok(Vec::new());
    }
    // What DataFusion has inferred goes before what a function or a cast suggests.
    let (mut inferred, mut suggested) = (vec![None; parsed.parameter_count], vec![None; parsed.parameter_count]);
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Limit(limit) = node {
            limit.fetch.iter().chain(&limit.skip).for_each(|count| note(&mut inferred, count, &DataType::Int64));
        }
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                match part {
                    Expr::Placeholder(parameter) if let Some(field) = &parameter.field => {
                        note(&mut inferred, part, field.data_type());
                    }
                    Expr::Cast(cast) => note(&mut suggested, &cast.expr, cast.field.data_type()),
                    Expr::ScalarFunction(call)
                        if let ("array_has", [list, item]) = (call.name(), &call.args[..])
                            && is_untyped(list) =>
                    {
                        if let Some(item) =
                            item.get_type(&merge_schema(&node.inputs())).ok().filter(|own| !own.is_null())
                        {
                            note(&mut suggested, list, &DataType::new_list(item, true));
                        }
                    }
                    Expr::ScalarFunction(call) if call.args.iter().any(is_untyped) => {
                        let types = argument_types(call, &merge_schema(&node.inputs())).unwrap_or_default();
                        call.args.iter().zip(&types).for_each(|(argument, own)| note(&mut suggested, argument, own));
                    }
                    _ => {}
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    for &index in &parsed.counts_or_words {
        suggested[index] = Some(DataType::Int64);
    }
    Ok(inferred.into_iter().zip(suggested).map(|(inferred, suggested)| inferred.or(suggested)).collect())
}

fn is_untyped(expr: &Expr) -> bool {
    matches!(expr, Expr::Placeholder(parameter) if parameter.field.is_none())
}

fn note(types: &mut [Option<DataType>], expr: &Expr, data_type: &DataType) {
    if let Expr::Placeholder(parameter) = expr
        && let Some(known @ None) = index_of(parameter).and_then(|index| types.get_mut(index))
        && !data_type.is_null()
    {
        *known = Some(data_type.clone());
    }
}

/// What the function would cast its arguments to, were the parameters NULL.
fn argument_types(call: &ScalarFunction, schema: &DFSchema) -> Option<Vec<DataType>> {
    let field = |argument: &Expr| Some(Arc::new(Field::new("", argument.get_type(schema).ok()?, true)));
    let given: Vec<_> = call.args.iter().map(field).collect::<Option<_>>()?;
    Some(fields_with_udf(&given, call.func.as_ref()).ok()?.iter().map(|field| field.data_type().clone()).collect())
}
