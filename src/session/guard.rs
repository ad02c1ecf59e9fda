//! What a session may not do.

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, Statement};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast;

use super::parse::Parsed;
use crate::load::SyncCall;

/// Settings that change only how one session's own queries are planned or shown.
const OPEN_SETTINGS: [&str; 12] = [
    "broadhead.",
    "datafusion.explain.",
    "datafusion.format.",
    "datafusion.optimizer.enable_",
    "datafusion.optimizer.prefer_",
    "datafusion.optimizer.repartition_",
    "datafusion.execution.time_zone",
    "datafusion.execution.enable_ansi_mode",
    "datafusion.sql_parser.default_null_ordering",
    "datafusion.sql_parser.dialect",
    "datafusion.sql_parser.enable_ident_normalization",
    "datafusion.sql_parser.parse_float_as_decimal",
];

/// Settings that cost memory or threads, with the most that a confined session may ask for.
const BOUNDED_SETTINGS: [(&str, u64); 2] =
    [("datafusion.execution.target_partitions", 256), ("datafusion.execution.batch_size", 1 << 20)];

/// The error for a statement that is sound, but not allowed here.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Refused(String);

fn refuse(reason: String) -> Result<()> {
    Err(DataFusionError::External(Box::new(Refused(reason))))
}

/// A session's restrictions.
#[derive(Clone, Copy)]
pub(super) struct Permissions {
    pub(super) read_only: bool,
    pub(super) confined: bool,
}

impl Permissions {
    pub(super) fn check_writing(self) -> Result<()> {
        if self.read_only { refuse("the database is read-only".to_owned()) } else { Ok(()) }
    }

    pub(super) fn check_files(self, what: &str) -> Result<()> {
        if self.confined {
            return refuse(format!("{what} is not allowed here: only the database's own tables can be used"));
        }
        Ok(())
    }

    /// Checks a statement before it is planned.
    pub(super) fn check_parsed(self, parsed: &Parsed) -> Result<()> {
        // Its rows would be held in memory that no limit counts.
        if parsed.temporary {
            self.check_files("a temporary table")?;
        }
        self.check_statement(&parsed.statement)
    }

    /// Refuses what names a file before planning, which might look at it.
    fn check_statement(self, statement: &parser::Statement) -> Result<()> {
        match statement {
            parser::Statement::CopyTo(_) => self.check_files("COPY"),
            parser::Statement::CreateExternalTable(_) => self.check_files("CREATE EXTERNAL TABLE"),
            parser::Statement::Explain(explain) => self.check_statement(&explain.statement),
            parser::Statement::Statement(inner) => match inner.as_ref() {
                ast::Statement::StartTransaction { .. }
                | ast::Statement::Commit { .. }
                | ast::Statement::Rollback { .. } => {
                    plan_err!("there are no transactions of several statements: each statement is one atomic commit")
                }
                _ => Ok(()),
            },
            parser::Statement::Reset(_) => Ok(()),
        }
    }

    /// Checks every step of a plan, so also what `EXPLAIN ANALYZE` or `PREPARE` wraps.
    pub(super) fn check_plan(self, plan: &LogicalPlan) -> Result<()> {
        plan.apply_with_subqueries(|step| self.check_step(step).map(|()| TreeNodeRecursion::Continue)).map(drop)
    }

    fn check_step(self, step: &LogicalPlan) -> Result<()> {
        use DdlStatement::{CreateIndex, CreateMemoryTable, CreateView, DropTable, DropView};
        match step {
            LogicalPlan::Dml(_)
            | LogicalPlan::Ddl(CreateMemoryTable(_) | CreateIndex(_) | CreateView(_) | DropTable(_) | DropView(_)) => {
                self.check_writing()
            }
            LogicalPlan::Ddl(other) => self.check_files(other.name()).and_then(|()| self.check_writing()),
            LogicalPlan::TableScan(scan)
                if source_as_provider(&scan.source).is_ok_and(|table| table.is::<SyncCall>()) =>
            {
                self.check_writing()
            }
            LogicalPlan::Copy(_) => self.check_files("COPY").and_then(|()| self.check_writing()),
            LogicalPlan::Statement(Statement::SetVariable(set)) => self.check_setting(&set.variable, Some(&set.value)),
            LogicalPlan::Statement(Statement::ResetVariable(reset)) => self.check_setting(&reset.variable, None),
            _ => Ok(()),
        }
    }

    pub(super) fn check_setting(self, name: &str, value: Option<&str>) -> Result<()> {
        if !self.confined || OPEN_SETTINGS.iter().any(|open| name.starts_with(open)) {
            return Ok(());
        }
        match BOUNDED_SETTINGS.iter().find(|(bounded, _)| *bounded == name) {
            None => refuse(format!("changing the setting {name} is not allowed here")),
            Some((_, most))
                if value.is_none_or(|text| text.parse().is_ok_and(|number| (1..=*most).contains(&number))) =>
            {
                Ok(())
            }
            Some((_, most)) => refuse(format!("the setting {name} must be from 1 to {most} here")),
        }
    }
}
