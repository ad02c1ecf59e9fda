//! The flags that say how files become a table.

use broadhead_engine::table::WriteOptions;
use clap::{Args, ValueHint};
use encoding_rs::Encoding;

use super::progress::Bar;
use super::units;
use crate::input::ReadOptions;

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
    /// The columns to search; title^2 counts a column's words twice [default: every string column but the key]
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

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(super) struct ReadFlags {
    /// The files' encoding, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or Windows-1252, as found]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The character between cells, or tab [default: comma, semicolon, tab or |, as found]
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The columns' names, for CSV or TSV without a header
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    columns: Option<Vec<String>>,
}

/// Table options, each a name and a value.
pub(super) type Pairs = Vec<(String, String)>;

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

fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let label = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("expected a name such as utf-8, windows-1250 or gbk")
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[delimiter] if !matches!(delimiter, b'"' | b'\n' | b'\r') => Ok(delimiter),
        _ => Err("expected one ASCII character other than a quote, or the word tab"),
    }
}

impl Memory {
    pub fn write_options(&self, bar: &Bar) -> WriteOptions {
        let defaults = WriteOptions::default();
        WriteOptions { memory: self.memory.unwrap_or(defaults.memory), progress: Some(bar.writing()), ..defaults }
    }
}

impl ReadFlags {
    pub fn options(&self) -> ReadOptions {
        let (encoding, delimiter, header) = (self.encoding, self.delimiter, self.columns.clone());
        ReadOptions { encoding, delimiter, header, ..ReadOptions::default() }
    }
}
