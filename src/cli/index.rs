//! `broadhead index` and `broadhead compact`: the commands that write a table.

use std::path::{Path, PathBuf};
use std::time::Instant;

use broadhead_engine::table::{Commit, Snapshot, Table};
use clap::Args;
use indicatif::HumanBytes;

use super::failure::Outcome;
use super::flags::{LayoutFlags, Memory, ReadFlags, TableFlags};
use super::load::{Load, note_duplicates};
use super::progress::Bar;
use super::{terminal, units};

const EXAMPLES: &str = "\
Examples:
  broadhead index db/articles articles.csv --text 'title^2,body' --key id
  broadhead index db/articles more/*.jsonl.gz        add rows; one with a known key replaces the old
  broadhead index db/notes ~/notes --replace         a row for each text or Markdown file
  zstdcat dump.jsonl.zst | broadhead index db/dump - --memory 256MB";

/// Make a table from files, or add their rows to one
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Index {
    /// The table's folder, such as db/articles
    table: PathBuf,
    /// Parquet, CSV, TSV, JSON, JSON Lines or Arrow files (gzipped or not), folders, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Make the table anew; the old one stays until the new one is whole
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    memory: Memory,
    #[command(flatten)]
    scoring: TableFlags,
    #[command(flatten)]
    layout: LayoutFlags,
    #[command(flatten)]
    reading: ReadFlags,
}

/// Merge a table into one segment without its deleted rows, for the fastest searches
#[derive(Args)]
#[command(after_help = "Example:\n  broadhead compact db/articles")]
pub(super) struct Compact {
    /// The table's folder
    table: PathBuf,
    #[command(flatten)]
    memory: Memory,
}

impl Index {
    pub fn run(self) -> Outcome {
        let start = Instant::now();
        let load = Load {
            table: &self.table,
            files: &self.files,
            pairs: [self.scoring.pairs(), self.layout.pairs()].concat(),
            reading: self.reading.options(),
            memory: &self.memory,
            bar: Bar::new(),
        };
        let commit =
            if Table::exists(&self.table) && !self.replace { load.append()? } else { load.create(self.replace)? };
        report(&self.table, &commit, start)
    }
}

fn report(table: &Path, commit: &Commit, start: Instant) -> Outcome {
    let snapshot = Table::open(table)?.snapshot()?;
    note_duplicates(commit, &snapshot);
    if let Some(cause) = &commit.merge_failure {
        terminal::say(format_args!("note: the rows are committed, but merging small segments failed: {cause}"));
    }
    if snapshot.options().text.is_empty() {
        terminal::say("note: the table has no column of text, so no search will find anything in it");
    }
    let replacing = match commit.replaced {
        0 => String::new(),
        replaced => format!(", replacing {}", units::rows(replaced)),
    };
    let (added, time) = (units::rows(commit.inserted), units::duration(start.elapsed()));
    terminal::say(format_args!("Indexed {added} in {time}{replacing}. {}", describe(table, &snapshot)));
    Ok(())
}

fn describe(table: &Path, snapshot: &Snapshot) -> String {
    let (rows, bytes) = (units::rows(snapshot.live_rows()), HumanBytes(snapshot.bytes()));
    format!("{} holds {rows} in {bytes}.", table.display())
}

impl Compact {
    pub fn run(self) -> Outcome {
        let start = Instant::now();
        super::paths::check_table(&self.table)?;
        let table = Table::open(&self.table)?;
        let bar = Bar::new();
        table.compact(self.memory.write_options(&bar))?;
        drop(bar);
        let time = units::duration(start.elapsed());
        terminal::say(format_args!("Compacted in {time}. {}", describe(&self.table, &*table.snapshot()?)));
        Ok(())
    }
}
