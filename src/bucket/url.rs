//! The URL of an object, or of a prefix.

use std::fmt;
use std::path::{Path, PathBuf};

use broadhead_engine::{Error, Result};
use object_store::path::Path as Key;

/// Whose interface a store has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Provider {
    S3,
    Google,
    Azure,
}

const SCHEMES: [(&str, Provider); 3] = [("s3", Provider::S3), ("gs", Provider::Google), ("az", Provider::Azure)];

/// As in the providers' own tools, the key is taken as it is written: `%20` is three characters.
#[derive(Clone, Debug)]
pub(super) struct Url {
    pub provider: Provider,
    scheme: &'static str,
    pub bucket: String,
    pub key: Key,
}

/// Whether a path starts with a scheme, known or not.
pub(crate) fn is_url(path: &Path) -> bool {
    let bytes = path.as_os_str().as_encoded_bytes();
    let scheme = bytes.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    scheme > 1 && bytes[scheme..].starts_with(b"://")
}

/// A path that does not depend on the working folder, or a URL in one spelling.
pub(crate) fn absolute(path: &Path) -> Result<PathBuf> {
    match is_url(path) {
        true => Ok(Url::parse(path)?.to_string().into()),
        false => std::path::absolute(path).map_err(Error::io("find", path)),
    }
}

impl Url {
    pub fn parse(path: &Path) -> Result<Self> {
        // Windows joins paths with a backslash.
        let text = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let Some(&(scheme, provider)) = SCHEMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(scheme)) else {
            return Err(Error::Invalid(format!(
                "a URL that starts with {scheme}:// cannot be opened: give a local path, or s3://, gs:// or az://"
            )));
        };
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        // This is not echoed, since it may hold keys.
        if bucket.is_empty() || !bucket.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._".contains(letter)) {
            return Err(Error::Invalid(format!(
                "{scheme}:// must be followed by the name of a bucket: keys and endpoints go in the environment"
            )));
        }
        let bad = |_| Error::Invalid(format!("{text:?} has an empty part, a part of dots or a control character"));
        Ok(Self { provider, scheme, bucket: bucket.to_owned(), key: Key::parse(key).map_err(bad)? })
    }

    /// What is called `name` directly under this prefix.
    pub fn join(&self, name: &str) -> Result<Self> {
        Self::parse(Path::new(&format!("{self}/{name}")))
    }

    /// Without the key.
    pub fn of_bucket(&self) -> String {
        format!("{}://{}", self.scheme, self.bucket)
    }

    pub fn path(&self) -> PathBuf {
        self.to_string().into()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.key.as_ref().is_empty() { "" } else { "/" };
        write!(out, "{}://{}{slash}{}", self.scheme, self.bucket, self.key)
    }
}
