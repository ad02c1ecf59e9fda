//! What a table is: its columns, its options and its indexes.

mod alter;
pub(crate) mod columns;
mod field;
mod index;
mod options;
mod plain;
mod table_schema;

pub use alter::Alteration;
pub use columns::{ColumnId, RESERVED_COLUMNS};
pub use field::{Field, WHOLE_TEXT};
pub use index::{FtsOptions, IndexDefinition, IndexId, IndexKind};
pub use options::{DEFAULT_KEY, Sharding, TableOptions, TextColumn};
pub(crate) use plain::{convert, plain_type};
pub use plain::{is_ordered, item_type};
pub(crate) use table_schema::{TableSchema, schema_text, table_schema};
