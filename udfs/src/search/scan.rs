//! The logical scans of `search` that the rank-aware rule reads and makes.

use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableScan, lit};

use super::function::{SearchFunction, WITH_TIE_ORDER};
use super::ranked::RankedSearch;
use crate::function::carrier::ArgumentExprs;
use crate::function::provider::FunctionProvider;
use crate::function::table_function::TableFunction;
use crate::matches::TextQuery;
use crate::parsing;
use crate::table::TableRef;

/// How many of the best rows a plan can need.
#[derive(Clone, Debug)]
pub struct Cut {
    /// A constant or a parameter.
    pub limit: Expr,
    /// So many rows more.
    pub offset: Option<Expr>,
    /// Also every row that scores as the last does, because further sort keys choose among them.
    pub keep_ties: bool,
}

/// A scan of `search` that may take conditions and has no cut yet.
pub struct SearchScan<'a> {
    scan: &'a TableScan,
    provider: &'a FunctionProvider,
    arguments: ArgumentExprs,
    conditions: Vec<Expr>,
}

impl<'a> SearchScan<'a> {
    /// `scan`, if it is one.
    pub fn of(scan: &'a TableScan) -> Option<Self> {
        Self::under(scan, true)
    }

    fn under(scan: &'a TableScan, rank_aware: bool) -> Option<Self> {
        let provider = FunctionProvider::of_source(scan.source.as_ref())?;
        let is_open = provider.rank_aware == rank_aware && provider.function.name() == SearchFunction.name();
        let (arguments, conditions) = is_open.then(|| ArgumentExprs::split(&scan.filters))?;
        Some(Self { scan, provider, arguments, conditions })
    }

    /// A scan called `name` of the rows for which `matches` holds. `projection` counts in the table's columns.
    pub fn for_matches(name: TableReference, query: TextQuery, projection: Vec<usize>) -> Result<TableScan> {
        let mut arguments = vec![("query", query.query), ("column", lit(query.column.name))];
        arguments
            .extend(parsing::NAMES.into_iter().zip(query.options).filter_map(|(name, value)| Some((name, value?))));
        Self::make(name, query.column.table, arguments, projection)
    }

    pub(crate) fn make(
        name: TableReference,
        table: TableRef,
        given: Vec<(&'static str, Expr)>,
        projection: Vec<usize>,
    ) -> Result<TableScan> {
        let mut arguments = ArgumentExprs::default();
        arguments.push("table", lit(table.name()));
        given.into_iter().for_each(|(name, expr)| arguments.push(name, expr));
        let mut provider = FunctionProvider::new(&SearchFunction, table, &arguments)?;
        provider.rank_aware = true;
        provider.into_scan(name, arguments, Vec::new(), Some(projection))
    }

    /// Whether each row's `_score` is what `bm25` gives for `query`.
    pub fn scores_by(&self, query: &TextQuery) -> bool {
        self.provider.table().is_same_table(&query.column.table)
            && self.arguments.get("column") == Some(&lit(&query.column.name))
            && self.arguments.get("query") == Some(&query.query)
            && parsing::NAMES.iter().zip(&query.options).all(|(name, value)| self.arguments.get(name) == value.as_ref())
    }

    /// The scan of only the best rows, in order. It also has the column [`TIE_ORDER`](crate::TIE_ORDER).
    /// None if it is already limited to some rows or other.
    pub fn with_cut(mut self, cut: Cut) -> Result<Option<TableScan>> {
        if self.scan.fetch.is_some() {
            return Ok(None);
        }
        self.arguments.push("k", cut.limit);
        if let Some(offset) = cut.offset {
            self.arguments.push("offset", offset);
        }
        if cut.keep_ties {
            self.arguments.push("keep_ties", lit(true));
        }
        self.into_scan(&RankedSearch).map(Some)
    }

    /// Whether `scan` is one that [`with_cut`](Self::with_cut) made.
    pub fn is_cut(scan: &TableScan) -> bool {
        FunctionProvider::of_source(scan.source.as_ref()).is_some_and(FunctionProvider::is_cut)
    }

    /// `scan` with the column [`TIE_ORDER`](crate::TIE_ORDER) to be had, if it is an unlimited scan of `search`.
    /// With the rule on, a scan that is not yet part of an execution is left alone: it may still be cut.
    pub fn with_tie_order(scan: &'a TableScan, rank_aware: bool) -> Option<TableScan> {
        let mut search = Self::under(scan, rank_aware).filter(|_| scan.fetch.is_none())?;
        if search.arguments.get(WITH_TIE_ORDER).is_none() {
            search.arguments.push(WITH_TIE_ORDER, lit(true));
        }
        search.into_scan(&SearchFunction).ok()
    }

    /// The same columns, from a call of `function`.
    fn into_scan(self, function: &'static dyn TableFunction) -> Result<TableScan> {
        let mut provider = FunctionProvider::new(function, self.provider.table().clone(), &self.arguments)?;
        provider.rank_aware = self.provider.rank_aware;
        let all = || (0..self.scan.projected_schema.fields().len()).collect();
        let projection = self.scan.projection.clone().unwrap_or_else(all);
        provider.into_scan(self.scan.table_name.clone(), self.arguments, self.conditions, Some(projection))
    }
}
