//! Checked files, and where a table keeps them.

pub(crate) mod disk;
#[cfg(test)]
pub(crate) mod faults;
mod file;
pub(crate) mod folder;

pub(crate) use file::transducer_error;
pub use file::{CheckedFile, FORMAT, FileWriter, Fingerprint, Section, Spill};
