//! The fields of a table's text indexes.

/// An indexed field: [`WHOLE_TEXT`], or one text column on its own.
pub type Field = usize;

/// The field that holds all of a table's text columns as one text.
pub const WHOLE_TEXT: Field = 0;
