//! The names of a table's files.

/// The file that says what the latest version holds.
pub const MANIFEST: &str = "broadhead.manifest";

/// What a file of the table holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum FileKind {
    Segment,
    Index,
    Deletes,
    Router,
    Attachment,
    Manifest,
}

impl FileKind {
    const ALL: [Self; 6] = [Self::Segment, Self::Index, Self::Deletes, Self::Router, Self::Attachment, Self::Manifest];

    fn extension(self) -> &'static str {
        match self {
            Self::Segment => "bhseg",
            Self::Index => "bhidx",
            Self::Deletes => "bhdel",
            Self::Router => "bhroute",
            Self::Attachment => "bhatt",
            Self::Manifest => "bhver",
        }
    }

    pub fn file_name(self, number: u64) -> String {
        format!("{number:016x}.{}", self.extension())
    }

    /// A name for a new file. Names are random, so a name never comes to mean other bytes.
    pub fn new_name(self) -> String {
        self.file_name(rand::random())
    }
}

/// Whether a name is one that the table gives its files. No file with another name is ever removed or read.
pub(crate) fn is_owned(name: &str) -> bool {
    name.split_once('.').is_some_and(|(stem, extension)| {
        stem.len() == 16
            && stem.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
            && FileKind::ALL.iter().any(|kind| kind.extension() == extension)
    })
}
