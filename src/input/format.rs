//! A file's format, from its first bytes and its name.

use std::path::Path;

use broadhead_engine::Result;
use encoding_rs::{Encoding, UTF_8};

use super::file::SourceFile;
use super::{encoding, file_error};
use crate::compression::Compression;

/// The first bytes of formats that people hand us and we do not read, each with the remedy.
const FOREIGN: [(&[u8], &str); 4] = [
    (b"%PDF-", "this is a PDF: extract its text first"),
    (b"SQLite format 3", "this is an SQLite database: export a table as CSV"),
    (b"7z\xbc\xaf\x27\x1c", "this is a 7z archive: unpack it"),
    (b"\x04\x22\x4d\x18", "this is compressed with lz4: unpack it, or pipe it in as -"),
];

/// The extensions of source code, markup and configuration, in order, for a binary search.
#[rustfmt::skip]
const CODE_EXTENSIONS: &[&str] = &[
    "ada", "adb", "adoc", "ads", "asciidoc", "asm", "astro", "awk", "bash", "bat", "bazel", "bib", "bzl", "c", "c++",
    "cbl", "cc", "cfg", "cjs", "clj", "cljc", "cljs", "cmake", "cmd", "cob", "coffee", "conf", "cpp", "cr", "cs",
    "csproj", "css", "cts", "cu", "cuh", "cxx", "d", "dart", "diff", "dockerfile", "el", "elm", "erb", "erl", "ex",
    "exs", "f", "f90", "f95", "fish", "fs", "fsx", "gd", "gleam", "glsl", "go", "gql", "gradle", "graphql", "groovy",
    "h", "hcl", "hh", "hlsl", "hpp", "hrl", "hs", "hxx", "ini", "java", "jl", "js", "jsp", "jsx", "kt", "kts", "lean",
    "less", "lisp", "lua", "m", "mdx", "mjs", "mk", "ml", "mli", "mm", "mts", "nim", "nix", "org", "pas", "patch",
    "php", "pl", "pm", "properties", "proto", "ps1", "psm1", "pxd", "py", "pyi", "pyx", "qmd", "r", "rake", "rb", "rkt",
    "rmd", "rs", "s", "sass", "sbt", "scala", "scm", "scss", "sh", "sol", "sql", "sv", "svelte", "swift", "tcl", "tex",
    "tf", "thrift", "toml", "ts", "tsx", "typ", "v", "vb", "vhd", "vhdl", "vim", "vue", "wat", "wgsl", "xaml", "xml",
    "xsd", "xsl", "xslt", "yaml", "yml", "zig", "zon", "zsh",
];
#[rustfmt::skip]
const CODE_NAMES: &[&str] = &[
    "authors", "changelog", "containerfile", "copying", "dockerfile", "gemfile", "gnumakefile", "go.mod", "jenkinsfile",
    "justfile", "license", "makefile", "notice", "rakefile", "readme", "vagrantfile",
];
const LOG_NAMES: [&str; 5] = ["syslog", "messages", "dmesg", "nohup.out", "catalina.out"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    /// With the delimiter that the name suggests.
    Delimited(u8),
    Json,
    Parquet,
    ArrowFile,
    ArrowStream,
    Workbook,
    /// Plain text or Markdown.
    Prose,
    Html,
    Code,
    Log,
}

impl Format {
    pub(super) const NAMES: &str = "csv, tsv, json, text, html, code or log";

    /// The formats that a file's first bytes do not prove can be asked for.
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "csv" => Self::Delimited(b','),
            "tsv" => Self::Delimited(b'\t'),
            "json" | "jsonl" => Self::Json,
            "text" | "markdown" => Self::Prose,
            "html" => Self::Html,
            "code" => Self::Code,
            "log" => Self::Log,
            _ => return None,
        })
    }

    /// Whether each file is a row, or a row for each passage.
    pub(super) fn is_document(self) -> bool {
        matches!(self, Self::Prose | Self::Html | Self::Code)
    }

    pub fn of_name(path: &Path) -> Option<Self> {
        Self::with_compression(path).0
    }

    /// The format and the compression that a file's name suggests.
    pub fn with_compression(path: &Path) -> (Option<Self>, Option<Compression>) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let (name, compression) = Compression::split(&name);
        let format = match name.rsplit_once('.').map_or("", |(_, extension)| extension) {
            "csv" => Some(Self::Delimited(b',')),
            "tsv" | "tab" => Some(Self::Delimited(b'\t')),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "parquet" | "pq" => Some(Self::Parquet),
            "arrow" | "feather" | "ipc" => Some(Self::ArrowFile),
            "arrows" => Some(Self::ArrowStream),
            "txt" | "text" | "md" | "markdown" | "rst" => Some(Self::Prose),
            "xlsx" | "xlsm" | "xlsb" | "xls" | "ods" => Some(Self::Workbook),
            "html" | "htm" | "xhtml" => Some(Self::Html),
            extension if CODE_EXTENSIONS.binary_search(&extension).is_ok() => Some(Self::Code),
            _ if CODE_NAMES.contains(&name) => Some(Self::Code),
            _ => is_logs_name(name).then_some(Self::Log),
        };
        (format, compression)
    }

    /// The format that a file's first bytes prove, or else the one `asked` for, or the one that its name or those
    /// bytes suggest. `has_cells` says that the user gave a delimiter or the columns' names.
    pub(super) fn of(file: &SourceFile, asked: Option<Self>, has_cells: bool) -> Result<Self> {
        let head = file.head(4096)?;
        if let Some(proven) = Self::proven_by(&head).map_err(|remedy| file_error(&file.name, remedy))?.or(asked) {
            return Ok(proven);
        }
        let (decoded, ..) = encoding::unmarked(&head).decode(&head);
        let text = decoded.trim_start();
        Ok(match Self::of_name(&file.name) {
            Some(Self::Prose) if is_spreadsheet_text(&head) => Self::Delimited(b'\t'),
            // Programs export text under the name of a workbook, and logs as JSON.
            None | Some(Self::Workbook | Self::Log | Self::Code) if starts_like_json(text) => Self::Json,
            Some(Self::Log | Self::Code | Self::Html) if let Some(delimiter) = header_delimiter(text) => {
                Self::Delimited(delimiter)
            }
            None | Some(Self::Workbook | Self::Log | Self::Code | Self::Html) if has_cells => Self::Delimited(b','),
            Some(Self::Workbook) if text.starts_with('<') => {
                return Err(file_error(&file.name, "this is HTML or XML under a workbook's name: save it as .xlsx"));
            }
            Some(Self::Workbook) => Self::Delimited(b','),
            Some(format) => format,
            None if starts_like_html(text) => Self::Html,
            None if text.starts_with("#!") || text.starts_with("<?") => Self::Code,
            None if starts_like_log(text) => Self::Log,
            None if text.starts_with(['{', '[']) => Self::Json,
            None => Self::Delimited(b','),
        })
    }

    fn proven_by(head: &[u8]) -> Result<Option<Self>, &'static str> {
        if let Some((_, remedy)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(remedy);
        }
        Ok(Some(match head {
            _ if head.starts_with(b"PAR1\x15") || head.starts_with(b"PAR1") && head.contains(&0) => Self::Parquet,
            _ if head.starts_with(b"ARROW1\0") => Self::ArrowFile,
            _ if head.starts_with(b"\xff\xff\xff\xff") => Self::ArrowStream,
            _ if head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xd0\xcf\x11\xe0") => Self::Workbook,
            _ if head.get(257..262) == Some(b"ustar") && head.contains(&0) => {
                return Err("this is a tar archive: unpack it, and name the folder");
            }
            _ => return Ok(None),
        }))
    }
}

