//! The logical scans of `search` that the rank-aware rule reads and makes.

use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, SortExpr, TableScan, lit};

use super::function::SearchFunction;
use super::ordered::{OrderedSearch, directions};
use super::ranked::{RankedSearch, WITH_COUNT};
use super::similar::SearchSimilar;
use crate::function::carrier::{ArgumentExprs, ORDER};
use crate::function::provider::{FunctionProvider, projection_of};
use crate::function::table_function::TableFunction;
use crate::matches::TextQuery;
use crate::metadata_columns::{SCORE, WITH_TIE_ORDER};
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

impl Cut {
    pub(crate) fn add_to(self, arguments: &mut ArgumentExprs) {
        arguments.push("k", self.limit);
        if let Some(offset) = self.offset {
            arguments.push("offset", offset);
        }
        if self.keep_ties {
            arguments.push("keep_ties", lit(true));
        }
    }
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
        let is_search = [SearchFunction.name(), SearchSimilar.name()].contains(&provider.function.name());
        let is_open = provider.rank_aware == rank_aware && is_search;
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

    /// Whether `scan` is one that [`for_matches`](Self::for_matches) made, and so stands for some rows of a table.
    pub fn is_for_matches(scan: &'a TableScan) -> bool {
        Self::of(scan).is_some_and(|search| search.arguments.get("column").is_some())
    }

    /// Whether a cut would leave exactly its best rows, whatever its arguments say of how to find those.
    pub fn can_be_cut_exactly(&self) -> bool {
        let tuning = ["algorithm", "factor", "patience", "patience_ms", "deadline_ms"];
        self.scan.fetch.is_none() && tuning.iter().all(|name| self.arguments.get(name).is_none())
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
        cut.add_to(&mut self.arguments);
        self.into_scan(&RankedSearch).map(Some)
    }

    /// The scan of only the first rows by `keys`, in no order. It also has the column [`TIE_ORDER`](crate::TIE_ORDER).
    pub fn with_order(mut self, keys: Vec<SortExpr>, cut: Cut) -> Result<Option<TableScan>> {
        if !can_order(self.scan, self.provider.table(), &keys) {
            return Ok(None);
        }
        add_order(&mut self.arguments, keys, cut);
        self.into_scan(&OrderedSearch).map(Some)
    }

    /// The same for a plain `scan` of `table`, whose filters are exact.
    pub fn for_table_in_order(
        scan: &TableScan,
        table: &TableRef,
        keys: Vec<SortExpr>,
        cut: Cut,
    ) -> Result<Option<TableScan>> {
        if !can_order(scan, table, &keys) {
            return Ok(None);
        }
        let mut arguments = ArgumentExprs::default();
        arguments.push("table", lit(table.name()));
        add_order(&mut arguments, keys, cut);
        let Ok(mut provider) = FunctionProvider::new(&OrderedSearch, table.clone(), &arguments) else {
            return Ok(None);
        };
        provider.rank_aware = true;
        provider
            .into_scan(scan.table_name.clone(), arguments, scan.filters.clone(), Some(projection_of(scan)))
            .map(Some)
    }

    /// Has the cut search count all its rows too, in the column [`MATCH_COUNT`](crate::MATCH_COUNT).
    pub fn counted(mut self) -> Self {
        self.arguments.push(WITH_COUNT, lit(true));
        self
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
        self.provider.rescan(self.scan, function, self.arguments, self.conditions)
    }
}

fn can_order(scan: &TableScan, table: &TableRef, keys: &[SortExpr]) -> bool {
    let mut columns = keys.iter().flat_map(|key| key.expr.column_refs());
    scan.fetch.is_none() && columns.all(|column| column.name == SCORE || table.schema().index_of(&column.name).is_ok())
}

fn add_order(arguments: &mut ArgumentExprs, keys: Vec<SortExpr>, cut: Cut) {
    cut.add_to(arguments);
    arguments.push("directions", lit(directions(&keys)));
    keys.into_iter().for_each(|key| arguments.push(ORDER, key.expr));
}
