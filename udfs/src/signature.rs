//! The arguments that a function accepts.

use datafusion::arrow::datatypes::DataType;

/// An argument that a function accepts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: &'static str,
    pub(crate) kind: ArgumentType,
    pub(crate) required: bool,
    pub(crate) positional: bool,
}

impl Parameter {
    /// Must be given, by position or by name.
    pub const fn required(name: &'static str, kind: ArgumentType) -> Self {
        Self { name, kind, required: true, positional: true }
    }

    /// May be given, by position or by name.
    pub const fn optional(name: &'static str, kind: ArgumentType) -> Self {
        Self { name, kind, required: false, positional: true }
    }

    /// May be given by name.
    pub const fn named(name: &'static str, kind: ArgumentType) -> Self {
        Self { name, kind, required: false, positional: false }
    }
}

/// What an argument holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ArgumentType {
    /// A string.
    Text,
    /// A whole number.
    Integer,
    /// True or false.
    Boolean,
    /// Any number.
    Number,
    /// A list of numbers.
    Numbers,
    /// A condition on the table's columns, or the text of one.
    Condition,
    /// A value of the table's key.
    Key,
    /// One of several of these.
    Any,
}

impl ArgumentType {
    /// The type of a parameter such as `$1` in this place.
    pub(crate) fn data_type(self) -> Option<DataType> {
        match self {
            Self::Text | Self::Condition => Some(DataType::Utf8),
            Self::Integer => Some(DataType::Int64),
            Self::Boolean => Some(DataType::Boolean),
            Self::Number => Some(DataType::Float64),
            Self::Numbers => Some(DataType::new_list(DataType::Float64, true)),
            Self::Key | Self::Any => None,
        }
    }
}
