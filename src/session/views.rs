//! Keeping views in step with their tables. A view holds a plan, which fixes its tables' columns and options, so once
//! one of them has changed the view is planned again from its text.

use datafusion::catalog::SchemaProvider;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;

use super::parse::Parsed;
use super::{Session, nesting};
use crate::rule::table_of;

impl Session {
    /// Plans again the outdated views that `statement` reads. `within` are the views whose text led here.
    pub(super) async fn renew_views(&self, state: &SessionState, statement: &Statement, within: &[&str]) -> Result<()> {
        if !self.tables.has_own() {
            return Ok(());
        }
        for name in read_by(state, statement)? {
            let Some(name) = self.name_in_database(&name).filter(|name| self.tables.is_own(name)) else { continue };
            let Some(view) = self.tables.table(name).await? else { continue };
            if view.get_logical_plan().map(|plan| is_outdated(&plan)).transpose()? != Some(true) {
                continue;
            }
            let (Some(text), false) = (view.get_table_definition(), within.contains(&name)) else {
                return plan_err!("a table of the view '{name}' has changed: define the view again");
            };
            if let Err(cause) = Box::pin(self.renew(state, text, &[within, &[name]].concat())).await {
                let cause = cause.find_root().message();
                return plan_err!("a table of the view '{name}' has changed, and the view no longer fits it: {cause}");
            }
        }
        Ok(())
    }

    async fn renew(&self, state: &SessionState, text: &str, within: &[&str]) -> Result<()> {
        let parsed = Parsed::new(text, state.config_options())?;
        self.renew_views(state, &parsed.statement, within).await?;
        // The text is of a statement that passed the session's checks, with its paths and calls spelt out.
        let plan = state.statement_to_plan(parsed.statement).await?;
        nesting::check_plan(&plan)?;
        if let LogicalPlan::Ddl(DdlStatement::CreateView(mut create)) = plan {
            create.or_replace = true;
            self.context.execute_logical_plan(LogicalPlan::Ddl(DdlStatement::CreateView(create))).await?;
        }
        Ok(())
    }
}

/// The tables that a statement names, but for one that it only defines or drops.
fn read_by(state: &SessionState, statement: &Statement) -> Result<Vec<TableReference>> {
    let Statement::Statement(inner) = statement else { return state.resolve_table_references(statement) };
    let of_query = |query: &ast::Query| {
        state.resolve_table_references(&Statement::Statement(Box::new(ast::Statement::Query(Box::new(query.clone())))))
    };
    match inner.as_ref() {
        ast::Statement::Drop { .. } | ast::Statement::ShowCreate { .. } => Ok(Vec::new()),
        ast::Statement::CreateView(create) => of_query(&create.query),
        ast::Statement::CreateTable(create) => create.query.as_deref().map_or(Ok(Vec::new()), of_query),
        _ => state.resolve_table_references(statement),
    }
}

fn is_outdated(plan: &LogicalPlan) -> Result<bool> {
    let outcome = plan.apply_with_subqueries(|node| {
        let outdated =
            matches!(node, LogicalPlan::TableScan(scan) if table_of(scan).is_some_and(|table| !table.is_current()));
        Ok(if outdated { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    Ok(outcome == TreeNodeRecursion::Stop)
}
