//! Making a table match its files, without reading those that have not changed.
//!
//! The ledger gives each file's stamp and the keys of its rows. The rows of changed and lost files are deleted by
//! those keys, and new and changed files are read. Where several files have a key, the last one's row counts, as in a
//! new table; so an unchanged file is read again if it is the last to have a key that was touched.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use broadhead_engine::table::{Commit, Writer};
use broadhead_engine::{Error, Result};
use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::compute::filter_record_batch;

use super::keys::{self, Recorder};
use super::ledger::{self, Ledger, Recipe, Record};
use super::{Load, options_for};
use crate::bucket::tables;
use crate::input::{FILTER_OPTIONS, Input, Listing, Pairs, ReadOptions, Source, position};

/// What a [sync](crate::Session::sync) did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Synced {
    /// Files that the table did not know.
    pub files_added: u64,
    /// Files whose rows were replaced.
    pub files_changed: u64,
    /// Files that are gone, or no longer among the sources.
    pub files_removed: u64,
    /// Files whose rows stayed.
    pub files_unchanged: u64,
    /// Rows written.
    pub rows_added: u64,
    /// Rows deleted or replaced.
    pub rows_removed: u64,
    /// The judgments made about the files, such as which were left out.
    pub notes: Vec<String>,
}

/// How a listing differs from a ledger.
struct Difference<'a> {
    /// For each file of the listing, its keys if it is unchanged.
    kept: Vec<Option<&'a [u8]>>,
    /// The keys of the files that are changed or lost.
    gone: Vec<&'a [u8]>,
    counts: Synced,
}

