//! What a table is: its columns, its options and its indexes.

pub(crate) mod columns;
mod field;
mod options;
mod plain;
mod table_schema;

pub use field::{Field, WHOLE_TEXT};
pub use options::{DEFAULT_KEY, Sharding, TableOptions, TextColumn};
pub(crate) use plain::convert;
pub(crate) use table_schema::{TableSchema, table_schema};
