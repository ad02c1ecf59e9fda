//! `vector_search(table, column, vector, ...)`, and `hybrid_search`, which adds words to it.
//!
//! As written, `vector_search` streams every row with its distance ([`all`]). Under `ORDER BY _distance LIMIT k` the
//! rank-aware rule rewrites its scan ([`scan`]) to the operator that finds the nearest rows ([`nearest`]).

mod all;
mod hybrid;
mod nearest;
mod request;
mod scan;

pub(crate) use all::VectorSearchFunction;
pub(crate) use hybrid::HybridSearch;
pub(crate) use nearest::NearestSearch;
pub use scan::VectorScan;
