//! From a call in a `FROM` clause to a table scan. DataFusion's own table functions take no named arguments.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{DFSchema, TableReference};
use datafusion::error::Result;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::planner::{PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, TableFactor};

use super::carrier::ArgumentExprs;
use super::provider::FunctionProvider;
use super::table_function::TableFunction;
use crate::error::invalid;
use crate::expressions::{evaluate_constant, has_outer_reference, has_parameter, is_constant_for_outer_row};
use crate::metadata_columns::filter_schema;
use crate::signature::{ArgumentType, Parameter};
use crate::table::{TableRef, TableResolver};

const TABLE: Parameter = Parameter::required("table", ArgumentType::Text);

/// Plans the calls of Broadhead's table functions, and leaves other relations alone.
#[derive(Debug)]
pub(crate) struct CallPlanner {
    pub functions: &'static [&'static dyn TableFunction],
}

impl RelationPlanner for CallPlanner {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let call = match &relation {
            TableFactor::Table { name, alias, args: Some(args), .. } => Some((name, &args.args, alias)),
            TableFactor::Function { name, alias, args, .. } => Some((name, args, alias)),
            _ => None,
        };
        if let Some((name, arguments, alias)) = call
            && let [ast::ObjectNamePart::Identifier(name)] = name.0.as_slice()
            && let Some(function) = self.functions.iter().find(|known| name.value.eq_ignore_ascii_case(known.name()))
        {
            let plan = plan_call(*function, arguments, context)?;
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias.clone()))));
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

fn plan_call(
    function: &'static dyn TableFunction,
    written: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let mut given = match_parameters(function, written)?.into_iter();
    let mut arguments = ArgumentExprs::default();
    let table = match given.next() {
        Some((_, name)) => find_table(function, name, context)?,
        None => return invalid(format!("{}() needs a table", function.name())),
    };
    arguments.push(TABLE.name, lit(table.name()));
    for (parameter, expr) in given {
        let expr = match parameter.kind {
            ArgumentType::Condition => {
                context.sql_to_expr(expr.clone(), &DFSchema::try_from(filter_schema(&table)?)?)?
            }
            _ => plan_constant(function, parameter, expr, context)?,
        };
        let key = || Some(table.schema().field(table.key_column().ok()?).data_type().clone());
        let data_type = if parameter.kind == ArgumentType::Key { key() } else { parameter.kind.data_type() };
        arguments.push(parameter.name, typed(expr, data_type));
    }
    let provider = FunctionProvider::new(function, table, &arguments)?;
    provider.into_scan(TableReference::bare(function.name()), arguments, Vec::new(), None).map(LogicalPlan::TableScan)
}

/// Pairs each written argument with its parameter, in the order of the parameters. The table comes first.
fn match_parameters<'a>(
    function: &dyn TableFunction,
    written: &'a [FunctionArg],
) -> Result<Vec<(Parameter, &'a ast::Expr)>> {
    let parameters: Vec<Parameter> = std::iter::once(TABLE).chain(function.parameters().iter().copied()).collect();
    let mistake = |problem: String| invalid(format!("{problem}; the call is {}", usage(function, &parameters)));
    let mut slots = vec![None; parameters.len()];
    let mut after_named = false;
    for (position, argument) in written.iter().enumerate() {
        let (name, value) = match argument {
            FunctionArg::Unnamed(value) => (None, value),
            FunctionArg::Named { name, arg, .. }
            | FunctionArg::ExprNamed { name: ast::Expr::Identifier(name), arg, .. } => (Some(&name.value), arg),
            FunctionArg::ExprNamed { name, .. } => return mistake(format!("{name} is not the name of an argument")),
        };
        let FunctionArgExpr::Expr(value) = value else { return mistake(format!("{value} cannot be an argument")) };
        let slot = match name {
            Some(name) => match parameters.iter().position(|known| name.eq_ignore_ascii_case(known.name)) {
                Some(slot) => slot,
                None => return mistake(format!("unknown argument {name:?}")),
            },
            None if !after_named && parameters.get(position).is_some_and(|known| known.positional) => position,
            None => return mistake(format!("argument {} needs a name", position + 1)),
        };
        after_named |= name.is_some();
        if slots[slot].replace(value).is_some() {
            return mistake(format!("{} is given twice", parameters[slot].name));
        }
    }
    if let Some((missing, _)) = parameters.iter().zip(&slots).find(|(known, slot)| known.required && slot.is_none()) {
        return mistake(format!("{} is missing", missing.name));
    }
    Ok(parameters.iter().zip(slots).filter_map(|(parameter, slot)| Some((*parameter, slot?))).collect())
}

