//! DataFusion's errors, read for people.

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

/// What went wrong, on one line, without the layers that the error passed through.
pub(crate) fn message(error: &DataFusionError) -> String {
    let text = match error.find_root() {
        DataFusionError::SQL(cause, _) => match cause.as_ref() {
            ParserError::TokenizerError(text) | ParserError::ParserError(text) => format!("bad SQL: {text}"),
            ParserError::RecursionLimitExceeded => "the statement has too many levels of nesting".to_owned(),
        },
        DataFusionError::NotImplemented(what) if !what.contains("support") => format!("not supported: {what}"),
        other => other.message().replace(&format!("'{}.{}.", crate::catalog::CATALOG, crate::catalog::SCHEMA), "'"),
    };
    text.lines().map(str::trim).filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}

/// The first error of type `T` among `error`'s causes.
#[cfg(feature = "server")]
pub(crate) fn cause<T: std::error::Error + 'static>(error: &DataFusionError) -> Option<&T> {
    std::iter::successors(Some(error as &dyn std::error::Error), |&error| error.source())
        .find_map(|error| error.downcast_ref())
}

/// Whether the statement or its data was at fault, and not the machine or a table.
#[cfg(feature = "server")]
pub(crate) fn is_users_mistake(error: &DataFusionError) -> bool {
    use DataFusionError::{ArrowError, Configuration, Execution, External, NotImplemented, Plan, SQL, SchemaError};
    if let Some(engine) = cause::<broadhead_engine::Error>(error) {
        return engine.is_users_mistake() || matches!(engine, broadhead_engine::Error::Arrow(_));
    }
    match error.find_root() {
        SQL(..) | Plan(_) | SchemaError(..) | NotImplemented(_) | Configuration(_) | Execution(_) | ArrowError(..) => {
            true
        }
        External(cause) => cause.is::<super::Refused>(),
        _ => false,
    }
}
