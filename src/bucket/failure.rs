//! Why a request failed, in words that are safe to show.
//!
//! A store's own answer is not: S3 quotes the access key and the session's token when a signature is wrong. So only
//! the status and the error's code are kept of it.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use object_store::Error;

/// `object_store` has the status only in the text of an error whose type is private.
const STATUS: &str = "status code: ";

#[derive(Debug)]
pub(super) struct Failure {
    pub status: Option<u16>,
    /// Such as `NoSuchKey`.
    code: String,
    text: String,
    /// Whether the same request might succeed. If it writes, it may then have done so already.
    pub is_passing: bool,
}

impl Failure {
    pub fn new(error: &Error, secrets: &[String]) -> Self {
        let whole = error.to_string();
        if whole.contains("169.254.169.254") || whole.contains("metadata.google.internal") {
            return Self::local(&io::Error::other("no keys are set, and this machine's metadata service gave none"));
        }
        if let Some((status, answer)) = whole.split_once(STATUS).and_then(|(_, rest)| rest.split_once(':')) {
            let code = answer.split_once("<Code>").map_or("", |(_, rest)| rest);
            let code: String = code.chars().take_while(char::is_ascii_alphanumeric).take(64).collect();
            let number = status.get(..3).and_then(|digits| digits.parse().ok());
            let is_passing = matches!(number, Some(408 | 429 | 500 | 502..)) || code == "RequestTimeout";
            // A generic error with one of the statuses that have their own is from asking for keys, not for the object.
            let number = number.filter(|number| *number != 404 || !matches!(error, Error::Generic { .. }));
            let text = format!(
                "the store answered {status}{}",
                if code.is_empty() { String::new() } else { format!(" ({code})") }
            );
            return Self { status: number, code, text: scrub(text, secrets), is_passing };
        }
        let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
        let root = root.map_or_else(|| whole.clone(), ToString::to_string);
        let (text, is_passing) = match error {
            Error::NotImplemented { .. } => {
                ("conditional puts are turned off, and writing needs them".to_owned(), false)
            }
            _ if root.contains("scheme is not allowed") => (
                "the endpoint has no TLS: to use it all the same, set AWS_ALLOW_HTTP=true or its like".to_owned(),
                false,
            ),
            _ if whole.contains("Server returned error response") => {
                ("the store answered with an error".to_owned(), true)
            }
            _ => (root, whole.contains("HTTP error") || whole.contains("body")),
        };
        // Azure's client says this itself of a directory.
        let status = matches!(error, Error::NotFound { .. }).then_some(404);
        Self { status, code: String::new(), text: scrub(text, secrets), is_passing }
    }

    /// A fault on this machine.
    pub fn local(cause: &io::Error) -> Self {
        Self { status: None, code: String::new(), text: cause.to_string(), is_passing: false }
    }

    /// Whether the object is missing, from a bucket that is not.
    pub fn is_missing(&self) -> bool {
        self.status == Some(404) && !matches!(self.code.as_str(), "NoSuchBucket" | "ContainerNotFound")
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        let kind = match failure.status {
            _ if failure.is_missing() => ErrorKind::NotFound,
            Some(401 | 403) => ErrorKind::PermissionDenied,
            _ => ErrorKind::Other,
        };
        Self::new(kind, failure.text)
    }
}

pub(super) fn scrub(text: String, secrets: &[String]) -> String {
    secrets.iter().fold(text, |text, secret| text.replace(secret, "***"))
}
