//! Shards: the rule that deals rows to them, and where their rows lie in a segment.

mod centroids;
mod kmeans;
mod range;
mod reader;
mod router;
mod sample;
#[cfg(test)]
mod tests;
mod topics;
mod values;

pub(crate) use range::SHARDS_SECTION;
pub use range::ShardRange;
pub use router::Router;
pub(crate) use topics::Quota;