impl Load<'_> {
    /// Makes the table match the sources, or those of the last time if none is given. Notes go to the observer.
    pub fn sync(&self, replace: bool) -> Result<Synced> {
        if replace || !tables::find(self.table)? {
            let (listing, recipe) = self.list_as_before(None)?;
            let (input, writer) = self.start_table(&listing, &recipe, replace)?;
            let commit = self.fill(&listing, &input, writer, recipe, usize::MAX)?;
            return Ok(Synced { files_added: listing.entries.len() as u64, ..Synced::default() }.with(&commit));
        }
        let mut writer = self.open_table()?;
        let base = writer.snapshot();
        let stored = base.attachment(ledger::NAME)?;
        let old = stored.as_deref().map(Ledger::parse).transpose()?;
        let (listing, mut recipe) = self.list_as_before(old.as_ref().map(|old| &old.recipe))?;
        let keys_may_repeat = !base.options().generated_key;
        let known = old.as_ref().filter(|old| old.recipe.lists_files);
        let Difference { kept, gone, counts } = Difference::between(known, &listing, &recipe, keys_may_repeat);
        let is_same =
            |old: &Ledger| (&old.recipe.sources, &old.recipe.read_options) == (&recipe.sources, &recipe.read_options);
        if gone.is_empty() && kept.iter().all(Option::is_some) && known.is_some_and(is_same) {
            listing.notes.iter().for_each(|note| self.observer.note(note));
            return Ok(counts);
        }

        let reading = options_for(&base, &recipe.read_options)?.adding_columns(true);
        let input = self.survey(&listing, |file| kept[file].is_none(), reading.clone())?;
        let is_untouched = old.as_ref().is_some_and(|old| old.recipe.own_version == Some(base.version()));
        if let Some(column) = input.outgrown_column().filter(|_| is_untouched) {
            self.observer.note(&format!("the column {column} is new or has a wider type, so the table is made anew"));
            drop(writer);
            return self.remake(&listing, recipe, counts, (base.version(), base.live_rows()));
        }
        if known.is_none() {
            if base.live_rows() > 0 {
                self.observer.note("the table does not know which files its rows came from, so all are replaced");
            }
            writer.truncate()?;
        }
        self.add_columns(&input, &mut writer)?;
        gone.iter().try_for_each(|blocks| keys::delete(blocks, &mut writer))?;
        let mut recorder = Recorder::new(&writer, &input, kept.len(), usize::MAX)?;
        self.pour(&input, &mut writer, |rows| recorder.record(rows))?;
        let fresh = recorder.finish()?.unwrap_or_default();
        let all: Vec<&[u8]> = kept.iter().zip(&fresh).map(|(kept, fresh)| kept.unwrap_or(fresh)).collect();
        if keys_may_repeat && counts.files_unchanged > 0 {
            let last = last_holders(gone.into_iter().chain(fresh.iter().map(Vec::as_slice)), &all)?;
            let files: HashSet<usize> = last.values().flatten().copied().filter(|&file| kept[file].is_some()).collect();
            if !files.is_empty() {
                let watcher = self.observer.reading("surveying", None);
                self.restore(
                    &Input::open(&listing, |file| files.contains(&file), reading, &watcher)?,
                    &last,
                    &mut writer,
                )?;
            }
        }
        recipe.places = self.add_places(known.map(|old| old.recipe.places.clone()).unwrap_or_default(), &input);
        recipe.own_version = is_untouched.then(|| base.version() + 1);
        writer.attach(ledger::NAME, &Ledger::encode(&recipe, listing.entries.iter().zip(all)))?;
        Ok(counts.with(&self.commit(writer)?))
    }

    /// Lists the sources, with the options, the names and the kinds of files that they had before.
    fn list_as_before(&self, before: Option<&Recipe>) -> Result<(Listing, Recipe)> {
        let mut pairs = self.read_options.clone();
        let earlier = before.map_or(&[][..], |before| &before.read_options);
        ledger::inherit(&mut pairs, earlier.iter(), |name| self.paths.is_empty() || !is_filter(name));
        let paths = match before.filter(|before| before.lists_files) {
            _ if !self.paths.is_empty() => self.paths.to_vec(),
            Some(before) => before.sources.iter().map(|source| PathBuf::from(&source.path)).collect(),
            None => return Err(Error::Invalid("the table does not know all of its sources: name them".to_owned())),
        };
        let mut sources = paths.iter().map(|path| Source::find(path)).collect::<Result<Vec<_>>>()?;
        if let Some(pipe) = sources.iter().find(|source| source.is_pipe()) {
            let name = pipe.name.display();
            return Err(Error::Invalid(format!("{name} is a pipe, and a table is kept in step only with files")));
        }
        let mut seen = HashSet::new();
        sources.retain(|source| seen.insert((source.place.clone(), source.glob.clone())));
        if let Some(before) = before {
            adopt(&mut sources, before, chosen(&pairs, is_choice) == chosen(earlier, is_choice));
        }
        let mut listing = Listing::new(sources, &ReadOptions::parse(&pairs)?, &self.observer.reading("listing", None))?;
        // A file may be named by itself and also lie in a folder that is named.
        if listing.sources.len() > 1 {
            let mut files = HashSet::new();
            listing.entries.retain(|entry| files.insert(listing.sources[entry.source].place.join(&entry.relative)));
        }
        let table_options = before.map_or(&self.table_options, |before| &before.table_options).clone();
        let recipe = Recipe::new(&listing, pairs, table_options);
        Ok((listing, recipe))
    }

    /// Replaces a table that had `version` and `rows`, and nothing in it but what its files gave.
    fn remake(&self, listing: &Listing, recipe: Recipe, counts: Synced, (version, rows): (u64, u64)) -> Result<Synced> {
        let (input, writer) = self.start_table(listing, &recipe, true)?;
        if writer.snapshot().version() != version {
            return Err(Error::Busy("another write changed the table during the sync: try again".to_owned()));
        }
        let synced = counts.with(&self.fill(listing, &input, writer, recipe, usize::MAX)?);
        let files_changed = synced.files_changed + synced.files_unchanged;
        Ok(Synced { files_changed, files_unchanged: 0, rows_removed: rows, ..synced })
    }

    /// Adds again those rows of `input` whose file is the `last` to have their key.
    fn restore(&self, input: &Input, last: &LastHolders, writer: &mut Writer) -> Result<()> {
        let key = position(input.schema().fields(), &writer.snapshot().options().key).ok_or_else(ledger::unreadable)?;
        self.pour(input, writer, |rows| {
            let keys = keys::as_text(rows.batch.column(key))?;
            let counts =
                |(row, &file): (usize, &usize)| Some(last.get(keys.value(row).as_bytes()) == Some(&Some(file)));
            Ok(filter_record_batch(&rows.batch, &rows.files.iter().enumerate().map(counts).collect::<BooleanArray>())?)
        })
    }
}

/// For some keys, the last file that has each.
type LastHolders = HashMap<Box<[u8]>, Option<usize>>;

fn last_holders<'a>(touched: impl Iterator<Item = &'a [u8]>, files: &[&[u8]]) -> Result<LastHolders> {
    let mut last = LastHolders::new();
    for blocks in touched {
        keys::for_each_own(blocks, |key| _ = last.insert(key.into(), None))?;
    }
    for (file, blocks) in files.iter().enumerate() {
        keys::for_each_own(blocks, |key| last.get_mut(key).into_iter().for_each(|holder| *holder = Some(file)))?;
    }
    Ok(last)
}

