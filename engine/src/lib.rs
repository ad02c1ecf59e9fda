//! Broadhead's storage engine and ranking algorithms, free of DataFusion and of async code.
//!
//! This crate is an implementation detail of `broadhead`, whose API is the stable one.

pub mod analysis;
mod bits;
mod cancel;
pub mod columns;
mod error;
pub mod limits;
mod lock;
pub mod nearest;
pub mod placement;
mod pool;
pub mod postings;
pub mod query;
mod row_map;
mod row_set;
pub mod sample;
pub mod scalar;
pub mod schedule;
pub mod schema;
pub mod scoring;
pub mod search;
pub mod select;
pub mod sharding;
mod simd;
pub mod storage;
pub mod table;
pub mod topk;
pub mod tput;
pub mod trigram;
mod type_map;
mod vectors;

pub use cancel::Cancel;
pub use error::{Error, Result};
pub use lock::lock;
pub use pool::Pool;
pub use row_set::RowSet;
