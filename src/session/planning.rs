//! From a syntax tree to a logical plan: the statements for which DataFusion's planner needs help.

use datafusion::common::{DataFusionError, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, LogicalPlanBuilder, col, lit};
use datafusion::sql::parser::Statement;
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, TableObject};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::ddl::Ddl;
use super::show_create;
use super::update_from::UpdateFrom;
use crate::output::{plan_copy, state_format};
use crate::table::BroadheadTable;

pub(super) async fn to_plan(state: &SessionState, mut statement: Statement) -> Result<LogicalPlan> {
    if Ddl::of(state, &statement).await?.is_some() {
        return Ok(Ddl::stand_in());
    }
    if let Some(update) = UpdateFrom::within(&mut statement)
        && let Some(name) = update.target()
        && broadhead_table(state, name).await.is_some()
    {
        update.make_join();
    }
    let Statement::Statement(inner) = &mut statement else {
        let plan = state.statement_to_plan(state_format(statement.clone())?).await?;
        return plan_copy(plan, &statement);
    };
    match inner.as_mut() {
        ast::Statement::CreateTable(create) => {
            // The planner opens every table that is named, and one that is being replaced may be too damaged to open.
            let nowhere = vec![Ident::with_quote('"', ""); 3].into();
            let name = table_reference(state, std::mem::replace(&mut create.name, nowhere))?;
            let mut plan = state.statement_to_plan(statement).await?;
            if let LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(create)) = &mut plan {
                create.name = name;
            }
            Ok(plan)
        }
        ast::Statement::Insert(insert) => {
            let shorter = without_generated_key(state, insert).await;
            match (state.statement_to_plan(statement).await, shorter) {
                (Err(error), Some(shorter)) => {
                    state.statement_to_plan(shorter).await.map_err(|other| likelier(error, other))
                }
                (outcome, _) => outcome,
            }
        }
        ast::Statement::Delete(delete) => {
            let by_keys = delete_by_keys(state, delete).await;
            match (state.statement_to_plan(statement).await, by_keys) {
                (Err(_), Some(by_keys)) => state.statement_to_plan(by_keys).await,
                (outcome, _) => outcome,
            }
        }
        ast::Statement::ShowCreate { obj_type: ast::ShowCreateObject::Table, obj_name } => {
            match broadhead_table(state, obj_name).await {
                Some(table) => show_create::plan(state, table_reference(state, obj_name.clone())?, &table),
                None => state.statement_to_plan(statement).await,
            }
        }
        ast::Statement::ShowTables { .. } => LogicalPlanBuilder::from(state.statement_to_plan(statement).await?)
            .filter(col("table_schema").not_eq(lit("information_schema")))?
            .sort_by(["table_catalog", "table_schema", "table_name"].map(col))?
            .build(),
        _ => state.statement_to_plan(statement).await,
    }
}

fn table_reference(state: &SessionState, name: ObjectName) -> Result<TableReference> {
    object_name_to_table_reference(name, state.config_options().sql_parser.enable_ident_normalization)
}

/// The table with this name, if it is Broadhead's. If there is none, DataFusion's planner will say why.
async fn broadhead_table(state: &SessionState, name: &ObjectName) -> Option<BroadheadTable> {
    let name = table_reference(state, name.clone()).ok()?;
    let provider = state.schema_for_ref(name.clone()).ok()?.table(name.table()).await.ok()??;
    provider.downcast_ref::<BroadheadTable>().cloned()
}

/// For an `INSERT` that names no columns of a table with a generated key: the same, naming all but that key.
async fn without_generated_key(state: &SessionState, insert: &ast::Insert) -> Option<Statement> {
    let (TableObject::TableName(name), true) = (&insert.table, insert.columns.is_empty()) else { return None };
    let table = broadhead_table(state, name).await?;
    let (options, schema) = (table.table().options(), table.table().schema());
    let key = options.generated_key.then_some(&options.key)?;
    let given = schema.fields().iter().filter(|field| field.name() != key);
    let columns = given.map(|field| vec![Ident::with_quote('"', field.name())].into()).collect();
    Some(Statement::Statement(Box::new(ast::Statement::Insert(ast::Insert { columns, ..insert.clone() }))))
}

/// For a `DELETE` that gives its table an alias, which DataFusion ignores: one of the keys that a query with it finds.
async fn delete_by_keys(state: &SessionState, delete: &ast::Delete) -> Option<Statement> {
    let (ast::FromTable::WithFromKeyword(from) | ast::FromTable::WithoutKeyword(from)) = &delete.from;
    let ast::TableFactor::Table { name, alias: Some(_), .. } = &from.first()?.relation else { return None };
    let key = Ident::with_quote('"', &broadhead_table(state, name).await?.table().options().key);
    let parser = Parser::new(&GenericDialect).try_with_sql(&format!("{key} IN (SELECT {key} FROM t)"));
    let mut selection = parser.ok()?.parse_expr().ok()?;
    let ast::Expr::InSubquery { subquery, .. } = &mut selection else { return None };
    let ast::SetExpr::Select(select) = subquery.body.as_mut() else { return None };
    (select.from, select.selection) = (from.clone(), delete.selection.clone());
    let delete = ast::Delete { selection: Some(selection), ..delete.clone() };
    Some(Statement::Statement(Box::new(ast::Statement::Delete(delete))))
}

/// Of the errors from planning an `INSERT` with and without its generated key, the one that is not just about the
/// number of columns.
fn likelier(with_key: DataFusionError, without_key: DataFusionError) -> DataFusionError {
    let text = without_key.to_string();
    let miscounted = ["Inconsistent data length", "Column count doesn't match"].iter().any(|part| text.contains(part));
    if miscounted { with_key } else { without_key }
}
