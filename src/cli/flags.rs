//! The flags that say how files become a table.

use broadhead_engine::table::WriteOptions;
use clap::{Args, ValueHint};

use super::progress::Bar;
use super::units;
use crate::input::{Pairs, ReadOptions};

#[derive(Args, Default)]
pub(super) struct Memory {
    /// The memory to build in, such as 256MB [default: 1GB]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    memory: Option<usize>,
}

/// The table options that decide what a search finds. The engine parses them, as it does for SQL.
#[derive(Args)]
#[command(next_help_heading = "Table options")]
pub(super) struct TableFlags {
    /// The columns to search, such as title^2,body,meta.summary; ^2 counts words twice [default: all text but the key]
    #[arg(long, value_name = "COLUMNS", value_hint = ValueHint::Other)]
    text: Option<String>,
    /// The column that identifies a row [default: _id, generated if the files have none]
    #[arg(long, value_name = "COLUMN", value_hint = ValueHint::Other)]
    key: Option<String>,
    /// A language to stem, such as french; standard to fold case and accents only; or whitespace [default: english]
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    analyzer: Option<String>,
    /// Words that count only in phrases, such as 'the,of,acme' [default: the analyzer's]
    #[arg(long, value_name = "WORDS", value_hint = ValueHint::Other)]
    stop_words: Option<String>,
    /// Other names to search for too, such as 'tv, television; nyc => new york'
    #[arg(long, value_name = "RULES", value_hint = ValueHint::Other)]
    synonyms: Option<String>,
    /// Also find words inside longer ones, as German and Dutch need [default: false]
    #[arg(long, value_name = "true|false", value_hint = ValueHint::Other)]
    decompound: Option<String>,
    /// BM25's saturation of repeated words [default: 1.2]
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    k1: Option<String>,
    /// BM25's weight of a row's length, from 0 to 1 [default: 0.75]
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    b: Option<String>,
}

/// The table options that decide how the index is laid out.
#[derive(Args)]
#[command(next_help_heading = "Table options")]
pub(super) struct LayoutFlags {
    /// Keep the positions of words, for phrases [default: true]
    #[arg(long, value_name = "true|false", value_hint = ValueHint::Other)]
    positions: Option<String>,
    /// Also keep long lists in order of score, for sparta_topk [default: true]
    #[arg(long, value_name = "true|false", value_hint = ValueHint::Other)]
    score_order: Option<String>,
    /// Group the rows into this many shards by topic
    #[arg(long, value_name = "N")]
    shards: Option<String>,
    /// Group the rows into a shard for each value of a column
    #[arg(long, value_name = "COLUMN", value_hint = ValueHint::Other)]
    shard_by: Option<String>,
}

/// The reader parses these, as it does for SQL.
#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(super) struct ReadFlags {
    /// In a folder, read only the files that match, such as '*.rs' or 'docs/**'; may be repeated
    #[arg(long, value_name = "GLOB", value_hint = ValueHint::Other)]
    include: Vec<String>,
    /// In a folder, leave out the files and folders that match; may be repeated
    #[arg(long, value_name = "GLOB", value_hint = ValueHint::Other)]
    exclude: Vec<String>,
    /// Cut documents into passages of at most this many words, each a row with its path, heading and line
    #[arg(long, value_name = "WORDS", value_parser = checked("chunk"))]
    chunk: Option<String>,
    /// Read every file as csv, tsv, json, text, html, code or log [default: by its name and content]
    #[arg(long, value_name = "FORMAT", value_parser = checked("read_as"))]
    read_as: Option<String>,
    /// A workbook's sheet, by its name or its number from 1 [default: the first that is not empty]
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    sheet: Option<String>,
    /// The files' encoding, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or Windows-1252, as found]
    #[arg(long, value_name = "NAME", value_parser = checked("encoding"))]
    encoding: Option<String>,
    /// The character between cells, or tab [default: comma, semicolon, tab or |, as found]
    #[arg(long, value_name = "CHARACTER", value_parser = checked("delimiter"))]
    delimiter: Option<String>,
    /// The columns' names, for CSV, TSV or a sheet without a header
    #[arg(long, value_name = "NAMES", value_hint = ValueHint::Other)]
    columns: Vec<String>,
    /// The size that one compressed file or workbook may unpack to, such as 20GB [default: by its own size]
    #[arg(long, value_name = "SIZE", value_parser = checked("unpack_limit"))]
    unpack_limit: Option<String>,
}

fn given<const N: usize>(flags: [(&str, &Option<String>); N]) -> Pairs {
    flags.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value.clone()?))).collect()
}

impl TableFlags {
    pub fn pairs(&self) -> Pairs {
        let Self { text, key, analyzer, stop_words, synonyms, decompound, k1, b } = self;
        let words = given([("stop_words", stop_words), ("synonyms", synonyms), ("decompound", decompound)]);
        [given([("text", text), ("key", key), ("analyzer", analyzer), ("k1", k1), ("b", b)]), words].concat()
    }
}

impl LayoutFlags {
    pub fn pairs(&self) -> Pairs {
        let Self { positions, score_order, shards, shard_by } = self;
        given([("positions", positions), ("score_order", score_order), ("shards", shards), ("shard_by", shard_by)])
    }
}

/// Refuses a bad value of the reader's option `name` as a bad flag.
fn checked(name: &'static str) -> impl Fn(&str) -> broadhead_engine::Result<String> + Clone {
    move |value| ReadOptions::parse(&[(name.to_owned(), value.to_owned())]).map(|_| value.to_owned())
}

impl Memory {
    pub fn write_options(&self, bar: &Bar) -> WriteOptions {
        let defaults = WriteOptions::default();
        WriteOptions { memory: self.memory.unwrap_or(defaults.memory), progress: Some(bar.writing()), ..defaults }
    }
}

impl ReadFlags {
    pub fn pairs(&self) -> Pairs {
        let Self { include, exclude, chunk, read_as, sheet, encoding, delimiter, columns, unpack_limit } = self;
        let columns = &(!columns.is_empty()).then(|| columns.join(","));
        let mut pairs = given([
            ("chunk", chunk),
            ("read_as", read_as),
            ("sheet", sheet),
            ("encoding", encoding),
            ("delimiter", delimiter),
            ("columns", columns),
            ("unpack_limit", unpack_limit),
        ]);
        for (name, globs) in [("include", include), ("exclude", exclude)] {
            pairs.extend(globs.iter().map(|glob| (name.to_owned(), glob.clone())));
        }
        pairs
    }
}
