//! Reading `ALTER TABLE`, `CREATE INDEX` and `DROP INDEX`, for which DataFusion has no plan or too poor a one.

use std::sync::Arc;

use broadhead_engine::schema::Alteration;
use datafusion::common::{DFSchema, Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateIndex, DdlStatement, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{
    self, AlterTableOperation, BinaryOperator, ColumnOption, Ident, ObjectName, ObjectType, RenameTableNameKind,
    SqlOption,
};

use super::parse::option_pair;

/// A statement that changes what a table is.
pub(super) enum Ddl {
    Alter {
        table: TableReference,
        if_exists: bool,
        steps: Vec<Step>,
    },
    Rename {
        table: TableReference,
        if_exists: bool,
        to: TableReference,
    },
    /// With no table, whichever has the indexes.
    DropIndexes {
        table: Option<TableReference>,
        if_exists: bool,
        names: Vec<String>,
    },
}

pub(super) struct Step {
    pub alteration: Alteration,
    /// `IF EXISTS` or `IF NOT EXISTS`: the step is left out if what it drops is missing, or what it adds is there.
    pub optional: bool,
}

impl Ddl {
    /// What `statement` asks for, if it is of this kind.
    pub async fn of(state: &SessionState, statement: &Statement) -> Result<Option<Self>> {
        let Statement::Statement(statement) = statement else { return Ok(None) };
        let reader = Reader(state);
        match statement.as_ref() {
            ast::Statement::AlterTable(alter) => Box::pin(reader.alter_table(alter)).await.map(Some),
            ast::Statement::CreateIndex(create) => reader.create_index(create).map(Some),
            ast::Statement::Drop { object_type: ObjectType::Index, if_exists, names, table, .. } => {
                let table = table.as_ref().map(|name| reader.table(name)).transpose()?;
                let names = names.iter().map(|name| reader.index_name(name)).collect::<Result<_>>()?;
                Ok(Some(Self::DropIndexes { table, if_exists: *if_exists, names }))
            }
            _ => Ok(None),
        }
    }

    /// The plan that stands for any such statement: one that writes, and has no result. The session runs the
    /// statement itself.
    pub fn stand_in() -> LogicalPlan {
        LogicalPlan::Ddl(DdlStatement::CreateIndex(CreateIndex {
            name: None,
            table: TableReference::bare(""),
            using: None,
            columns: Vec::new(),
            unique: false,
            if_not_exists: false,
            schema: Arc::new(DFSchema::empty()),
        }))
    }
}

struct Reader<'a>(&'a SessionState);

