//! Tables on disk: segments under a versioned manifest.

mod disk;
#[cfg(test)]
mod faults;
pub mod file;
mod options;
mod schema;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use file::{CheckedFile, FileWriter, Section, Spill};
pub use options::{DEFAULT_KEY, Sharding, TableOptions, TextColumn};
pub use schema::RESERVED_COLUMNS;

/// The rows of one shard within a segment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardRange {
    /// The shard's number in the table.
    pub shard: u32,
    /// Its rows, counted from the segment's first.
    pub rows: Range<u32>,
}
