//! A file's format, from its first bytes and its name.

use std::io::Read;
use std::path::Path;

use broadhead_engine::Result;

use super::file::{SourceFile, unwatched};
use super::file_error;

/// The first bytes of formats that people hand us and we do not read, each with the remedy.
const FOREIGN: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "this is a zip archive or an Office document: unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "this is an Office document: save it as CSV"),
    (b"%PDF-", "this is a PDF: extract its text first"),
    (b"\x28\xb5\x2f\xfd", "this is compressed with zstd: unpack it, or pipe it in as -"),
    (b"\xfd7zXZ", "this is compressed with xz: unpack it, or pipe it in as -"),
    (b"BZh91AY", "this is compressed with bzip2: unpack it, or pipe it in as -"),
    (b"SQLite format 3", "this is an SQLite database: export a table as CSV"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    /// With the delimiter that the name suggests.
    Delimited(u8),
    Json,
    Parquet,
    ArrowFile,
    ArrowStream,
    Document,
}

impl Format {
    pub fn of_name(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        Some(match name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?.1 {
            "csv" => Self::Delimited(b','),
            "tsv" | "tab" => Self::Delimited(b'\t'),
            "json" | "jsonl" | "ndjson" => Self::Json,
            "parquet" | "pq" => Self::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Self::ArrowFile,
            "txt" | "text" | "md" | "markdown" | "rst" => Self::Document,
            _ => return None,
        })
    }

    /// The format that a file's first bytes prove, or else the one that its name or those bytes suggest.
    pub fn of(file: &SourceFile) -> Result<Self> {
        let mut head = Vec::new();
        let read = file.open(&unwatched())?.take(1024).read_to_end(&mut head);
        read.map_err(|cause| file.read_error(cause))?;
        if let Some((_, remedy)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(file_error(&file.name, remedy));
        }
        let first_sign = head.iter().find(|byte| byte.is_ascii_graphic());
        Ok(match Self::of_name(&file.name) {
            _ if head.starts_with(b"PAR1\x15") => Self::Parquet,
            _ if head.starts_with(b"ARROW1\0") => Self::ArrowFile,
            _ if head.starts_with(b"\xff\xff\xff\xff") => Self::ArrowStream,
            Some(Self::Document) if is_spreadsheet_text(&head) => Self::Delimited(b'\t'),
            Some(format) => format,
            None if matches!(first_sign, Some(b'{' | b'[')) => Self::Json,
            None => Self::Delimited(b','),
        })
    }
}

/// Spreadsheets save "Unicode text" as a `.txt` in UTF-16 with tabs.
fn is_spreadsheet_text(head: &[u8]) -> bool {
    let first_line = head.strip_prefix(b"\xff\xfe").and_then(|text| text.split(|&byte| byte == b'\n').next());
    first_line.is_some_and(|line| line.chunks(2).skip(1).any(|unit| unit == b"\t\0"))
}