impl Reader<'_> {
    async fn alter_table(&self, alter: &ast::AlterTable) -> Result<Ddl> {
        if alter.location.is_some() || alter.on_cluster.is_some() || alter.table_type.is_some() {
            return plan_err!("ALTER TABLE takes no LOCATION, ON CLUSTER or kind of table");
        }
        let (table, if_exists) = (self.table(&alter.name)?, alter.if_exists);
        if let [AlterTableOperation::RenameTable { table_name }] = &alter.operations[..] {
            let (RenameTableNameKind::As(to) | RenameTableNameKind::To(to)) = table_name;
            return Ok(Ddl::Rename { table, if_exists, to: self.table(to)? });
        }
        let mut steps = Vec::new();
        for operation in &alter.operations {
            let mut add = |alteration, optional| steps.push(Step { alteration, optional });
            match operation {
                AlterTableOperation::AddColumn { column_position: Some(_), .. } => {
                    return plan_err!("a new column goes last: leave out FIRST or AFTER");
                }
                AlterTableOperation::AddColumn { column_def, if_not_exists, .. } => {
                    add(self.add_column(column_def).await?, *if_not_exists);
                }
                AlterTableOperation::DropColumn { column_names, if_exists, .. } => {
                    column_names.iter().for_each(|name| add(Alteration::DropColumn(self.name(name)), *if_exists));
                }
                AlterTableOperation::RenameColumn { old_column_name: from, new_column_name: to } => {
                    add(Alteration::RenameColumn { from: self.name(from), to: self.name(to) }, false);
                }
                AlterTableOperation::SetOptionsParens { options }
                | AlterTableOperation::SetTblProperties { table_properties: options } => {
                    add(Alteration::SetOptions(options.iter().map(option_pair).collect::<Result<_>>()?), false);
                }
                AlterTableOperation::RenameTable { .. } => return plan_err!("RENAME TO needs a statement of its own"),
                other => {
                    return plan_err!(
                        "ALTER TABLE cannot {other}: it can ADD COLUMN, DROP COLUMN, RENAME COLUMN, RENAME TO and \
                         SET (option = value)"
                    );
                }
            }
        }
        Ok(Ddl::Alter { table, if_exists, steps })
    }

    /// The column gets the type that `CREATE TABLE` would give it.
    async fn add_column(&self, column: &ast::ColumnDef) -> Result<Alteration> {
        let mut nullable = true;
        for given in &column.options {
            match &given.option {
                ColumnOption::Null => {}
                ColumnOption::NotNull => nullable = false,
                ColumnOption::Default(ast::Expr::Value(value)) if value.value == ast::Value::Null => {}
                ColumnOption::Default(_) => {
                    return plan_err!(
                        "a Broadhead table keeps no DEFAULT values: add the column, then fill it with UPDATE"
                    );
                }
                other => return plan_err!("a new column cannot be {other}"),
            }
        }
        let nowhere = vec![Ident::with_quote('"', ""); 3].into();
        let bare = ast::ColumnDef { options: Vec::new(), ..column.clone() };
        let create = ast::Statement::CreateTable(CreateTableBuilder::new(nowhere).columns(vec![bare]).build());
        let plan = self.0.statement_to_plan(Statement::Statement(Box::new(create))).await?;
        Ok(Alteration::AddColumn(Arc::new(plan.schema().field(0).as_ref().clone().with_nullable(nullable))))
    }

    fn create_index(&self, create: &ast::CreateIndex) -> Result<Ddl> {
        if create.unique || create.nulls_distinct.is_some() {
            return plan_err!("only the key of a Broadhead table is unique: leave out UNIQUE");
        }
        if create.predicate.is_some() || !create.include.is_empty() || !create.alter_options.is_empty() {
            return plan_err!("an index covers every row and only its own columns: it takes no WHERE, INCLUDE or LOCK");
        }
        let mut method = create.using.as_ref();
        for option in &create.index_options {
            let ast::IndexOption::Using(given) = option else { return plan_err!("an index takes no {option}") };
            method = Some(given);
        }
        let column = |column: &ast::IndexColumn| match (&column.column.expr, &column.operator_class) {
            (ast::Expr::Identifier(name), None) => Ok(self.name(name)),
            _ => plan_err!("an index is on a column, not on {column}"),
        };
        let (table, columns) = (self.table(&create.table_name)?, create.columns.iter().map(column));
        let columns: Vec<String> = columns.collect::<Result<_>>()?;
        let method = method.map(|method| match method {
            ast::IndexType::Custom(name) => name.value.to_lowercase(),
            known => known.to_string().to_lowercase(),
        });
        let name = match &create.name {
            Some(name) => self.index_name(name)?,
            None => format!("{}_{}_{}", table.table(), columns.join("_"), method.as_deref().unwrap_or("idx")),
        };
        let options = create.with.iter().map(index_option).collect::<Result<_>>()?;
        let alteration = Alteration::CreateIndex { name, method, columns, options };
        Ok(Ddl::Alter { table, if_exists: false, steps: vec![Step { alteration, optional: create.if_not_exists }] })
    }

    fn normalizes(&self) -> bool {
        self.0.config_options().sql_parser.enable_ident_normalization
    }

    fn name(&self, name: &Ident) -> String {
        IdentNormalizer::new(self.normalizes()).normalize(name.clone())
    }

    fn table(&self, name: &ObjectName) -> Result<TableReference> {
        object_name_to_table_reference(name.clone(), self.normalizes())
    }

    fn index_name(&self, name: &ObjectName) -> Result<String> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(name)] => Ok(self.name(name)),
            _ => plan_err!("an index's name has one part, unlike {name}: name its table with ON"),
        }
    }
}

fn index_option(option: &ast::Expr) -> Result<(String, String)> {
    if let ast::Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = option
        && let ast::Expr::Identifier(key) = left.as_ref()
    {
        return option_pair(&SqlOption::KeyValue { key: key.clone(), value: right.as_ref().clone() });
    }
    plan_err!("write an index option as name = 'value', not as {option}")
}
