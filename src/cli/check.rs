//! `broadhead check`: whether a table is whole, and what it is made of.

use std::io::{self, Write};
use std::path::PathBuf;

use broadhead_engine::table::Snapshot;
use clap::Args;
use indicatif::{HumanBytes, HumanCount};

use super::failure::{Failure, Outcome};
use super::terminal::{self, harmless, padding};
use super::{paths, units};
use crate::bucket::tables;

/// Verify every checksum, statistic and bound of a table, and state the size of each part
#[derive(Args)]
#[command(after_help = "Example:\n  broadhead check db/articles")]
pub(super) struct Check {
    /// The table's folder
    table: PathBuf,
}

impl Check {
    pub fn run(self) -> Outcome {
        paths::check_table(&self.table)?;
        let report = tables::check(&self.table)?;
        let table = self.table.display();
        if !report.problems.is_empty() {
            report.problems.iter().for_each(terminal::say);
            let problems = units::count(report.problems.len() as u64, "problem", "problems");
            return Err(Failure::new(format_args!(
                "found {problems} in {table}: restore it from a copy, or index its source again with --replace"
            )));
        }
        let snapshot = tables::open(&self.table)?.snapshot()?;
        let (rows, bytes) = (units::rows(report.rows), HumanBytes(report.bytes));
        let segments = units::count(snapshot.segments().len() as u64, "segment", "segments");
        let text =
            format!("{table} is sound: {rows} in {segments}, {bytes}\n\n{}\n{}", options(&snapshot), sizes(&snapshot)?);
        Ok(io::stdout().write_all(harmless(&text).as_bytes())?)
    }
}

fn options(snapshot: &Snapshot) -> String {
    snapshot.options().pairs().iter().map(|(name, value)| format!("{name:<12} {value}\n")).collect()
}

fn sizes(snapshot: &Snapshot) -> Outcome<String> {
    let parts = snapshot.sizes()?;
    let width = parts.iter().map(|(part, _)| part.len()).max().unwrap_or(0);
    let line = |(part, bytes): &(String, u64)| {
        let share = 100.0 * *bytes as f64 / snapshot.bytes().max(1) as f64;
        format!("{part}{} {:>15} bytes {share:>5.1}%\n", padding(part, width), HumanCount(*bytes).to_string())
    };
    Ok(parts.iter().map(line).collect())
}
