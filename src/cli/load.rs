//! From files to a table: what `index` and `search` share.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use broadhead_engine::Error;
use broadhead_engine::analysis::Analyzer;
use broadhead_engine::schema::{DEFAULT_KEY, TableOptions};
use broadhead_engine::table::{Commit, Snapshot, Table, Writer};

use super::failure::Outcome;
use super::flags::{Memory, Pairs};
use super::progress::Bar;
use super::{paths, terminal, units};
use crate::input::{Input, ReadOptions};

/// Files on their way into a table, as one commit.
pub(super) struct Load<'a> {
    pub table: &'a Path,
    pub files: &'a [PathBuf],
    pub pairs: Pairs,
    pub reading: ReadOptions,
    pub memory: &'a Memory,
    pub bar: Bar,
}

impl Load<'_> {
    pub fn create(mut self, replace: bool) -> Outcome<Commit> {
        paths::check_new_table(self.table)?;
        // A misspelt name should not wait for a pass over the files.
        self.option("analyzer").map(Analyzer::named).transpose()?;
        self.reading.key = Some(self.option("key").unwrap_or(DEFAULT_KEY).to_owned());
        let input = self.survey()?;
        if let (None, Some(key)) = (self.option("key"), input.natural_key()) {
            self.pairs.push(("key".to_owned(), key.to_owned()));
        }
        let options = TableOptions::resolve(&self.pairs, &input.schema())?;
        let writer = Table::create(self.table, input.schema(), options, replace, self.memory.write_options(&self.bar))?;
        self.write(&input, writer)
    }

    pub fn append(mut self) -> Outcome<Commit> {
        let writer = Table::open(self.table)?.writer(self.memory.write_options(&self.bar))?;
        let (options, schema) = (writer.snapshot().options().clone(), writer.snapshot().schema().clone());
        options.confirm(&self.pairs, &schema)?;
        self.reading.key = (!options.generated_key).then_some(options.key);
        self.reading.table = Some(schema);
        self.write(&self.survey()?, writer)
    }

    fn option(&self, name: &str) -> Option<&str> {
        self.pairs.iter().find(|(given, _)| given == name).map(|(_, value)| value.trim())
    }

    fn survey(&self) -> Outcome<Input> {
        let input = Input::open(self.files, self.reading.clone(), &self.bar.reading("surveying", None))?;
        input.notes().iter().for_each(|note| self.bar.note(note));
        Ok(input)
    }

    /// Reads on a thread of its own, so that decoding the next batch overlaps with indexing this one.
    fn write(&self, input: &Input, mut writer: Writer) -> Outcome<Commit> {
        let watcher = self.bar.reading("indexing", Some(input.bytes()));
        thread::scope(|scope| {
            let (sender, batches) = mpsc::sync_channel(2);
            scope.spawn(move || {
                let mut send = |batch| sender.send(Ok(batch)).map_err(|_| Error::Cancelled);
                if let Err(error) = input.read(&input.schema(), &watcher, &mut send) {
                    // Sending fails only if the writer has failed, and its error is the one to report.
                    _ = sender.send(Err(error));
                }
            });
            batches.into_iter().try_for_each(|batch| writer.append(batch?))
        })?;
        self.bar.working("indexing the last rows");
        Ok(writer.commit()?)
    }
}

pub(super) fn note_duplicates(commit: &Commit, snapshot: &Snapshot) {
    if commit.duplicates > 0 {
        let (rows, key) = (units::count(commit.duplicates, "row has", "rows have"), &snapshot.options().key);
        terminal::say(format_args!("note: {rows} a duplicate key: of the rows with one {key}, the last is kept"));
    }
}