fn usage(function: &dyn TableFunction, parameters: &[Parameter]) -> String {
    let shown = |parameter: &Parameter| match (parameter.required, parameter.positional) {
        (true, _) => parameter.name.to_owned(),
        (false, true) => format!("[{}]", parameter.name),
        (false, false) => format!("[{} => ...]", parameter.name),
    };
    format!("{}({})", function.name(), parameters.iter().map(shown).collect::<Vec<_>>().join(", "))
}

fn plan_constant(
    function: &dyn TableFunction,
    parameter: Parameter,
    expr: &ast::Expr,
    context: &mut dyn RelationPlannerContext,
) -> Result<Expr> {
    let is_column = matches!(expr, ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_));
    match context.sql_to_expr(expr.clone(), &DFSchema::empty()) {
        Ok(planned) if is_constant_for_outer_row(&planned) => return Ok(planned),
        Err(error) if !is_column => return Err(error),
        _ => {}
    }
    let advice = match parameter.name {
        "table" => "put text in single quotes",
        _ => "put text in single quotes, or write JOIN LATERAL to use a column of another table",
    };
    let (name, function) = (parameter.name, function.name());
    invalid(format!("the {name} of {function}() must be a constant or a parameter, not {expr}: {advice}"))
}

/// Gives a bare parameter its type, which a client may ask for before it binds a value.
fn typed(expr: Expr, data_type: Option<DataType>) -> Expr {
    match (expr, data_type) {
        (Expr::Placeholder(Placeholder { id, field: None }), Some(data_type)) => {
            Expr::Placeholder(Placeholder::new_with_field(id, Some(Arc::new(Field::new("", data_type, true)))))
        }
        (expr, _) => expr,
    }
}

fn find_table(
    function: &dyn TableFunction,
    name: &ast::Expr,
    context: &mut dyn RelationPlannerContext,
) -> Result<TableRef> {
    let name = match name {
        ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_) => lit(name.to_string()),
        _ => plan_constant(function, TABLE, name, context)?,
    };
    if has_parameter(&name) || has_outer_reference(&name) {
        let remedy = "write its name in the statement, and prepare one statement for each table";
        return invalid(format!(
            "the table of {}() cannot be a parameter, as it decides the columns: {remedy}",
            function.name()
        ));
    }
    let source = context.context_provider().get_table_function_source(function.name(), vec![name])?;
    match FunctionProvider::of_source(source.as_ref()) {
        Some(found) => Ok(found.table().clone()),
        None => invalid(format!("another table function is registered as {}()", function.name())),
    }
}

/// Registered under a function's name. It is how [`CallPlanner`], which has no session, reaches the catalog.
#[derive(Debug)]
pub(crate) struct TableLookup {
    pub function: &'static dyn TableFunction,
    pub resolver: Arc<dyn TableResolver>,
}

impl TableFunctionImpl for TableLookup {
    fn call_with_args(&self, call: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let [name] = call.exprs() else { return invalid(format!("call {}() from SQL", self.function.name())) };
        let name = evaluate_constant(name)?;
        let Some(Some(name)) = name.try_as_str() else {
            return invalid(format!("the table of {}() must be a name, not {name}", self.function.name()));
        };
        Ok(Arc::new(FunctionProvider::before_arguments(self.function, self.resolver.resolve(call.session(), name)?)))
    }
}
