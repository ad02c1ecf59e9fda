//! What a table's indexes and zone maps can tell of a condition.
//!
//! A predicate stands for the rows in which a condition is true, or for more rows than those. `NOT` is pushed down to
//! the leaves, each of which knows where it is false, so that a NULL passes neither way.

use std::sync::Arc;

use broadhead_engine::Cancel;
use broadhead_engine::scalar::{Selection, item_type};
use broadhead_engine::search::Search;
use broadhead_engine::table::Snapshot;
use datafusion::error::Result;
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{Between, BinaryExpr, Expr, Operator};

use super::comparison::Comparison;
use super::condition::ConditionContext;
use super::ranges::Ranges;
use super::strategy::most_matches;
use super::substring::Substring;
use crate::column::SourceColumn;
use crate::error::OrSql;
use crate::matches::TextQuery;
use crate::stored_column::stored_column;

/// Rough costs in nanoseconds, as in [`strategy`](super::strategy).
const COST_OF_INDEXED_ROW: f64 = 1.2;
const COST_OF_POSTING: f64 = 1.0;
const COST_OF_BIT: f64 = 0.02;
/// For each row of the rarest trigram, which is sought in the lists of the others.
const COST_OF_TRIGRAM_ROW: f64 = 20.0;
const COST_OF_KEY: f64 = 150.0;
/// A range is read from the key index if it has at most this many keys.
const MOST_KEYS_IN_RANGE: usize = 1024;

pub(super) enum Predicate {
    /// Nothing is known: any row may pass.
    Unknown,
    /// Answered by the key index or a scalar index, or else narrowed by zone maps.
    Compares(Comparison),
    /// The rows that are NULL in a column, or those that are not.
    IsNull {
        column: usize,
        truth: bool,
    },
    /// The rows whose text matches, or those whose text does not. A NULL counts as an empty text.
    Matches {
        column: usize,
        search: Arc<Search>,
        truth: bool,
    },
    /// Narrowed by a trigram index.
    Substring(Substring),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
}

/// What it would take to find a predicate's rows, and give.
#[derive(Clone, Default)]
pub(super) struct Estimate {
    pub rows: f64,
    pub cost: f64,
    /// If not, the rows must still be put to the condition.
    pub is_exact: bool,
    /// For `EXPLAIN`.
    pub indexes: Vec<String>,
}

