//! UUIDs that are stored as 16 bytes, which are read as the text that people search and compare them by.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};

const BYTES: DataType = DataType::FixedSizeBinary(16);
const EXTENSION: (&str, &str) = ("ARROW:extension:name", "arrow.uuid");

pub(super) fn marked(field: &Field) -> FieldRef {
    let mut field = field.clone();
    field.metadata_mut().insert(EXTENSION.0.to_owned(), EXTENSION.1.to_owned());
    Arc::new(field)
}

/// Whether the field is marked as a UUID, or has 16 bytes and is to be a key.
pub(super) fn is_uuid(field: &Field, is_key: bool) -> bool {
    *field.data_type() == BYTES && (is_key || field.extension_type_name() == Some(EXTENSION.1))
}
