//! Checked files, and where a table keeps them.

mod bucket;
mod cache;
pub(crate) mod disk;
#[cfg(test)]
pub(crate) mod faults;
mod file;
mod folder;
mod history;
mod home;
#[cfg(test)]
pub(crate) mod memory;
pub(crate) mod names;
mod objects;
mod transducer;

pub use bucket::{Bucket, BucketOptions, Freshness};
pub use cache::Cache;
pub(crate) use file::transducer_error;
pub use file::{CheckedFile, FORMAT, FileWriter, Fingerprint, Prefetch, Section, Spill};
pub use folder::Folder;
pub use history::History;
pub use home::{Files, HEAD_LEN, Head, Home, NewVersion, Staging};
pub use names::MANIFEST;
pub use objects::{Fetched, Objects, Put, Tag};
pub(crate) use transducer::Transducer;
