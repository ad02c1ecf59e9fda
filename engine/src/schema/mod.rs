//! What a table is: its options.

mod options;

pub use options::{DEFAULT_KEY, Sharding, TableOptions, TextColumn};
