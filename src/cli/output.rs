//! Rows on standard output, printed as they come.

use std::io::{self, IsTerminal, Write};

use super::failure::Outcome;
use super::grid::Grid;
use super::terminal::{self, harmless};
use super::vertical::Vertical;
use crate::output::{cells, json_lines, write_record};
use clap::ValueEnum;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Format {
    Table,
    Vertical,
    Csv,
    Jsonl,
}

/// Prints one result. Nothing is printed before its first rows or its end, so an early failure leaves no header.
pub(super) enum Printer {
    Table(Grid),
    Vertical(Vertical),
    Csv { header: Option<Vec<String>> },
    Jsonl,
}

impl Printer {
    pub fn new(format: Format, schema: &Schema) -> Self {
        match format {
            Format::Table => Self::Table(Grid::new(schema, terminal::width())),
            Format::Vertical => {
                Self::Vertical(Vertical::new(schema.fields().iter().map(|field| field.name()), terminal::width()))
            }
            Format::Csv => {
                Self::Csv { header: Some(schema.fields().iter().map(|field| field.name().clone()).collect()) }
            }
            Format::Jsonl => Self::Jsonl,
        }
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Outcome {
        emit(&match self {
            Self::Table(grid) => grid.add(cells(batch, "NULL")?).into_bytes(),
            Self::Vertical(vertical) => vertical.lines(&cells(batch, "NULL")?).into_bytes(),
            Self::Csv { header } => csv(header.take().into_iter().chain(cells(batch, "")?)),
            Self::Jsonl => json_lines(batch)?,
        })
    }

    pub fn finish(self) -> Outcome {
        match self {
            Self::Table(grid) => emit(grid.finish().as_bytes()),
            Self::Csv { header } => emit(&csv(header)),
            Self::Vertical(_) | Self::Jsonl => Ok(()),
        }
    }
}

/// A file or a pipe gets the data as it is, and a terminal gets no control characters.
fn emit(bytes: &[u8]) -> Outcome {
    let mut out = io::stdout().lock();
    if out.is_terminal() {
        out.write_all(harmless(&String::from_utf8_lossy(bytes)).as_bytes())?;
    } else {
        out.write_all(bytes)?;
    }
    Ok(out.flush()?)
}

fn csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    rows.into_iter().for_each(|row| write_record(&mut bytes, &row, b','));
    bytes
}
