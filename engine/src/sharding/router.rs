//! Deals rows to shards.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;
use serde::{Deserialize, Serialize};

use super::topics::{self, Quota, Topics};
use super::values::Values;
use crate::Result;
use crate::schema::{Sharding, TableOptions};

/// Decides each row's shard. It is saved with the table, so that later rows follow the same rule.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Router(Rule);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Rule {
    Single,
    Topics(Topics),
    Values(Values),
}

impl Router {
    /// The router of a table that has no rows yet.
    pub(crate) fn new(options: &TableOptions) -> Self {
        Self(match &options.sharding {
            Sharding::None => Rule::Single,
            Sharding::Topical(shards) => Rule::Topics(Topics::untrained(*shards)),
            Sharding::ByColumn(_) => Rule::Values(Values::default()),
        })
    }

    /// How many shards there are, empty ones included; at least 1.
    pub(crate) fn shard_count(&self) -> u32 {
        match &self.0 {
            Rule::Single => 1,
            Rule::Topics(topics) => topics.shards,
            Rule::Values(values) => values.values.len().max(1) as u32,
        }
    }

    /// Whether it has this many shards, and can give a row no other.
    pub(crate) fn deals_to(&self, shards: u32) -> bool {
        self.shard_count() == shards
            && !matches!(&self.0, Rule::Topics(topics) if topics.smallest_shard >= shards as usize)
    }

    /// Whether it has learnt neither topics nor values.
    pub(crate) fn is_empty(&self) -> bool {
        match &self.0 {
            Rule::Single => true,
            Rule::Topics(topics) => topics.trained_rows == 0,
            Rule::Values(values) => values.values.is_empty(),
        }
    }

    /// Whether a table that is about to hold `rows` rows should be clustered anew: it never was, or it was small then
    /// and has since outgrown what was learnt.
    pub(crate) fn wants_training(&self, rows: u64) -> bool {
        matches!(&self.0, Rule::Topics(topics) if topics.wants_training(rows))
    }

    /// Whether writes have left a topical shard above twice the mean size.
    pub(crate) fn is_lopsided(&self, sizes: &[u64]) -> bool {
        let limit = topics::size_limit(sizes.iter().sum(), self.shard_count());
        matches!(self.0, Rule::Topics(_)) && sizes.iter().any(|&size| size > limit)
    }

    /// The positions, ascending, of the rows to [`train`](Self::train) on.
    pub(crate) fn sample_rows(&self, rows: u64) -> Vec<u64> {
        if matches!(self.0, Rule::Topics(_)) { topics::sample_rows(rows) } else { Vec::new() }
    }

    /// Learns topics from a `sample` of `rows` rows, which must then all be [assigned](Self::assign) under the quota.
    pub(crate) fn train(
        &mut self,
        options: &TableOptions,
        rows: u64,
        sample: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<Quota> {
        match &mut self.0 {
            Rule::Topics(topics) => topics.train(options, rows, sample),
            _ => Ok(Topics::no_quota(self.shard_count())),
        }
    }

    /// Each row's shard: that of its value, or the nearest by topic that has room under the quota.
    pub(crate) fn assign(
        &mut self,
        options: &TableOptions,
        batch: &RecordBatch,
        quota: Option<&mut Quota>,
    ) -> Result<Vec<u32>> {
        match (&mut self.0, &options.sharding) {
            (Rule::Topics(topics), _) => topics.assign(options, batch, quota),
            (Rule::Values(values), Sharding::ByColumn(column)) => values.assign(batch, column),
            _ => Ok(vec![0; batch.num_rows()]),
        }
    }

    /// For a table sharded by a column of this type, each shard's value.
    pub fn values(&self, data_type: &DataType) -> Result<Option<ArrayRef>> {
        match &self.0 {
            Rule::Values(values) => values.array(data_type).map(Some),
            _ => Ok(None),
        }
    }
}
