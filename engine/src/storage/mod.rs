//! Checked files, and where a table keeps them.

pub(crate) mod disk;
#[cfg(test)]
pub(crate) mod faults;
mod file;
mod folder;
mod home;
pub(crate) mod names;
mod transducer;

pub(crate) use file::transducer_error;
pub use file::{CheckedFile, FORMAT, FileWriter, Fingerprint, Section, Spill};
pub use folder::Folder;
pub use home::{Files, HEAD_LEN, Head, Home, NewVersion, Staging};
pub use names::MANIFEST;
pub(crate) use transducer::Transducer;
