//! Rows on standard output, printed as they come.

use std::collections::HashMap;
use std::io::{self, IsTerminal, Write};

use clap::ValueEnum;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use serde_json::value::RawValue;

use super::failure::{Failure, Outcome};
use super::grid::Grid;
use super::terminal::{self, harmless};

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Format {
    Table,
    Csv,
    Jsonl,
}

/// Prints one result. Nothing is printed before its first rows or its end, so an early failure leaves no header.
pub(super) enum Printer {
    Table(Grid),
    Csv { header: Option<Vec<String>> },
    Jsonl,
}

impl Printer {
    pub fn new(format: Format, schema: &Schema) -> Self {
        match format {
            Format::Table => Self::Table(Grid::new(schema, terminal::width())),
            Format::Csv => {
                Self::Csv { header: Some(schema.fields().iter().map(|field| field.name().clone()).collect()) }
            }
            Format::Jsonl => Self::Jsonl,
        }
    }

    pub fn print(&mut self, batch: &RecordBatch) -> Outcome {
        emit(&match self {
            Self::Table(grid) => grid.add(cells(batch, "NULL")?).into_bytes(),
            Self::Csv { header } => csv(header.take().into_iter().chain(cells(batch, "")?))?,
            Self::Jsonl => json_lines(batch)?,
        })
    }

    pub fn finish(self) -> Outcome {
        match self {
            Self::Table(grid) => emit(grid.finish().as_bytes()),
            Self::Csv { header } => emit(&csv(header)?),
            Self::Jsonl => Ok(()),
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

/// Each row's values as text. A list or a struct is JSON, which `index` reads back.
fn cells(batch: &RecordBatch, null: &str) -> Outcome<Vec<Vec<String>>> {
    let options = FormatOptions::new().with_null(null);
    let mut rows = vec![Vec::with_capacity(batch.num_columns()); batch.num_rows()];
    for (index, column) in batch.columns().iter().enumerate() {
        let json = if column.data_type().is_nested() { json_values(&batch.project(&[index])?) } else { None };
        let formatter = ArrayFormatter::try_new(column, &options)?;
        for (row, cells) in rows.iter_mut().enumerate() {
            cells.push(match json.as_ref().filter(|_| column.is_valid(row)) {
                Some(values) => values[row].clone(),
                None => formatter.value(row).try_to_string()?,
            });
        }
    }
    Ok(rows)
}

/// The values of a batch's only column, unless its type has no JSON form.
fn json_values(batch: &RecordBatch) -> Option<Vec<String>> {
    let lines = json_lines(batch).ok()?;
    let objects = serde_json::Deserializer::from_slice(&lines).into_iter::<HashMap<String, &RawValue>>();
    objects.map(|object| Some(object.ok()?.into_values().next()?.get().to_owned())).collect()
}

fn json_lines(batch: &RecordBatch) -> Outcome<Vec<u8>> {
    let mut writer = WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
    writer.write(batch)?;
    writer.finish()?;
    Ok(writer.into_inner())
}

fn csv(rows: impl IntoIterator<Item = Vec<String>>) -> Outcome<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row)).map_err(Failure::new)?;
    writer.into_inner().map_err(Failure::new)
}
