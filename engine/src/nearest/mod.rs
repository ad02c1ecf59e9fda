//! The rows whose vectors are nearest to a query's, by a scan or by the vector index, and their fusion with a search
//! for words.

mod collector;
mod hybrid;
mod lists;
mod request;
mod scan;
mod search;
#[cfg(test)]
mod tests;

pub use collector::Neighbour;
pub use hybrid::{Fused, Fusion, Hybrid};
pub use request::{Among, DEFAULT_RECALL, Nearest, Neighbours, VectorSearch, Work};
