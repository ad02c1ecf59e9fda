//! Which of a folder's files are read, since one table holds one kind: documents, logs or data.

use serde::{Deserialize, Serialize};

use super::format::Format;
use super::walk::Found;
use crate::compression::Compression;

/// The kind of files that are read in a folder.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Selection {
    /// Text and Markdown, plain or gzipped, and nothing else.
    BasicDocuments,
    /// CSV, JSON, Parquet and Arrow, plain or gzipped, and nothing else.
    BasicData,
    Documents,
    Data,
    Logs,
}

/// A file of a folder, with what its name says of it.
pub(super) struct Candidate {
    pub found: Found,
    pub format: Option<Format>,
    /// Whether its format and compression are among those that are read in preference to all others.
    pub is_basic: bool,
}

impl Candidate {
    /// Nothing for the markers that Spark and Hadoop leave beside a data set, such as `_SUCCESS`, and for the lock
    /// file of an open workbook.
    pub fn new(found: Found) -> Option<Self> {
        let (format, compression) = Format::with_compression(&found.relative);
        let starts = |start| found.relative.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(start));
        let is_basic = match format {
            None if starts(b"_") => return None,
            Some(Format::Workbook) if starts(b"~$") => return None,
            None | Some(Format::Workbook | Format::Html | Format::Code | Format::Log) => false,
            Some(_) => matches!(compression, None | Some(Compression::Gzip)),
        };
        Some(Self { found, format, is_basic })
    }
}

impl Selection {
    pub(super) fn of_format(format: Format) -> Self {
        match format {
            Format::Log => Self::Logs,
            _ if format.is_document() => Self::Documents,
            _ => Self::Data,
        }
    }

    /// Documents or data in the basic formats, whichever are more: a data set may have a README, and notes a
    /// `package.json`. This rule is fixed, so that a folder gives the same rows in every release.
    pub(super) fn basic(files: &[Candidate]) -> Option<Self> {
        Self::commonest(files, &[Self::BasicDocuments, Self::BasicData])
    }

    /// The kind with the most files. Files that the user named are documents if any of them is source code, however
    /// many fixtures lie among it.
    pub(super) fn widest(files: &[Candidate], explicit: bool) -> Option<Self> {
        if explicit && files.iter().any(|file| file.format == Some(Format::Code)) {
            return Some(Self::Documents);
        }
        Self::commonest(files, &[Self::Logs, Self::Documents, Self::Data])
    }

    /// Of two with as many files, the later.
    fn commonest(files: &[Candidate], among: &[Self]) -> Option<Self> {
        let count = |kind: Self| files.iter().filter(|file| kind.takes(file, false)).count();
        let counted = among.iter().map(|&kind| (count(kind), kind));
        counted.max_by_key(|&(count, _)| count).filter(|&(count, _)| count > 0).map(|(_, kind)| kind)
    }

    /// `explicit` says that the user named the file, which is then read as this kind if it can be.
    pub(super) fn takes(self, file: &Candidate, explicit: bool) -> bool {
        let own = file.format.map(Self::of_format);
        match self {
            Self::BasicDocuments => file.is_basic && own == Some(Self::Documents),
            Self::BasicData => file.is_basic && own == Some(Self::Data),
            Self::Data if explicit => own.is_none_or(|own| own == self),
            Self::Documents | Self::Logs if explicit => {
                own != Some(Self::Data) || matches!(file.format, Some(Format::Json | Format::Delimited(_)))
            }
            _ => own == Some(self),
        }
    }

    /// The format in which a file that was taken is read. Nothing for data, which is known by its content.
    pub(super) fn format_of(self, named: Option<Format>) -> Option<Format> {
        match self {
            Self::BasicDocuments | Self::Documents => named.filter(|own| own.is_document()).or(Some(Format::Code)),
            Self::BasicData | Self::Data => None,
            Self::Logs => Some(Format::Log),
        }
    }

    pub(super) fn noun(self) -> &'static str {
        match self {
            Self::BasicDocuments => "text and Markdown files",
            Self::Documents => "documents",
            Self::BasicData | Self::Data => "data files",
            Self::Logs => "logs",
        }
    }
}
