//! `broadhead._native`: the Rust `Database` for Python. The package's Python files give it its public shape.

mod condition;
mod connection;
mod embed;
mod errors;
mod export;
mod frames;
mod from_python;
mod import;
mod load;
mod many;
mod notes;
mod outcome;
mod plain;
mod provider;
mod query;
mod rows;
mod runtime;
mod statement;
mod to_python;

use std::ffi::OsString;

use pyo3::prelude::*;

/// `broadhead serve --memory` counts on it.
#[global_allocator]
static ALLOCATOR: broadhead::cli::CountingAllocator = broadhead::cli::CountingAllocator;

/// Runs the `broadhead` command, and gives its exit status.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<u8> {
    runtime::check_process()?;
    Ok(u8::from(!py.detach(|| broadhead::internal::run_command(arguments))))
}

/// `text` with its control characters spelt out.
#[pyfunction]
fn harmless(text: &str) -> String {
    broadhead::internal::harmless(text)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DATAFUSION_MAJOR", datafusion_ffi::version())?;
    module.add_class::<connection::Connection>()?;
    module.add_class::<rows::Rows>()?;
    module.add_class::<statement::Statement>()?;
    module.add_function(wrap_pyfunction!(condition::read_condition, module)?)?;
    module.add_function(wrap_pyfunction!(harmless, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
