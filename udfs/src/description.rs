//! An operator as plain data, so that a cluster can run it on another node.

use std::sync::Arc;
use std::time::{Duration, Instant};

use broadhead_engine::limits;
use broadhead_engine::table::{Snapshot, Table};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::prelude::SessionConfig;
use serde::{Deserialize, Serialize};

use crate::column::bind_columns;
use crate::error::invalid;
use crate::filtered_scan::FilteredScan;
use crate::function::arguments::Arguments;
use crate::function::exec::FunctionExec;
use crate::function::invocation::{Invocation, ROW_NUMBER};
use crate::function::table_function::TableFunction;
use crate::metadata_columns::EXACT;
use crate::registry::TABLE_FUNCTIONS;
use crate::search::{RankedSearch, route};
use crate::table::TableRef;
use crate::vector::NearestSearch;

/// One call of a table function, apart from its snapshot and its conditions.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// Read only these shards.
    shards: Option<Vec<u32>>,
    function: String,
    arguments: Arguments,
    columns: Vec<usize>,
    names: Vec<String>,
    limit: Option<usize>,
    partitions: usize,
    /// How much of any deadline has passed. The nodes' clocks need not agree.
    waited: Duration,
}

impl FunctionExec {
    /// The operator as data, and its conditions.
    pub fn describe(&self) -> (Description, &[Expr]) {
        let invocation = self.invocation.as_ref();
        let description = Description {
            shards: invocation.shards.clone(),
            function: self.function.name().to_owned(),
            arguments: invocation.arguments.clone(),
            columns: invocation.columns.clone(),
            names: self.column_names(),
            limit: invocation.limit,
            partitions: invocation.partitions,
            waited: self.arrival().map(|arrival| arrival.elapsed()).unwrap_or_default(),
        };
        (description, &invocation.conditions)
    }

    /// The operator that [`describe`](Self::describe) described, on `snapshot` of `table`.
    pub fn from_description(
        description: Description,
        conditions: Vec<Expr>,
        table: Arc<Table>,
        snapshot: Arc<Snapshot>,
    ) -> Result<Self> {
        let Description { shards, function, arguments, columns, names, limit, partitions, waited } = description;
        let mut known =
            TABLE_FUNCTIONS.iter().copied().chain([&RankedSearch as &dyn TableFunction, &NearestSearch, &FilteredScan]);
        let Some(function) = known.find(|known| known.name() == function) else {
            return invalid(format!("unknown table function {function:?}: run one release on all nodes"));
        };
        let table = TableRef::defined_by(arguments.text("table")?.unwrap_or_default(), table, &snapshot).at(snapshot);
        let schema = function.schema(&table, &arguments)?;
        if columns.iter().any(|&column| column != ROW_NUMBER && column >= schema.fields().len()) {
            return invalid(format!(
                "{}() has fewer columns on this node: run one release on all nodes",
                function.name()
            ));
        }
        let conditions = conditions.into_iter().map(|part| bind_columns(part, &table)).collect::<Result<_>>()?;
        let partitions = partitions.clamp(1, limits::THREADS.most);
        let arrival = Instant::now().checked_sub(waited);
        let invocation = Invocation {
            limit,
            shards,
            partitions,
            arrival,
            ..Invocation::new(table, schema, arguments, conditions, columns)
        };
        Ok(Self::new(function, invocation, Some(&names), SessionConfig::new()))
    }

    /// The operator with a last column `_row`, each row's number in the snapshot, which orders equal scores.
    pub fn with_row_numbers(&self) -> Self {
        self.with_column(ROW_NUMBER, "_row")
    }

    /// The operator with a last column `name` that holds what it ranks by, whether or not it has one already.
    pub fn with_score(&self, name: &str) -> Result<Self> {
        Ok(self.with_column(self.invocation.schema.index_of(self.function.rank_key().column)?, name))
    }

    /// The places among its columns of `_exact`, under whatever name.
    pub fn exactness_columns(&self) -> Vec<usize> {
        let (column, wanted) = (self.invocation.schema.index_of(EXACT).ok(), &self.invocation.columns);
        (0..wanted.len()).filter(|&place| Some(wanted[place]) == column).collect()
    }

    /// The operator on the same snapshot, reading only `shards`.
    pub fn with_shards(&self, shards: Vec<u32>) -> Self {
        self.changed(|invocation| invocation.shards = Some(shards))
    }

    /// For a ranked call, how many of several nodes' merged rows to keep. None if all, or if ties are kept.
    pub fn cut(&self) -> Result<Option<usize>> {
        let Invocation { arguments, limit, .. } = self.invocation.as_ref();
        let k = Some(RankedSearch::k(arguments)?).filter(|&k| k < usize::MAX);
        Ok(if arguments.flag("keep_ties")? { *limit } else { k.into_iter().chain(*limit).min() })
    }

    /// Whether its arguments are such that the nodes could gain by sharing it. If they are at fault, running it says so.
    pub fn suits_nodes(&self) -> bool {
        self.dry_call().and_then(|call| self.function.suits_nodes(&call)).unwrap_or(false)
    }

    /// The shards that a search reads, after shard selection and conditions on shards; none means all.
    pub fn shards_needed(&self) -> Result<Option<Vec<u32>>> {
        let call = self.dry_call()?;
        if self.function.name() == FilteredScan.name() || self.arguments().has("vector") {
            return Ok(call.conditions()?.shards().map(<[u32]>::to_vec));
        }
        let visits = route(&call)?.visits;
        Ok(visits.map(|visits| visits.iter().map(|visit| visit.shard).collect()))
    }

    fn with_column(&self, column: usize, name: &str) -> Self {
        let (mut columns, mut names) = (self.invocation.columns.clone(), self.column_names());
        columns.push(column);
        names.push(name.to_owned());
        self.with_columns(columns, &names)
    }
}
