//! `UPDATE ... FROM`, which DataFusion refuses. It does plan an update of a join, so the statement becomes that:
//!
//! ```text
//! UPDATE t SET n = u.n FROM u WHERE t.id = u.id   =>   UPDATE t CROSS JOIN u SET n = u.n WHERE t.id = u.id
//! ```
//!
//! Only a Broadhead table gets its new rows from that plan. Any other provider would see the conditions alone.

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    self, Join, JoinConstraint, JoinOperator, ObjectName, TableFactor, TableWithJoins, UpdateTableFromKind,
};

/// An `UPDATE` with a `FROM`.
pub(super) struct UpdateFrom<'a>(&'a mut ast::Update);

impl<'a> UpdateFrom<'a> {
    /// The one that `statement` is, explains or prepares.
    pub fn within(statement: &'a mut Statement) -> Option<Self> {
        match statement {
            Statement::Statement(inner) => Self::of(inner),
            Statement::Explain(explain) => Self::within(&mut explain.statement),
            _ => None,
        }
    }

    fn of(statement: &'a mut ast::Statement) -> Option<Self> {
        match statement {
            ast::Statement::Update(update) if update.from.is_some() => Some(Self(update)),
            ast::Statement::Prepare { statement, .. } => Self::of(statement),
            _ => None,
        }
    }

    /// The table that it changes.
    pub fn target(&self) -> Option<&ObjectName> {
        match &self.0.table.relation {
            TableFactor::Table { name, args: None, .. } => Some(name),
            _ => None,
        }
    }

    pub fn make_join(self) {
        let Some(UpdateTableFromKind::BeforeSet(from) | UpdateTableFromKind::AfterSet(from)) = self.0.from.take()
        else {
            return;
        };
        let join = |table: TableWithJoins| {
            let relation = match table.joins[..] {
                [] => table.relation,
                _ => TableFactor::NestedJoin { table_with_joins: Box::new(table), alias: None },
            };
            Join { relation, global: false, join_operator: JoinOperator::CrossJoin(JoinConstraint::None) }
        };
        self.0.table.joins.extend(from.into_iter().map(join));
    }
}
