//! Tables on disk: immutable segments under a versioned manifest.
//!
//! Reading starts at [`Table::snapshot`]. Writing starts at [`Table::create`] or [`Table::writer`]: new rows are
//! fitted to the table (`conform`), indexed in parts (`parts`, `part`), joined into one segment (`merge`), and made
//! visible by replacing the manifest (`transaction`). [`Writer::alter`] changes what the table is, and has any new
//! index built on the stored rows (`build`).

mod build;
mod check;
mod conform;
mod context;
mod delegate;
mod fetch;
mod handle;
mod indexes;
mod keys;
mod lookup;
mod manifest;
mod merge;
mod merge_policy;
mod part;
mod parts;
mod rebase;
mod reshard;
mod segment;
mod snapshot;
mod source;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod vector_column;
mod vectors;
mod widths;
mod writer;

pub use check::CheckReport;
pub use conform::convert_faithfully;
pub use context::{Helpers, Progress, WriteOptions};
pub use delegate::help_writer;
pub use handle::Table;
pub use lookup::Lookup;
pub use segment::LiveSegment;
pub use snapshot::Snapshot;
pub use writer::{Commit, Writer};
