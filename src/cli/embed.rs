//! The command line, and its layout of rows, inside another program.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use datafusion::arrow::datatypes::Schema;

use super::grid::Grid;

/// Runs the `broadhead` command with `arguments`, which leave out its name. Tells whether it succeeded.
pub fn run_command(arguments: Vec<OsString>) -> bool {
    let code = super::run(std::iter::once("broadhead".into()).chain(arguments));
    // The host's exit knows nothing of Rust's buffer.
    _ = io::stdout().flush();
    code == ExitCode::SUCCESS
}

/// Rows of text as the shell's aligned columns, within `width`, with control characters spelt out.
pub fn grid(schema: &Schema, rows: Vec<Vec<String>>, width: usize) -> String {
    let mut grid = Grid::new(schema, Some(width));
    grid.add(rows) + &grid.finish()
}

/// `text` with its control characters spelt out.
pub fn harmless(text: &str) -> String {
    super::terminal::harmless(text).into_owned()
}
