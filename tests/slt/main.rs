//! Runs each `tests/slt/*.slt` file in a new database. Arguments choose files by a part of their name.
//!
//! `cargo test --test slt -- writes` runs `writes.slt`, and with `--complete` it writes the actual results into the
//! file. In a file, `__DATABASE__` stands for the database's folder, and `__SCRATCH__` for an empty folder beside it.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use async_trait::async_trait;
use broadhead::datafusion::arrow::array::{Array, AsArray, RecordBatch};
use broadhead::datafusion::arrow::compute::cast;
use broadhead::datafusion::arrow::datatypes::{DataType, Float64Type};
use broadhead::datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use broadhead::datafusion::error::{DataFusionError, Result};
use broadhead::{Database, Session};
use sqllogictest::{
    AsyncDB, DBOutput, DefaultColumnType, Runner, default_column_validator, default_normalizer, default_validator,
};

struct Connection {
    session: Session,
    root: PathBuf,
}

#[async_trait]
impl AsyncDB for Connection {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let place = |name: &str| self.root.join(name).display().to_string();
        let sql = sql.replace("__DATABASE__", &place("database")).replace("__SCRATCH__", &place("scratch"));
        let frame = self.session.sql(&sql).await?;
        let types: Vec<_> = frame.schema().fields().iter().map(|field| column_type(field.data_type())).collect();
        let batches = frame.collect().await?;
        if types.is_empty() {
            return Ok(DBOutput::StatementComplete(0));
        }
        let rows = batches.iter().map(rows).collect::<Result<Vec<_>>>()?.concat();
        Ok(DBOutput::Rows { types, rows: rows.into_iter().flat_map(split_lines).collect() })
    }

    async fn shutdown(&mut self) {}
}

fn column_type(data_type: &DataType) -> DefaultColumnType {
    match data_type {
        integer if integer.is_integer() => DefaultColumnType::Integer,
        float if float.is_floating() => DefaultColumnType::FloatingPoint,
        _ => DefaultColumnType::Text,
    }
}

fn rows(batch: &RecordBatch) -> Result<Vec<Vec<String>>> {
    (0..batch.num_rows()).map(|row| batch.columns().iter().map(|column| cell(column, row)).collect()).collect()
}

/// Floats have three decimals, NULL is `NULL`, and an empty string is `(empty)`.
fn cell(column: &dyn Array, row: usize) -> Result<String> {
    if column.data_type().is_floating() && column.is_valid(row) {
        let number = cast(&column.slice(row, 1), &DataType::Float64)?;
        return Ok(format!("{:.3}", number.as_primitive::<Float64Type>().value(0)));
    }
    let text = ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL"))?.value(row).to_string();
    Ok(if text.is_empty() { "(empty)".to_owned() } else { text })
}

/// A plan is shown a line to a row, under the plan's kind.
fn split_lines(row: Vec<String>) -> Vec<Vec<String>> {
    match row.as_slice() {
        [kind, plan] if kind.ends_with("_plan") => {
            std::iter::once(kind.as_str()).chain(plan.lines()).map(|line| vec![line.to_owned()]).collect()
        }
        _ => vec![row],
    }
}

async fn run_file(file: &Path, complete: bool) -> Result<(), String> {
    let root = tempfile::tempdir().map_err(|error| error.to_string())?;
    std::fs::create_dir(root.path().join("scratch")).map_err(|error| error.to_string())?;
    // Each `connection NAME` of a file opens the folder anew, as another process would.
    let mut runner = Runner::new(|| async {
        let session = Database::open(root.path().join("database"))?.session();
        session.sql("SET datafusion.execution.target_partitions = 4").await?;
        Ok(Connection { session, root: root.path().to_owned() })
    });
    if complete {
        let updated =
            runner.update_test_file(file, " ", default_validator, default_normalizer, default_column_validator);
        return updated.await.map_err(|error| error.to_string());
    }
    let mut failures = Vec::new();
    for record in sqllogictest::parse_file(file).map_err(|error| error.to_string())? {
        failures.extend(runner.run_async(record).await.err().map(|failure| failure.display(false).to_string()));
    }
    if failures.is_empty() { Ok(()) } else { Err(failures[..failures.len().min(8)].join("\n")) }
}

#[tokio::main]
async fn main() -> std::io::Result<ExitCode> {
    let (flags, filters): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|argument| argument.starts_with('-'));
    let mut files: Vec<PathBuf> = std::fs::read_dir("tests/slt")?.flatten().map(|entry| entry.path()).collect();
    files.retain(|file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        name.ends_with(".slt") && (filters.is_empty() || filters.iter().any(|part| name.contains(part)))
    });
    files.sort();
    let mut status = ExitCode::SUCCESS;
    for file in files {
        match run_file(&file, flags.iter().any(|flag| flag == "--complete")).await {
            Ok(()) => println!("{} ... ok", file.display()),
            Err(failures) => {
                println!("{} ... FAILED\n{failures}", file.display());
                status = ExitCode::FAILURE;
            }
        }
    }
    Ok(status)
}
