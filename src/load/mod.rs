//! From files to a table, in one commit: making it, adding to it, or bringing it into step with them.

mod keys;
mod ledger;
mod provider;
mod sync;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use broadhead_engine::analysis::Analyzer;
use broadhead_engine::schema::{Alteration, DEFAULT_KEY, TableOptions};
use broadhead_engine::table::{Commit, Snapshot, WriteOptions, Writer};
use broadhead_engine::{Error, Result};
use datafusion::arrow::array::RecordBatch;

use crate::bucket::tables;
use crate::input::{Input, Listing, Pairs, Places, ReadOptions, Rows, Watcher, position};
use keys::Recorder;
use ledger::{Ledger, Recipe};
#[cfg(all(feature = "cli", feature = "server"))]
pub use provider::Progress;
pub(crate) use provider::SyncCall;
pub use sync::Synced;

/// A new table that was not asked to be kept in step keeps a ledger only if its keys take less than this.
#[cfg(feature = "cli")]
const UNASKED_KEY_BYTES: usize = 4 << 20;

/// Hears how a load is getting on.
pub(crate) trait Observer {
    /// A stage starts that reads `bytes` of files, if that is known.
    fn reading(&self, stage: &'static str, bytes: Option<u64>) -> Watcher;

    /// A stage of unknown length starts.
    fn working(&self, _stage: &'static str) {}

    fn note(&self, note: &str);
}

/// Files on their way into a table.
pub(crate) struct Load<'a> {
    pub table: &'a Path,
    pub paths: &'a [PathBuf],
    pub table_options: Pairs,
    pub read_options: Pairs,
    pub write: WriteOptions,
    pub observer: &'a dyn Observer,
}

#[cfg(feature = "cli")]
impl Load<'_> {
    /// Makes the table. `for_keeps` says that it may be synced later.
    pub fn create(&self, replace: bool, for_keeps: bool) -> Result<Commit> {
        let listing = self.list(&self.read_options)?;
        let recipe = Recipe::new(&listing, self.read_options.clone(), self.table_options.clone());
        let (input, writer) = self.start_table(&listing, &recipe, replace)?;
        let is_tracked = for_keeps && !listing.sources.iter().any(|source| source.is_pipe());
        self.fill(&listing, &input, writer, recipe, if is_tracked { UNASKED_KEY_BYTES } else { 0 })
    }

    /// Adds the files' rows to the table.
    pub fn append(&self, add_columns: bool) -> Result<Commit> {
        let mut writer = self.open_table()?;
        let base = writer.snapshot();
        let stored = base.attachment(ledger::NAME)?;
        let recipe = stored.as_deref().map(Ledger::parse).transpose()?.map(|ledger| ledger.recipe);
        let mut pairs = self.read_options.clone();
        ledger::inherit(&mut pairs, recipe.iter().flat_map(|recipe| &recipe.read_options), |name| name == "chunk");
        let listing = self.list(&pairs)?;
        let input = self.survey(&listing, |_| true, options_for(&base, &pairs)?.adding_columns(add_columns))?;
        self.add_columns(&input, &mut writer)?;
        keys::delete_rows_of_paths(&input, &mut writer)?;
        self.pour(&input, &mut writer, |rows| Ok(rows.batch))?;
        // These rows belong to no file that the ledger lists, so the next sync must start afresh.
        if let Some(recipe) = recipe {
            let places = self.add_places(recipe.places.clone(), &input);
            if recipe.lists_files || places != recipe.places {
                let recipe = Recipe { lists_files: false, places, ..recipe };
                writer.attach_regardless(ledger::NAME, &Ledger::encode(&recipe, [].into_iter()))?;
            }
        }
        self.commit(writer)
    }

    fn list(&self, pairs: &Pairs) -> Result<Listing> {
        Listing::of_paths(self.paths, &ReadOptions::parse(pairs)?, &self.observer.reading("listing", None))
    }
}