impl Predicate {
    /// The rows in which `expr` is `truth`.
    pub fn of(expr: &Expr, truth: bool, context: &ConditionContext) -> Self {
        let of = |expr: &Expr, truth| Self::of(expr, truth, context);
        match expr {
            Expr::Alias(alias) => of(&alias.expr, truth),
            Expr::Not(inner) => of(inner, !truth),
            Expr::IsTrue(inner) if truth => of(inner, true),
            Expr::IsFalse(inner) if truth => of(inner, false),
            Expr::Literal(value, _) if value.is_null() || *value == (!truth).into() => Self::Any(Vec::new()),
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let truth = truth == matches!(expr, Expr::IsNull(_));
                stored_column(inner, context.table.schema())
                    .map_or(Self::Unknown, |column| Self::IsNull { column, truth })
            }
            Expr::Between(Between { expr, negated, low, high }) => {
                let (value, low, high) = (expr.as_ref(), low.as_ref().clone(), high.as_ref().clone());
                of(&value.clone().gt_eq(low).and(value.clone().lt_eq(high)), truth != *negated)
            }
            Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
                let parts = split_binary(expr, *op).into_iter().map(|part| of(part, truth));
                Self::joined(parts, truth == (*op == Operator::And), &context.snapshot)
            }
            // A pattern's beginning may also be a range of values.
            _ if let Some(substring) = Substring::of(expr, truth, context) => {
                let range = Comparison::of(expr, truth, context).map(Self::Compares);
                Self::All(range.into_iter().chain([Self::Substring(substring)]).collect())
            }
            _ => Comparison::of(expr, truth, context)
                .map(Self::Compares)
                .or_else(|| Self::matches(expr, truth, context))
                .unwrap_or(Self::Unknown),
        }
    }

    /// A mistake in the query is left for the function itself to report.
    fn matches(expr: &Expr, truth: bool, context: &ConditionContext) -> Option<Self> {
        let (text, query) = TextQuery::of_matches(expr)?;
        let column = stored_column(text, context.table.schema())?;
        let source = SourceColumn::new(context.table.clone(), context.table.schema().field(column).name());
        let Some(search) = query.search_in(&source).ok()? else { return Some(Self::Any(Vec::new())) };
        // Only a query that needs none of its terms can match an empty text.
        let may_hold_nulls = !truth || search.may_match_without_terms();
        let matches = Self::Matches { column, search, truth };
        Some(if may_hold_nulls { Self::All(vec![matches, Self::IsNull { column, truth: false }]) } else { matches })
    }

    fn joined(parts: impl Iterator<Item = Self>, needs_all: bool, snapshot: &Snapshot) -> Self {
        let mut kept: Vec<Self> = Vec::new();
        for part in parts {
            if !kept.iter_mut().any(|earlier| earlier.absorb(&part, needs_all, snapshot)) {
                kept.push(part);
            }
        }
        match (kept.len(), needs_all) {
            (1, _) => kept.swap_remove(0),
            (_, true) => Self::All(kept),
            (_, false) => Self::Any(kept),
        }
    }

    /// Becomes both predicates, or either, if they compare one column. `n >= 5 AND n < 7` is then one short range.
    pub fn absorb(&mut self, other: &Self, needs_both: bool, snapshot: &Snapshot) -> bool {
        let (Self::Compares(own), Self::Compares(other)) = (self, other) else { return false };
        // Two items of a list may each pass one comparison.
        if own.column != other.column || (needs_both && is_list(own.column, snapshot)) {
            return false;
        }
        own.values = if needs_both { own.values.intersection(&other.values) } else { own.values.union(&other.values) };
        own.is_exact &= other.is_exact;
        true
    }

    /// None if no index can find its rows.
    pub fn estimate(&self, snapshot: &Snapshot) -> Result<Option<Estimate>> {
        let (span, name) = (f64::from(snapshot.row_span()), |column: &usize| snapshot.schema().field(*column).name());
        let exact = |rows, cost, index| Some(Estimate { rows, cost, is_exact: true, indexes: vec![index] });
        Ok(match self {
            Self::Unknown => None,
            Self::Compares(comparison) if let Some(keys) = keys(comparison, snapshot)? => {
                let (rows, is_exact) = (keys as f64, comparison.is_exact);
                Some(Estimate { rows, cost: rows * COST_OF_KEY, is_exact, indexes: vec!["key".to_owned()] })
            }
            Self::Compares(Comparison { column, values, is_exact }) => {
                snapshot.look_up(*column, values).or_sql()?.map(|found| Estimate {
                    rows: found.rows() as f64,
                    cost: found.rows_to_read() as f64 * COST_OF_INDEXED_ROW,
                    is_exact: *is_exact && found.is_exact,
                    indexes: vec![found.index.to_owned()],
                })
            }
            Self::Substring(substring) => {
                let (rows, indexes) = (substring.most_rows(snapshot)? as f64, vec![substring.index.name.clone()]);
                Some(Estimate { rows, cost: rows * COST_OF_TRIGRAM_ROW + span * COST_OF_BIT, is_exact: false, indexes })
            }
            Self::IsNull { column, truth } => {
                let nulls = snapshot.null_count(*column).or_sql()? as f64;
                exact(if *truth { nulls } else { span - nulls }, span * COST_OF_BIT, format!("nulls({})", name(column)))
            }
            Self::Matches { column, search, truth } => {
                let matches = most_matches(search) as f64;
                let cost = matches * COST_OF_POSTING + span * COST_OF_BIT;
                exact(
                    if *truth { matches } else { (span - matches).max(span / 2.0) },
                    cost,
                    format!("text({})", name(column)),
                )
            }
            Self::All(parts) | Self::Any(parts) => {
                let each = parts.iter().map(|part| part.estimate(snapshot)).collect::<Result<Vec<_>>>()?;
                let (known, needs_all) = (|| each.iter().flatten(), matches!(self, Self::All(_)));
                let rows = match needs_all {
                    true => known().map(|part| part.rows).reduce(f64::min),
                    false => {
                        each.iter().all(Option::is_some).then(|| known().map(|part| part.rows).sum::<f64>().min(span))
                    }
                };
                rows.map(|rows| Estimate {
                    rows,
                    cost: known().map(|part| part.cost).sum(),
                    is_exact: each.iter().all(|part| part.as_ref().is_some_and(|part| part.is_exact)),
                    indexes: known().flat_map(|part| part.indexes.clone()).collect(),
                })
            }
        })
    }

    /// Its rows, if it has an [`estimate`](Self::estimate).
    pub fn rows(&self, snapshot: &Snapshot, cancel: &Cancel) -> Result<Option<Selection>> {
        cancel.check().or_sql()?;
        let unless = |rows, truth: &bool| match truth {
            true => Some(Selection::Many(rows)),
            false => Some(Selection::Many(rows).complement(snapshot.row_span())),
        };
        Ok(match self {
            Self::Unknown => None,
            Self::Compares(comparison) if keys(comparison, snapshot)?.is_some() => {
                snapshot.rows_with_keys(&comparison.values, usize::MAX).or_sql()?.map(Selection::listing)
            }
            Self::Compares(Comparison { column, values, .. }) => {
                snapshot.look_up(*column, values).or_sql()?.map(|found| found.selection())
            }
            Self::Substring(substring) => Some(Selection::Many(substring.rows(snapshot)?)),
            Self::IsNull { column, truth } => unless(snapshot.null_rows(*column).or_sql()?, truth),
            Self::Matches { search, truth, .. } => unless(search.matching_rows(cancel).or_sql()?, truth),
            Self::All(parts) | Self::Any(parts) => {
                let needs_all = matches!(self, Self::All(_));
                let mut found = (!needs_all).then(|| Selection::Few(Vec::new()));
                for part in parts {
                    found = match (found, part.rows(snapshot, cancel)?) {
                        (Some(a), Some(b)) => Some(if needs_all { a.and(b) } else { a.or(b) }),
                        (a, b) if needs_all => a.or(b),
                        _ => return Ok(None),
                    };
                }
                found
            }
        })
    }

    /// The pages in which a row may pass, if zone maps tell.
    pub fn zones(&self, snapshot: &Snapshot) -> Result<Option<Ranges>> {
        let each = |parts: &[Self]| parts.iter().map(|part| part.zones(snapshot)).collect::<Result<Vec<_>>>();
        Ok(match self {
            Self::Compares(Comparison { column, values, .. }) if !is_list(*column, snapshot) => {
                let zones = snapshot.zones(*column).or_sql()?.into_iter();
                Some(Ranges::new(zones.filter(|zone| values.overlaps(&zone.map.values)).map(|zone| zone.rows)))
            }
            Self::All(parts) => each(parts)?.into_iter().flatten().reduce(|a, b| a.and(&b)),
            Self::Any(parts) => each(parts)?.into_iter().try_fold(Ranges::default(), |a, b| Some(a.or(&b?))),
            _ => None,
        })
    }
}

fn is_list(column: usize, snapshot: &Snapshot) -> bool {
    item_type(snapshot.schema().field(column).data_type()).is_some()
}

/// At most how many rows `comparison` finds in the key index, if that is the way to find them.
fn keys(Comparison { column, values, .. }: &Comparison, snapshot: &Snapshot) -> Result<Option<usize>> {
    if *column != snapshot.key_column() {
        return Ok(None);
    }
    // A list of keys is worth looking up however long it is. Neighbours in it have become ranges.
    let most = MOST_KEYS_IN_RANGE.max(snapshot.row_span() as usize / 256) + values.ranges().len();
    match values.count().filter(|&count| count <= most as u64) {
        Some(count) => Ok(Some(count as usize)),
        None if values.is_bounded() => {
            Ok(snapshot.rows_with_keys(values, MOST_KEYS_IN_RANGE).or_sql()?.map(|rows| rows.len()))
        }
        None => Ok(None),
    }
}
