//! Conveniences that are changes to the syntax tree: files as a table, and named arguments that skip others.

use std::ops::ControlFlow;
use std::path::Path;

use broadhead_engine::table::Table;
use broadhead_udfs::{ColumnUdf, Settings};
use datafusion::catalog::SchemaProvider;
use datafusion::common::config::ConfigExtension;
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArguments, Ident, ObjectName, TableFactor, VisitMut, VisitorMut,
};

use super::Session;
use super::guard::Permissions;
use crate::catalog::{CATALOG, FILES, FileCall, Tables};

/// Parameters that the functions gained after their first release. A NULL that fills one shows in the name of the call's
/// column, by which a program may read it. So these are filled only on the way to a named argument.
const LATER_PARAMETERS: [&str; 3] = ["min_match", "typos", "prefix"];

/// Spells out paths and calls as DataFusion needs them.
pub(super) fn spell_out(statement: &mut Statement, session: &Session, state: &SessionState) -> Result<()> {
    check_stores(statement, state)?;
    let mut speller = Speller { tables: &session.tables, permissions: session.permissions, state, at_target: false };
    let outcome = match statement {
        Statement::Statement(inner) => match inner.as_mut() {
            ast::Statement::ExplainTable { table_name, .. } => speller.qualify(table_name),
            // DataFusion lists an extension's settings without their prefix.
            ast::Statement::ShowVariable { variable } if is_our_setting(variable) => {
                variable.remove(0);
                return Ok(());
            }
            inner => inner.visit(&mut speller),
        },
        Statement::Explain(explain) => return spell_out(&mut explain.statement, session, state),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut speller),
            CopyToSource::Relation(name) => speller.qualify(name),
        },
        Statement::CreateExternalTable(_) | Statement::Reset(_) => return Ok(()),
    };
    outcome.break_value().map_or(Ok(()), Err)
}

fn is_our_setting(name: &[Ident]) -> bool {
    matches!(name, [prefix, _] if prefix.value.eq_ignore_ascii_case(Settings::PREFIX))
}

/// DataFusion's own files know only the stores that a program has registered, and it calls any other URL its own bug.
fn check_stores(statement: &Statement, state: &SessionState) -> Result<()> {
    let lacks_store = |location: &String| {
        crate::bucket::is_url(Path::new(location))
            && ListingTableUrl::parse(location).is_ok_and(|url| state.runtime_env().object_store(url).is_err())
    };
    match statement {
        Statement::CopyTo(copy) if lacks_store(&copy.target) => {
            plan_err!("COPY writes only local files: give a path, and upload the file afterwards")
        }
        Statement::CreateExternalTable(create)
            if !create.file_type.eq_ignore_ascii_case("broadhead") && create.locations.iter().any(lacks_store) =>
        {
            plan_err!("an external table of files is local: for a bucket, use CREATE VIEW ... AS SELECT * FROM 'URL'")
        }
        _ => Ok(()),
    }
}

struct Speller<'a> {
    state: &'a SessionState,
    tables: &'a Tables,
    permissions: Permissions,
    /// Whether the next table is the one that an `UPDATE` or a `DELETE` changes.
    at_target: bool,
}

