//! The logical scans of `vector_search` that the rank-aware rule reads and makes.

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableScan, lit};

use super::all::VectorSearchFunction;
use super::nearest::NearestSearch;
use crate::function::carrier::ArgumentExprs;
use crate::function::provider::FunctionProvider;
use crate::function::table_function::TableFunction;
use crate::metadata_columns::WITH_TIE_ORDER;
use crate::search::Cut;

/// A scan of `vector_search` that has neither a cut nor a limit.
pub struct VectorScan<'a> {
    scan: &'a TableScan,
    provider: &'a FunctionProvider,
    arguments: ArgumentExprs,
    conditions: Vec<Expr>,
}

impl<'a> VectorScan<'a> {
    /// `scan`, if it is one. With the rule on, one that is not yet part of an execution is left alone.
    pub fn of(scan: &'a TableScan, rank_aware: bool) -> Option<Self> {
        let provider = FunctionProvider::of_source(scan.source.as_ref())?;
        let is_open = provider.function.name() == VectorSearchFunction.name() && provider.rank_aware == rank_aware;
        let (arguments, conditions) = (is_open && scan.fetch.is_none()).then(|| ArgumentExprs::split(&scan.filters))?;
        Some(Self { scan, provider, arguments, conditions })
    }

    /// Whether `scan` is one that [`with_cut`](Self::with_cut) made.
    pub fn is_cut(scan: &TableScan) -> bool {
        FunctionProvider::of_source(scan.source.as_ref())
            .is_some_and(|call| call.function.name() == NearestSearch.name())
    }

    /// The scan of only the nearest rows, in order. It also has the column [`TIE_ORDER`](crate::TIE_ORDER).
    pub fn with_cut(mut self, cut: Cut) -> Result<TableScan> {
        cut.add_to(&mut self.arguments);
        self.provider.rescan(self.scan, &NearestSearch, self.arguments, self.conditions)
    }

    /// The scan with the column [`TIE_ORDER`](crate::TIE_ORDER) to be had.
    pub fn with_tie_order(mut self) -> Option<TableScan> {
        if self.arguments.get(WITH_TIE_ORDER).is_none() {
            self.arguments.push(WITH_TIE_ORDER, lit(true));
        }
        self.provider.rescan(self.scan, &VectorSearchFunction, self.arguments, self.conditions).ok()
    }
}
