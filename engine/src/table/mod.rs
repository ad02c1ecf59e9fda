//! Tables on disk: immutable segments under a versioned manifest.
//!
//! Reading starts at [`Table::snapshot`]. Writing starts at [`Table::create`] or [`Table::writer`]: new rows are
//! fitted to the table (`conform`), indexed in parts (`parts`, `part`), joined into one segment (`merge`), and made
//! visible by replacing the manifest (`transaction`).

mod check;
mod columns;
mod conform;
mod disk;
#[cfg(test)]
mod faults;
pub mod file;
mod folder;
mod handle;
mod keys;
mod manifest;
mod merge;
mod merge_policy;
mod part;
mod parts;
mod reshard;
pub(crate) mod schema;
mod segment;
mod snapshot;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod widths;
mod workshop;
mod writer;

use crate::schema::{Sharding, TableOptions};
pub use check::CheckReport;
pub(crate) use columns::convert;
pub use conform::convert_faithfully;
pub use file::{CheckedFile, FileWriter, Section, Spill};
pub use handle::Table;
pub use segment::{LiveSegment, ShardRange};
pub use snapshot::Snapshot;
pub use workshop::{Progress, WriteOptions};
pub use writer::{Commit, Writer};