impl Speller<'_> {
    /// DataFusion lets a call leave out only its last arguments. For our functions NULL means the default.
    fn fill_skipped(&self, call: &mut ast::Function) -> Option<()> {
        let FunctionArguments::List(list) = &mut call.args else { return None };
        let named: Vec<String> = list.args.iter().filter_map(argument_name).collect();
        named.first()?;
        let function = self.state.scalar_functions().get(&call.name.to_string().to_lowercase())?;
        ColumnUdf::of(function)?;
        let after_positional = function.signature().parameter_names.as_ref()?.get(list.args.len() - named.len()..)?;
        let is_needed = |name: &String| named.contains(name) || !LATER_PARAMETERS.contains(&name.as_str());
        let needed = &after_positional[..=after_positional.iter().rposition(is_needed)?];
        list.args.extend(needed.iter().filter(|name| !named.contains(name)).map(|name| FunctionArg::Named {
            name: Ident::new(name),
            arg: ast::Expr::value(ast::Value::Null).into(),
            operator: ast::FunctionArgOperator::RightArrow,
        }));
        Some(())
    }

    /// Whether `'name'` means files although a table has that name, as one that was made of them may.
    fn shadows_table(&self, name: &Ident) -> bool {
        let path = Path::new(&name.value);
        name.quote_style == Some('\'')
            && !self.permissions.confined
            && !self.at_target
            && path.exists()
            && !Table::exists(path)
    }

    /// Turns a call of `read_files` or `sync_files` into a table in the schema of files.
    fn spell_call(&self, table: &mut TableFactor) -> Result<()> {
        let TableFactor::Table { name, alias, args: args @ Some(_), .. } = table else { return Ok(()) };
        let function = name.to_string().to_lowercase();
        if let Some(call) = FileCall::parse(&function, args.as_ref().map_or(&[], |given| &given.args))? {
            self.permissions.check_files(&format!("{function}()"))?;
            let own = ast::TableAlias { explicit: true, name: Ident::new(function), columns: Vec::new(), at: None };
            (*name, *args, *alias) = (in_files(&call.name()), None, alias.take().or(Some(own)));
        }
        Ok(())
    }

    /// Moves a quoted path into the schema of files.
    fn qualify(&self, name: &mut ObjectName) -> ControlFlow<DataFusionError> {
        let [ast::ObjectNamePart::Identifier(path)] = name.0.as_slice() else { return ControlFlow::Continue(()) };
        // In double quotes it may also be the name of a common table expression.
        let is_file = || {
            !self.permissions.confined
                && (path.value.contains('.') && Path::new(&path.value).exists()
                    || crate::bucket::is_url(Path::new(&path.value)))
        };
        let is_path = path.quote_style == Some('\'') || (path.quote_style.is_some() && is_file());
        if is_path && (!self.tables.table_exist(&path.value) || self.shadows_table(path)) {
            if let Err(refusal) = self.permissions.check_files("a path as a table") {
                return ControlFlow::Break(refusal);
            }
            *name = in_files(&path.value);
        }
        ControlFlow::Continue(())
    }
}

fn in_files(name: &str) -> ObjectName {
    vec![Ident::new(CATALOG), Ident::new(FILES), Ident::with_quote('"', name)].into()
}

/// DataFusion casts a parameter in `VALUES` to the type of the other rows, which binding undoes. So that binding can
/// tell them apart, a cast that the user wrote there is made twice.
fn repeat_casts_in_values(body: &mut ast::SetExpr) {
    fn is_parameter(expression: &ast::Expr) -> bool {
        match expression {
            ast::Expr::Nested(inner) => is_parameter(inner),
            other => matches!(other, ast::Expr::Value(value) if matches!(value.value, ast::Value::Placeholder(_))),
        }
    }
    let repeat = |cast: &mut ast::Expr| {
        if matches!(cast, ast::Expr::Cast { expr, .. } if is_parameter(expr))
            && let (inner, ast::Expr::Cast { expr, .. }) = (cast.clone(), cast)
        {
            **expr = inner;
        }
        ControlFlow::<()>::Continue(())
    };
    match body {
        ast::SetExpr::Values(rows) => _ = ast::visit_expressions_mut(rows, repeat),
        ast::SetExpr::SetOperation { left, right, .. } => {
            [left, right].into_iter().for_each(|arm| repeat_casts_in_values(arm))
        }
        _ => {}
    }
}

fn argument_name(argument: &FunctionArg) -> Option<String> {
    match argument {
        FunctionArg::Named { name, .. } | FunctionArg::ExprNamed { name: ast::Expr::Identifier(name), .. } => {
            Some(name.value.to_lowercase())
        }
        _ => None,
    }
}

impl VisitorMut for Speller<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expression: &mut ast::Expr) -> ControlFlow<Self::Break> {
        if let ast::Expr::Function(call) = expression {
            self.fill_skipped(call);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut ast::Query) -> ControlFlow<Self::Break> {
        repeat_casts_in_values(&mut query.body);
        ControlFlow::Continue(())
    }

    fn pre_visit_statement(&mut self, statement: &mut ast::Statement) -> ControlFlow<Self::Break> {
        self.at_target = matches!(statement, ast::Statement::Update(_) | ast::Statement::Delete(_));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Self::Break> {
        match table {
            TableFactor::Table { name, args: None, .. } => self.qualify(name)?,
            call => self.spell_call(call).err().map_or(ControlFlow::Continue(()), ControlFlow::Break)?,
        }
        self.at_target = false;
        ControlFlow::Continue(())
    }
}
