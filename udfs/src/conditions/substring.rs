//! `LIKE`, `ILIKE` and regular expressions on a column that has a trigram index.

use broadhead_engine::RowSet;
use broadhead_engine::schema::{IndexDefinition, IndexKind};
use broadhead_engine::table::{LiveSegment, Snapshot};
use broadhead_engine::trigram::{Requirement, TrigramIndex};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::condition::ConditionContext;
use crate::error::OrSql;
use crate::expressions::{evaluate_constant_under, is_constant};
use crate::stored_column::stored_column;

/// The rows that hold the trigrams which a pattern needs. They include all that match it.
pub(super) struct Substring {
    pub index: IndexDefinition,
    requirement: Requirement,
}

impl Substring {
    /// The rows in which `expr` may be `truth`, if that takes a match and the column has an index.
    pub fn of(expr: &Expr, truth: bool, context: &ConditionContext) -> Option<Self> {
        use Operator::*;
        let text = |expr: &Expr| {
            let value = is_constant(expr).then(|| evaluate_constant_under(expr, &context.options).ok())??;
            value.try_as_str().flatten().map(str::to_owned)
        };
        let on = |column: &Expr, requirement: &dyn Fn() -> Option<Requirement>| {
            let column = context.snapshot.column_id(stored_column(column, context.table.schema())?);
            let mut indexes = context.snapshot.indexes().iter();
            let index = indexes.find(|index| index.kind == IndexKind::Trigram && index.columns == [column])?.clone();
            Some(Self { index, requirement: requirement()? })
        };
        match expr {
            Expr::Like(like) if like.negated != truth && like.escape_char.is_none_or(|escape| escape == '\\') => {
                on(&like.expr, &|| Requirement::of_like(&text(&like.pattern)?, like.case_insensitive))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (op, truth) {
                (LikeMatch | ILikeMatch, true) | (NotLikeMatch | NotILikeMatch, false) => {
                    on(left, &|| Requirement::of_like(&text(right)?, matches!(op, ILikeMatch | NotILikeMatch)))
                }
                (RegexMatch | RegexIMatch, true) | (RegexNotMatch | RegexNotIMatch, false) => {
                    on(left, &|| Requirement::of_regex(&text(right)?, matches!(op, RegexIMatch | RegexNotIMatch)))
                }
                _ => None,
            },
            Expr::ScalarFunction(call) if truth => match (call.name(), &call.args[..]) {
                ("contains" | "starts_with" | "ends_with", [column, part]) => {
                    on(column, &|| Requirement::of_substring(&text(part)?))
                }
                ("regexp_like", [column, pattern]) => on(column, &|| Requirement::of_regex(&text(pattern)?, false)),
                ("regexp_like", [column, pattern, flags]) => {
                    on(column, &|| Requirement::of_regex(&format!("(?{}){}", text(flags)?, text(pattern)?), false))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// There are no more of them than this.
    pub fn most_rows(&self, snapshot: &Snapshot) -> Result<u64> {
        snapshot.segments().iter().map(|segment| self.reader(segment)?.most_rows(&self.requirement).or_sql()).sum()
    }

    /// Deleted rows are among them.
    pub fn rows(&self, snapshot: &Snapshot) -> Result<RowSet> {
        let mut rows = RowSet::default();
        for segment in snapshot.segments() {
            self.reader(segment)?.candidates(&self.requirement, segment.base(), &mut rows).or_sql()?;
        }
        Ok(rows)
    }

    fn reader<'a>(&self, segment: &'a LiveSegment) -> Result<&'a TrigramIndex> {
        segment.reader(self.index.id).ok_or_else(|| internal_datafusion_err!("a segment lacks {}", self.index.name))
    }
}
