//! How a command ends when it cannot finish.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;

use super::terminal;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub(super) enum Failure {
    Message(String),
    /// The reader of standard output has had enough, as `head` does. That is no fault.
    OutputClosed,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    /// Says where the failure happened.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::Message(message) => Self::Message(format!("{place}: {message}")),
            Self::OutputClosed => self,
        }
    }

    pub fn report(&self) -> ExitCode {
        match self {
            Self::Message(message) => {
                terminal::say(format_args!("error: {message}"));
                ExitCode::FAILURE
            }
            Self::OutputClosed => ExitCode::SUCCESS,
        }
    }
}

/// Only for writing results: the failures of files are wrapped with their paths.
impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::new(format_args!("cannot write the results: {cause}")),
        }
    }
}

impl From<broadhead_engine::Error> for Failure {
    fn from(error: broadhead_engine::Error) -> Self {
        Self::new(error)
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        Self::new(error)
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Message(crate::session::message(&error))
    }
}
