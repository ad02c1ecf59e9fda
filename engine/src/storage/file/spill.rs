//! Bytes set aside while another section is being written.

use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use crate::storage::disk::Output;
use crate::{Error, Result};

/// The most that a spill holds in memory.
const IN_MEMORY: usize = 1 << 20;

/// Bytes for a later section: in memory while they are few, then in a nameless temporary file.
#[derive(Debug)]
pub struct Spill {
    folder: PathBuf,
    file: Option<Output>,
    tail: Vec<u8>,
    len: u64,
}

impl Spill {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, file: None, tail: Vec::new(), len: 0 }
    }

    /// Hands over the bytes in order, a piece at a time.
    pub(super) fn drain(self, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let failed = |cause| Error::io("read a temporary file in", &self.folder)(cause);
        if let Some(mut file) = self.file.map(Output::into_file) {
            file.rewind().map_err(failed)?;
            let mut piece = vec![0; IN_MEMORY];
            let mut left = self.len - self.tail.len() as u64;
            while left > 0 {
                let piece = &mut piece[..left.min(IN_MEMORY as u64) as usize];
                file.read_exact(piece).map_err(failed)?;
                each(piece)?;
                left -= piece.len() as u64;
            }
        }
        each(&self.tail)
    }
}

impl io::Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.tail.extend_from_slice(bytes);
        self.len += bytes.len() as u64;
        if self.tail.len() >= IN_MEMORY {
            let file = match &mut self.file {
                Some(file) => file,
                empty => empty.insert(Output::temporary(&self.folder)?),
            };
            file.write_all(&self.tail)?;
            self.tail.clear();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The error of a transducer that was being built in a [`Spill`] for the file at `path`.
pub(crate) fn transducer_error(path: &Path, cause: fst::Error) -> Error {
    Error::io("write", path)(match cause {
        fst::Error::Io(cause) => cause,
        other => io::Error::other(other),
    })
}
