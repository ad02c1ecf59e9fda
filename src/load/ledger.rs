//! What a table remembers of the files that its rows came from. It is committed with the rows.
//!
//! The bytes are a line of JSON, the [`Recipe`], and then a record for each file, in the order read: its source's
//! number and the lengths of its path and of its keys, its stamp, and that path and those keys. Each number takes
//! eight bytes, least significant first.

use std::collections::BTreeMap;
use std::path::Path;

use broadhead_engine::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::input::{Entry, Listing, Pairs, Places, Selection, Source, Stamp};

/// The name under which a table keeps its ledger.
pub(super) const NAME: &str = "files";

/// How the table was made from its files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Recipe {
    pub sources: Vec<KnownSource>,
    pub read_options: Pairs,
    /// As they were given, without the defaults.
    pub table_options: Pairs,
    /// Whether the records account for every row that came from a file.
    pub lists_files: bool,
    /// The version of the table that was committed with this, if nothing but loads of these files ever changed it.
    pub own_version: Option<u64>,
    /// How each column's decimals were spelt, which the stored numbers do not tell.
    pub places: BTreeMap<String, Places>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct KnownSource {
    /// What the rows' paths start with.
    pub name: String,
    /// As the user gave it, made absolute.
    pub path: String,
    /// Without links, and so the same however it is spelt.
    place: String,
    glob: Option<String>,
    pub selection: Option<Selection>,
}

impl Recipe {
    pub fn new(listing: &Listing, read_options: Pairs, table_options: Pairs) -> Self {
        let text = |path: &Path| path.to_string_lossy().into_owned();
        let known = |source: &Source| KnownSource {
            name: text(&source.name),
            path: text(&source.absolute),
            place: text(&source.place),
            glob: source.glob.clone(),
            selection: source.selection,
        };
        let sources = listing.sources.iter().map(known).collect();
        Self { sources, read_options, table_options, lists_files: true, own_version: None, places: BTreeMap::new() }
    }
}

impl KnownSource {
    /// What makes two sources the same.
    pub fn identity(&self) -> (&str, Option<&str>) {
        (&self.place, self.glob.as_deref())
    }
}

/// A file as it was when it was read.
pub(super) struct Record<'a> {
    pub source: usize,
    pub relative: &'a [u8],
    pub stamp: Stamp,
    /// The keys of its rows, as a [`Recorder`](super::keys::Recorder) wrote them.
    pub keys: &'a [u8],
}

pub(super) struct Ledger<'a> {
    pub recipe: Recipe,
    pub records: Vec<Record<'a>>,
}

impl<'a> Ledger<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        Self::try_parse(bytes).ok_or_else(unreadable)
    }

    fn try_parse(mut bytes: &'a [u8]) -> Option<Self> {
        let line = bytes.split_off(..=bytes.iter().position(|&byte| byte == b'\n')?)?;
        let (recipe, mut records): (Recipe, _) = (serde_json::from_slice(line).ok()?, Vec::new());
        while !bytes.is_empty() {
            let (numbers, _) = bytes.split_off(..7 * 8)?.as_chunks();
            let [source, path, keys, size, modified, changed, inode] =
                std::array::from_fn(|at| u64::from_le_bytes(numbers[at]));
            records.push(Record {
                source: Some(source as usize).filter(|&source| source < recipe.sources.len())?,
                relative: bytes.split_off(..path as usize)?,
                stamp: Stamp { bytes: size, modified, changed, inode },
                keys: bytes.split_off(..keys as usize)?,
            });
        }
        Some(Self { recipe, records })
    }

    pub fn encode<'b>(recipe: &Recipe, files: impl Iterator<Item = (&'b Entry, &'b [u8])>) -> Vec<u8> {
        let mut bytes = serde_json::to_vec(recipe).expect("a recipe holds only strings, numbers and lists");
        bytes.push(b'\n');
        for (Entry { source, relative, stamp }, keys) in files {
            let path = relative.as_os_str().as_encoded_bytes();
            let lengths = [*source, path.len(), keys.len()].map(|number| number as u64);
            for number in lengths.into_iter().chain([stamp.bytes, stamp.modified, stamp.changed, stamp.inode]) {
                bytes.extend_from_slice(&number.to_le_bytes());
            }
            bytes.extend_from_slice(path);
            bytes.extend_from_slice(keys);
        }
        bytes
    }
}

pub(super) fn unreadable() -> Error {
    Error::Invalid("this release cannot read the table's record of its files: make it anew with --replace".to_owned())
}

/// Adds to `pairs` those `earlier` options that are `lasting` and not given anew.
pub(super) fn inherit<'a>(
    pairs: &mut Pairs,
    earlier: impl Iterator<Item = &'a (String, String)>,
    lasting: impl Fn(&str) -> bool,
) {
    let is_given = |name: &String| pairs.iter().any(|(given, _)| given == name);
    let inherited: Vec<_> = earlier.filter(|(name, _)| lasting(name) && !is_given(name)).cloned().collect();
    pairs.extend(inherited);
}
