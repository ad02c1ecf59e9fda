//! `broadhead index` and `broadhead compact`: the commands that write a table.

use std::path::{Path, PathBuf};
use std::time::Instant;

use broadhead_engine::table::{Commit, Snapshot};
use clap::Args;
use indicatif::{HumanBytes, HumanCount};

use super::failure::Outcome;
use super::flags::{LayoutFlags, Memory, ReadFlags, TableFlags};

use super::progress::Bar;
use super::{paths, terminal, units};
use crate::bucket::tables;
use crate::load::{Load, Synced};

const EXAMPLES: &str = "\
Examples:
  broadhead index db/articles articles.csv --text 'title^2,body' --key id
  broadhead index db/articles more/*.jsonl.gz        add rows; one with a known key replaces the old
  broadhead index db/notes ~/notes --sync --chunk 200   passages of each note; run it again to catch up
  broadhead index db/code ~/project --sync --include '*.rs' --include '*.md'
  broadhead index db/dump dump.jsonl.zst --memory 256MB";

/// Make a table from files, add their rows to one, or keep one in step with them
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Index {
    /// The table's folder, such as db/articles
    table: PathBuf,
    /// Files of data, documents, source code or logs, compressed or not; folders; globs; or - for standard input
    #[arg(required_unless_present = "sync", value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Make the table match the sources, reading only new and changed files [default sources: those of the last time]
    #[arg(long)]
    sync: bool,
    /// Add the columns that the files have and the table lacks
    #[arg(long)]
    add_columns: bool,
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
        let (bar, is_new) = (Bar::new(), self.replace || !tables::find(&self.table)?);
        if is_new {
            paths::check_new_table(&self.table)?;
        }
        let load = Load {
            table: &self.table,
            paths: &self.sources,
            table_options: [self.scoring.pairs(), self.layout.pairs()].concat(),
            read_options: self.reading.pairs(),
            write: self.memory.write_options(&bar),
            observer: &bar,
        };
        let took = || units::duration(start.elapsed());
        let done = match (self.sync, is_new) {
            (true, _) => synced(&load.sync(self.replace)?, &took()),
            (false, true) => indexed(&load.create(self.replace, true)?, &took()),
            (false, false) => indexed(&load.append(self.add_columns)?, &took()),
        };
        drop(bar);
        let snapshot = tables::open(&self.table)?.snapshot()?;
        if snapshot.options().text.is_empty() {
            terminal::say("note: the table has no column of text, so no search will find anything in it");
        }
        terminal::say(format_args!("{done}. {}", describe(&self.table, &snapshot)));
        Ok(())
    }
}

fn indexed(commit: &Commit, time: &str) -> String {
    let replacing = match commit.replaced + commit.deleted {
        0 => String::new(),
        replaced => format!(", replacing {}", units::rows(replaced)),
    };
    format!("Indexed {} in {time}{replacing}", units::rows(commit.inserted))
}

fn synced(synced: &Synced, time: &str) -> String {
    let new = units::count(synced.files_added, "new file", "new files");
    let [changed, removed, unchanged, rows_removed] =
        [synced.files_changed, synced.files_removed, synced.files_unchanged, synced.rows_removed].map(HumanCount);
    let files = format!("{new}, {changed} changed, {removed} removed and {unchanged} unchanged");
    format!("Synced {files} in {time}: {} added and {rows_removed} removed", units::rows(synced.rows_added))
}

fn describe(table: &Path, snapshot: &Snapshot) -> String {
    let (rows, bytes) = (units::rows(snapshot.live_rows()), HumanBytes(snapshot.bytes()));
    format!("{} holds {rows} in {bytes}.", table.display())
}

impl Compact {
    pub fn run(self) -> Outcome {
        let start = Instant::now();
        paths::check_table(&self.table)?;
        let table = tables::open(&self.table)?;
        let bar = Bar::new();
        table.compact(self.memory.write_options(&bar))?;
        drop(bar);
        let time = units::duration(start.elapsed());
        terminal::say(format_args!("Compacted in {time}. {}", describe(&self.table, &*table.snapshot()?)));
        Ok(())
    }
}
