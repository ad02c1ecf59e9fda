//! Rust's errors as the package's exceptions.

use std::any::Any;

use broadhead::internal;
use broadhead_engine::Error as EngineError;
use datafusion::error::DataFusionError;
use pyo3::{PyErr, import_exception};

import_exception!(broadhead._errors, Error);
import_exception!(broadhead._errors, BusyError);
import_exception!(broadhead._errors, DamagedTableError);
import_exception!(broadhead._errors, ForkError);
import_exception!(broadhead._errors, InvalidInputError);
import_exception!(broadhead._errors, StorageError);
import_exception!(broadhead._errors, TableExistsError);
import_exception!(broadhead._errors, TableNotFoundError);

pub fn to_python(error: impl Into<DataFusionError>) -> PyErr {
    let error = error.into();
    // A message may quote a user's data, and Python prints it to a terminal.
    let message = internal::harmless(&internal::message(&error));
    // DataFusion has no kinds of error for these two.
    let about_table = |start: &str, fact: &str| {
        let name_and_fact = message.strip_prefix(start).and_then(|rest| rest.split_once("' "));
        name_and_fact.is_some_and(|(_, rest)| rest.starts_with(fact))
    };
    match internal::engine_error(&error) {
        Some(EngineError::NoTable(_)) => TableNotFoundError::new_err(message),
        Some(EngineError::Busy(_)) => BusyError::new_err(message),
        Some(EngineError::Damaged { .. }) => DamagedTableError::new_err(message),
        Some(EngineError::Io { .. }) => StorageError::new_err(message),
        _ if about_table("table '", "not found") => TableNotFoundError::new_err(message),
        _ if about_table("the table '", "already exists") => TableExistsError::new_err(message),
        _ if internal::is_users_mistake(&error) => InvalidInputError::new_err(message),
        _ if matches!(error.find_root(), DataFusionError::IoError(_)) => StorageError::new_err(message),
        _ => Error::new_err(message),
    }
}

/// PyO3's own exception for a panic is no `Exception`, so it would end a program that handles errors.
pub fn from_panic(panic: Box<dyn Any + Send>) -> PyErr {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    Error::new_err(format!("internal error: {}", internal::harmless(text.unwrap_or("a panic"))))
}
