//! What can go wrong, in words for the person who has to mend it.

use std::io;
use std::path::{Path, PathBuf};

use arrow_schema::ArrowError;

/// The result of anything in the engine.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the engine could not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A mistake in an option, an argument or a row. The text names it and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// A mistake in a query written in the query language.
    #[error("bad query at character {position}: {problem}")]
    Syntax {
        /// Counted in characters, from 1.
        position: usize,
        /// What was found and what was expected.
        problem: String,
    },
    /// Input past one of the [`limits`](crate::limits).
    #[error("too many {what}: the limit is {limit}")]
    Limit {
        /// What was counted, in the plural, such as "terms in the query".
        what: &'static str,
        /// The most allowed.
        limit: u64,
    },
    /// A folder that holds no table.
    #[error("no table at {}", .0.display())]
    NoTable(PathBuf),
    /// A file of a table that is not as it was written.
    #[error("{} is damaged: {problem}", file.display())]
    Damaged {
        /// The file.
        file: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// A table written by a later release.
    #[error("{} has format {found}, and this release reads up to format {supported}: upgrade Broadhead", file.display())]
    NewerFormat {
        /// The file that says so.
        file: PathBuf,
        /// Its format.
        found: u32,
        /// The newest format that this release reads.
        supported: u32,
    },
    /// Work refused for now, such as a second writer or a full queue. Trying again may succeed.
    #[error("{0}")]
    Busy(String),
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// A verb, such as "write".
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// The caller lost interest.
    #[error("the query was cancelled")]
    Cancelled,
    /// An Arrow kernel failed.
    #[error(transparent)]
    Arrow(#[from] ArrowError),
    /// A failure of code that the caller passed in, such as a row filter or another node.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// For `map_err`: says what was being done, and to which path.
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    /// Whether the request was at fault, and not the machine or the table.
    pub fn is_users_mistake(&self) -> bool {
        matches!(self, Self::Invalid(_) | Self::Syntax { .. } | Self::Limit { .. } | Self::NoTable(_))
    }
}