/// Also after rotation: `app.log.1`, `access_log-20240131`, `syslog.2`.
fn is_logs_name(name: &str) -> bool {
    let name = name.trim_end_matches(|character: char| character.is_ascii_digit() || ".-_".contains(character));
    let name = name.strip_suffix(".old").unwrap_or(name);
    name.ends_with(".log") || name.ends_with("_log") || LOG_NAMES.contains(&name)
}

/// Spreadsheets save "Unicode text" as a `.txt` in UTF-16 with tabs.
fn is_spreadsheet_text(head: &[u8]) -> bool {
    let first_line = head.strip_prefix(b"\xff\xfe").and_then(|text| text.split(|&byte| byte == b'\n').next());
    first_line.is_some_and(|line| line.chunks(2).skip(1).any(|unit| unit == b"\t\0"))
}

fn starts_like_json(text: &str) -> bool {
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    object.is_some_and(|members| members.trim_start().starts_with(['"', '}']))
}

/// The delimiter, if the text starts with a header of plain names and its next rows have as many cells.
fn header_delimiter(text: &str) -> Option<u8> {
    const LEVELS: [&str; 7] = ["TRACE", "DEBUG", "INFO", "WARN", "WARNING", "ERROR", "FATAL"];
    let is_name = |cell: &str| {
        let name = cell.trim_matches('"');
        name.starts_with(|first: char| first.is_alphabetic() || first == '_')
            && name.chars().all(|character| character.is_alphanumeric() || "_-. ".contains(character))
            && name.split(' ').count() <= 3
            && !LEVELS.contains(&name)
    };
    let (header, rest) = text.split_once('\n')?;
    let has_cells = |&delimiter: &char| {
        let names: Vec<&str> = header.trim_end().split(delimiter).collect();
        // Every other stretch between quotes lies within a cell.
        let unquoted: String = rest.split('"').step_by(2).collect();
        // The last line may be cut off.
        let rows = unquoted.trim_end().rsplit_once('\n').map_or(&unquoted[..], |(whole, _)| whole);
        let mut rows = rows.lines().filter(|row| !row.is_empty()).peekable();
        (names.len() > 1 && names.iter().all(|cell| is_name(cell)) && rows.peek().is_some())
            && rows.all(|row| row.split(delimiter).count() == names.len())
    };
    [',', '\t', ';', '|'].into_iter().find(has_cells).map(|delimiter| delimiter as u8)
}

fn starts_like_html(text: &str) -> bool {
    let start = text[..text.floor_char_boundary(512)].to_ascii_lowercase();
    start.starts_with('<') && ["<!doctype html", "<html", "<head>", "<body"].iter().any(|tag| start.contains(tag))
}

/// Whether the first two entries carry a time of day, which no header does.
fn starts_like_log(text: &str) -> bool {
    let is_time = |bytes: &[u8]| {
        bytes.iter().enumerate().all(|(at, &byte)| if at % 3 == 2 { byte == b':' } else { byte.is_ascii_digit() })
    };
    let has_time = |line: &str| line.as_bytes().windows(8).take(80).any(is_time);
    let mut entries = text.lines().filter(|line| !line.is_empty() && !line.starts_with(char::is_whitespace));
    entries.next().is_some_and(has_time) && entries.next().is_none_or(has_time)
}

/// Whether a file that starts so holds no text in any encoding.
pub(super) fn is_binary(head: &[u8]) -> bool {
    let is_utf16 = Encoding::for_bom(head).map_or(encoding::unmarked(head), |(marked, _)| marked) != UTF_8;
    !is_utf16 && head.contains(&0) || !matches!(Format::proven_by(head), Ok(None))
}

#[cfg(test)]
#[test]
fn the_extensions_are_in_order() {
    assert!(CODE_EXTENSIONS.is_sorted());
}