/// Gives sources that the table knows the names that they had, so that the rows' paths do not depend on the working
/// directory; and the kinds of files that they had, if those were `chosen_alike`.
fn adopt(sources: &mut [Source], before: &Recipe, chosen_alike: bool) {
    let known: HashMap<_, _> = before.sources.iter().map(|source| (source.identity(), source)).collect();
    let find = |source: &Source| {
        known.get(&(&*source.place.to_string_lossy(), source.glob.as_deref())).map(|known| (*known).clone())
    };
    let earlier: Vec<_> = sources.iter().map(find).collect();
    // A new source may be spelt here as a known one was elsewhere. Two files must not get one path.
    let new: HashSet<PathBuf> = sources
        .iter()
        .zip(&earlier)
        .filter(|(_, known)| known.is_none())
        .map(|(source, _)| source.plain_name())
        .collect();
    for (source, known) in sources.iter_mut().zip(earlier) {
        let Some(known) = known else { continue };
        let given = std::mem::replace(&mut source.name, known.name.into());
        if new.contains(&source.plain_name()) {
            source.name = given;
        }
        source.selection = known.selection.filter(|_| chosen_alike);
    }
}

fn is_filter(name: &str) -> bool {
    FILTER_OPTIONS.contains(&name)
}

/// Whether an option bears on which of a folder's files are read.
fn is_choice(name: &str) -> bool {
    is_filter(name) || name == "read_as"
}

fn chosen(pairs: &[(String, String)], wanted: impl Fn(&str) -> bool) -> Pairs {
    let mut pairs: Pairs = pairs.iter().filter(|(name, _)| wanted(name)).cloned().collect();
    pairs.sort();
    pairs
}

impl<'a> Difference<'a> {
    fn between(old: Option<&Ledger<'a>>, listing: &Listing, recipe: &Recipe, keys_may_repeat: bool) -> Self {
        let (records, before): (&[Record], _) = old.map_or((&[], recipe), |old| (&old.records, &old.recipe));
        let sources: HashMap<_, _> = before.sources.iter().enumerate().map(|(at, own)| (own.identity(), at)).collect();
        let sources: Vec<_> = recipe.sources.iter().map(|source| sources.get(&source.identity()).copied()).collect();
        let file = |at: usize| records.get(at).map(|record| (record.source, record.relative));
        let numbers = LazyCell::new(|| (0..records.len()).map(|at| (file(at), at)).collect::<HashMap<_, _>>());
        let mut next = 0;
        let shapes_rows = |name: &str| !is_filter(name) && name != "unpack_limit";
        // The order of the sources decides which of two rows with one key counts.
        let reads_alike = chosen(&before.read_options, shapes_rows) == chosen(&recipe.read_options, shapes_rows)
            && (!keys_may_repeat || sources.iter().flatten().is_sorted());
        let (mut stays, mut counts) = (vec![false; records.len()], Synced::default());
        let mut kept = Vec::with_capacity(listing.entries.len());
        for entry in &listing.entries {
            let path = entry.relative.as_os_str().as_encoded_bytes();
            let number = sources[entry.source].and_then(|source| {
                // Files are listed in the order of the last time, so the next record is nearly always the one.
                let wanted = Some((source, path));
                if file(next) == wanted { Some(next) } else { numbers.get(&wanted).copied() }
            });
            next = number.map_or(next, |number| number + 1);
            let same = number.filter(|&number| {
                let (was, is) = (&before.sources[records[number].source], &recipe.sources[entry.source]);
                reads_alike && records[number].stamp == entry.stamp && was.name == is.name
            });
            match (number, same) {
                (None, _) => counts.files_added += 1,
                (_, None) => counts.files_changed += 1,
                (_, Some(number)) => (stays[number], counts.files_unchanged) = (true, counts.files_unchanged + 1),
            }
            kept.push(same.map(|number| records[number].keys));
        }
        let gone: Vec<_> =
            records.iter().zip(stays).filter(|(_, stays)| !stays).map(|(record, _)| record.keys).collect();
        counts.files_removed = gone.len() as u64 - counts.files_changed;
        Self { kept, gone, counts }
    }
}

impl Synced {
    fn with(self, commit: &Commit) -> Self {
        Self { rows_added: commit.inserted, rows_removed: commit.deleted + commit.replaced, ..self }
    }
}