impl Load<'_> {
    fn open_table(&self) -> Result<Writer> {
        let writer = tables::open(self.table)?.writer(self.write.clone())?;
        let base = writer.snapshot();
        base.options().confirm(&self.table_options, base.schema())?;
        Ok(writer)
    }

    /// Surveys all the files, and starts a table of their columns.
    fn start_table(&self, listing: &Listing, recipe: &Recipe, replace: bool) -> Result<(Input, Writer)> {
        let mut pairs = recipe.table_options.clone();
        // A misspelt name should not wait for a pass over the files.
        option(&pairs, "analyzer").map(Analyzer::named).transpose()?;
        let key = Some(option(&pairs, "key").unwrap_or(DEFAULT_KEY).to_owned());
        let reading = ReadOptions::parse(&recipe.read_options)?.for_table(key, None);
        let input = self.survey(listing, |_| true, reading)?;
        for &(name, value) in input.natural_options() {
            if option(&pairs, name).is_none() {
                pairs.push((name.to_owned(), value.to_owned()));
            }
        }
        let options = TableOptions::resolve(&pairs, &input.schema())?;
        let writer = tables::create(self.table, input.schema(), options, replace, self.write.clone())?;
        Ok((input, writer))
    }

    /// Writes all the rows of a new table, with a ledger of them unless their keys take more than `key_bytes`.
    fn fill(
        &self,
        listing: &Listing,
        input: &Input,
        mut writer: Writer,
        mut recipe: Recipe,
        key_bytes: usize,
    ) -> Result<Commit> {
        let mut recorder = Recorder::new(&writer, input, listing.entries.len(), key_bytes)?;
        self.pour(input, &mut writer, |rows| recorder.record(rows))?;
        let keys = recorder.finish()?;
        (recipe.lists_files, recipe.own_version) = (keys.is_some(), Some(writer.snapshot().version() + 1));
        recipe.places = input.places().clone();
        if key_bytes > 0 {
            let files = listing.entries.iter().zip(keys.iter().flatten().map(Vec::as_slice));
            writer.attach(ledger::NAME, &Ledger::encode(&recipe, files))?;
        }
        self.commit(writer)
    }

    fn survey(&self, listing: &Listing, wanted: impl Fn(usize) -> bool, options: ReadOptions) -> Result<Input> {
        // A write to a file after it has been read must give it another stamp.
        let stamps = listing.entries.iter().enumerate().filter(|&(number, _)| wanted(number));
        thread::sleep(stamps.map(|(_, entry)| entry.stamp.unsettled_for()).max().unwrap_or_default());
        let input = Input::open(listing, wanted, options, &self.observer.reading("surveying", None))?;
        input.notes().iter().for_each(|note| self.observer.note(note));
        Ok(input)
    }

    /// Adds the spellings of `input`'s decimals to the `known` ones, with a note if only together they look like versions.
    fn add_places(&self, mut known: BTreeMap<String, Places>, input: &Input) -> BTreeMap<String, Places> {
        for (name, &new) in input.places() {
            let old = known.entry(name.clone()).or_default();
            if old.with(new).are_ragged() && !old.are_ragged() && !new.are_ragged() {
                self.observer.note(&format!(
                    "the column {name} holds numbers, with a last zero in some files and without it in others: \
                     such values as 3.10 and 3.1 are one"
                ));
            }
            *old = old.with(new);
        }
        known
    }

    fn add_columns(&self, input: &Input, writer: &mut Writer) -> Result<()> {
        let (base, schema) = (writer.snapshot(), input.schema());
        let new: Vec<_> =
            schema.fields().iter().filter(|field| position(base.schema().fields(), field.name()).is_none()).collect();
        if !new.is_empty() {
            let names = new.iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ");
            self.observer.note(&format!("adding columns to the table, but not to its searched text: {names}"));
            writer.alter(&new.iter().map(|&field| Alteration::AddColumn(field.clone())).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Appends what `pass` makes of each batch. Reads on a thread of its own, so that decoding the next batch overlaps
    /// with indexing this one.
    fn pour(
        &self,
        input: &Input,
        writer: &mut Writer,
        mut pass: impl FnMut(Rows) -> Result<RecordBatch>,
    ) -> Result<()> {
        let watcher = self.observer.reading("indexing", Some(input.bytes()));
        let notes = thread::scope(|scope| {
            let (sender, batches) = mpsc::sync_channel(2);
            let reader = scope.spawn(move || {
                input.read(&input.schema(), &watcher, &mut |rows| sender.send(rows).map_err(|_| Error::Cancelled))
            });
            batches.into_iter().try_for_each(|rows| writer.append(pass(rows)?))?;
            reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        notes.iter().for_each(|note| self.observer.note(note));
        Ok(())
    }

    fn commit(&self, writer: Writer) -> Result<Commit> {
        self.observer.working("indexing the last rows");
        let key = writer.snapshot().options().key.clone();
        crate::job::begin_commit().map_err(broadhead_udfs::into_engine)?;
        let commit = writer.commit()?;
        if commit.duplicates > 0 {
            let rows = if commit.duplicates == 1 { "row has" } else { "rows have" };
            let count = commit.duplicates;
            self.observer
                .note(&format!("{count} {rows} a duplicate key: of the rows with one {key}, the last is kept"));
        }
        if let Some(cause) = &commit.merge_failure {
            self.observer.note(&format!("the rows are committed, but merging small segments failed: {cause}"));
        }
        Ok(commit)
    }
}

/// How to read files whose rows will join `table`.
fn options_for(table: &Snapshot, pairs: &Pairs) -> Result<ReadOptions> {
    let key = Some(table.options().key.clone()).filter(|_| !table.options().generated_key);
    Ok(ReadOptions::parse(pairs)?.for_table(key, Some(table.schema().clone())))
}

fn option<'a>(pairs: &'a Pairs, name: &str) -> Option<&'a str> {
    pairs.iter().find(|(given, _)| given == name).map(|(_, value)| value.trim())
}
