//! What a table needs of an object store. The engine has no network code, so its caller supplies this.

use std::fmt::Debug;
use std::ops::Range;
use std::path::Path;

use arrow_buffer::Buffer;

use crate::{Error, Result};

/// Names one content of an object. S3 and Azure go by the first member, and Google by the second.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    /// The entity tag.
    pub e_tag: Option<String>,
    /// The generation.
    pub version: Option<String>,
}

/// The answer to a conditional get.
#[derive(Debug)]
pub enum Fetched {
    /// There is no such object.
    Missing,
    /// It still has the tag that was given.
    Unchanged,
    /// All its bytes.
    Found(Buffer, Tag),
}

/// The outcome of one conditional put.
#[derive(Debug)]
pub enum Put {
    /// It took effect.
    Done(Tag),
    /// It did not: the condition failed, or the store was busy with a rival put.
    Refused,
    /// No clear answer came. It may have taken effect, or may yet.
    Unanswered(Error),
}

/// The objects directly under one prefix, by their names there. A read must see every write that has been answered.
///
/// Every method but [`put_if`](Self::put_if) repeats a request that fails by chance.
pub trait Objects: Debug + Send + Sync {
    /// The prefix as a URL.
    fn location(&self) -> &Path;

    /// Reads an object, unless it has the tag `known`.
    fn get(&self, name: &str, known: Option<&Tag>) -> Result<Fetched>;

    /// Reads ranges of objects, side by side. A missing object is an I/O error, `NotFound`.
    fn get_ranges(&self, ranges: &[(&str, Range<u64>)]) -> Result<Vec<Buffer>>;

    /// Sends one request to write an object, on condition that it has the tag `over`, or without one that it is
    /// absent. An error means that nothing was written.
    fn put_if(&self, name: &str, bytes: &[u8], over: Option<&Tag>) -> Result<Put>;

    /// Copies the files with these names from a local folder, side by side.
    fn upload(&self, folder: &Path, names: &[&str]) -> Result<()>;

    /// The names of all the objects.
    fn list(&self) -> Result<Vec<String>>;

    /// Removes objects, where they exist.
    fn delete(&self, names: &[String]) -> Result<()>;
}
