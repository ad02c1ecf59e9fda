//! The inverted index of a segment. `docs/internals/format-index.md` describes its bytes.

mod block;
mod blocks;
mod buffers;
mod check;
mod cursor;
mod dead_counts;
mod excerpt;
mod fetch;
mod index;
mod invert;
mod lengths;
mod list;
mod merge;
mod positions;
mod record;
mod sets;
mod shard_stats;
mod sums;
#[cfg(test)]
mod tests;
mod union;
mod validate;
mod vocabulary;
mod words;
mod write;

pub(crate) use crate::simd::list_rows;
pub(crate) use block::{BLOCK, Block, Decoder, Ranks, RowBuffer, count_rows, place_of, window_of};
pub use blocks::Blocks;
pub(crate) use cursor::count_below;
pub use cursor::{Cursor, END};
pub use dead_counts::DeadCounts;
pub(crate) use excerpt::Excerpt;
pub use index::{FieldIndex, SegmentIndex};
pub use invert::write_index;
pub use list::List;
pub(crate) use merge::merge_indexes;
pub(crate) use positions::{Positions, Starts};
pub(crate) use record::LONGEST_SINGLE_TIER;
pub use shard_stats::ShardStat;
pub(crate) use shard_stats::decode as decode_shard_stats;
pub(crate) use sums::Summands;
pub(crate) use union::Union;
pub(crate) use words::Guide;
pub use write::Finish;
pub(crate) use write::write_rows_by_term;

pub use crate::columns::text_items;
pub use crate::simd::Lengths;
pub(crate) use crate::simd::{WINDOW, WindowBits};
