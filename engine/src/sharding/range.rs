//! A shard is a range of rows in each segment.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::storage::FileWriter;

pub(crate) const SHARDS_SECTION: &str = "shards";

/// The rows of one shard within a segment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardRange {
    /// The shard's number in the table.
    pub shard: u32,
    /// Its rows, counted from the segment's first.
    pub rows: Range<u32>,
}

impl ShardRange {
    /// Adds `count` rows of `shard` to the end of a segment's ranges.
    pub(crate) fn extend(ranges: &mut Vec<Self>, shard: u32, count: u32) {
        let end = ranges.last().map_or(0, |last| last.rows.end);
        match ranges.last_mut() {
            Some(last) if last.shard == shard => last.rows.end += count,
            _ if count > 0 => ranges.push(Self { shard, rows: end..end + count }),
            _ => {}
        }
    }

    pub(crate) fn write_all(ranges: &[Self], out: &mut FileWriter) -> Result<()> {
        out.put_json(SHARDS_SECTION, ranges)
    }
}
