//! Ranked search inside Apache DataFusion.
//!
//! A Broadhead table is a folder that holds rows and their full-text index. SQL searches it with exact BM25, beside
//! joins and aggregates. There are two ways in:
//!
//! - [`Database`] opens a folder of tables, with `CREATE TABLE`, files as tables and fast [`Prepared`] statements.
//! - [`register`] adds the tables and functions to a DataFusion `SessionContext` of your own.
//!
//! ```
//! # #[tokio::main]
//! # async fn main() -> broadhead::datafusion::error::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let session = broadhead::Database::open(&folder)?.session();
//! session.sql("CREATE TABLE notes (id INT PRIMARY KEY, body TEXT) AS VALUES (1, 'barn owls'), (2, 'elms')").await?;
//!
//! let best = session.sql("SELECT id, _score FROM search('notes', 'owl') ORDER BY _score DESC LIMIT 10").await?;
//! assert_eq!(best.count().await?, 1);
//! # Ok(())
//! # }
//! ```

mod blocking;
mod bucket;
mod catalog;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod compression;
mod expressions;
mod input;
#[cfg(all(feature = "cli", feature = "server"))]
#[doc(hidden)]
pub mod internal;
mod job;
mod load;
mod output;
mod plugin;
#[cfg(feature = "server")]
mod rpc;
mod rule;
#[cfg(feature = "server")]
mod server;
mod session;
mod table;
mod units;

pub use bucket::configure_buckets;
/// The release of DataFusion, and through it of Arrow, whose types this crate takes and gives.
pub use datafusion;
pub use load::Synced;
pub use plugin::register;
pub use session::{Database, Prepared, Session};
