//! What the user says about files, and the one parser of that for SQL, for flags and for Rust.

use broadhead_engine::{Error, Result};
use datafusion::arrow::datatypes::SchemaRef;
use encoding_rs::Encoding;

use super::format::Format;
use crate::units::parse_size;

/// Options, each a name and a value.
pub(crate) type Pairs = Vec<(String, String)>;

/// The options that choose among a folder's files. Each may be repeated.
pub(crate) const FILTER_OPTIONS: [&str; 2] = ["include", "exclude"];
/// The options that say how a file becomes rows.
const FORMAT_OPTIONS: [&str; 7] = ["read_as", "chunk", "sheet", "encoding", "delimiter", "columns", "unpack_limit"];

/// What the user says about the files, and what they are read for.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// If there are any, only the files of a folder that match one of these globs are read.
    pub include: Vec<String>,
    /// The files of a folder that match one of these globs are not read.
    pub exclude: Vec<String>,
    /// The format of every file, whatever its name.
    pub(super) format: Option<Format>,
    /// The most words in a passage, if documents are cut into passages.
    pub chunk: Option<usize>,
    /// The name or the number of a workbook's sheet.
    pub sheet: Option<String>,
    /// The encoding of text without a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    /// The ASCII character between the cells of delimited text.
    pub delimiter: Option<u8>,
    /// The names of the columns of delimited text or a sheet that has no header.
    pub header: Option<Vec<String>>,
    /// The bytes that one file may unpack to, in place of the usual limits.
    pub unpack_limit: Option<u64>,
    /// The column that will be a table's key, if the files have it: an integer or text, and never empty.
    pub key: Option<String>,
    /// Whether the rows are for a table, which cannot have a column such as `_score`.
    pub for_table: bool,
    /// The columns of the table that the rows will join.
    pub table: Option<SchemaRef>,
    /// Whether the files may have columns that the table lacks.
    pub add_columns: bool,
}

impl ReadOptions {
    /// Whether `name` is an option of the reader, and not of a table.
    pub fn has(name: &str) -> bool {
        FILTER_OPTIONS.contains(&name) || FORMAT_OPTIONS.contains(&name)
    }

    pub fn parse(pairs: &[(String, String)]) -> Result<Self> {
        let mut options = Self::default();
        for (index, (name, value)) in pairs.iter().enumerate() {
            if FORMAT_OPTIONS.contains(&name.as_str()) && pairs[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::Invalid(format!("the option {name} is given twice")));
            }
            options.set(name, value)?;
        }
        Ok(options)
    }

    /// For rows that will be a table's, with `key` for its key. `columns` are the table's, if it exists.
    pub fn for_table(self, key: Option<String>, columns: Option<SchemaRef>) -> Self {
        Self { key, for_table: true, table: columns, ..self }
    }

    pub fn adding_columns(self, add_columns: bool) -> Self {
        Self { add_columns, ..self }
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let bad = |expected: &str| Error::Invalid(format!("the option {name} must be {expected}, not '{value}'"));
        match name {
            "include" => self.include.push(value.to_owned()),
            "exclude" => self.exclude.push(value.to_owned()),
            "read_as" => self.format = Some(Format::named(value).ok_or_else(|| bad(Format::NAMES))?),
            "chunk" => {
                let words = value.parse().ok().filter(|&words| words > 0);
                self.chunk = Some(words.ok_or_else(|| bad("a number of words, 1 or more"))?);
            }
            "sheet" => self.sheet = Some(value.to_owned()),
            "encoding" => {
                self.encoding = Some(encoding(value).ok_or_else(|| bad("a name such as utf-8, windows-1250 or gbk"))?);
            }
            "delimiter" => {
                self.delimiter = Some(match value.as_bytes() {
                    b"tab" | b"\\t" => b'\t',
                    &[delimiter] if !matches!(delimiter, b'"' | b'\n' | b'\r') => delimiter,
                    _ => return Err(bad("one ASCII character other than a quote, or the word tab")),
                });
            }
            "columns" => self.header = Some(value.split(',').map(str::to_owned).collect()),
            "unpack_limit" => {
                self.unpack_limit = Some(parse_size(value).ok_or_else(|| bad("a size with its unit, such as 20GB"))?);
            }
            _ => {
                let known = [&FILTER_OPTIONS[..], &FORMAT_OPTIONS].concat().join(", ");
                return Err(Error::Invalid(format!("unknown option '{name}': the options for files are {known}")));
            }
        }
        Ok(())
    }
}

fn encoding(label: &str) -> Option<&'static Encoding> {
    let label = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}
