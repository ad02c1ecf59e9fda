//! What a table is: its columns, its options and its indexes.

mod alter;
pub(crate) mod columns;
mod field;
mod index;
mod options;
mod plain;
mod table_schema;
mod text_column;
mod vector;

pub use alter::Alteration;
pub use columns::{ColumnId, RESERVED_COLUMNS, is_text};
pub use field::{Field, WHOLE_TEXT};
pub use index::{FtsOptions, IndexDefinition, IndexId, IndexKind};
pub use options::{DEFAULT_KEY, Sharding, TableOptions};
pub(crate) use plain::{convert, plain_type};
pub use plain::{is_ordered, item_type};
pub(crate) use table_schema::{TableSchema, schema_text, table_schema};
pub use text_column::TextColumn;
pub use vector::{Metric, VectorOptions, is_vector};
pub(crate) use vector::{fixed_length, float_width};
