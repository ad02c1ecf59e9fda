//! A file's stored bytes, for the formats that are read out of order.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use bytes::Bytes;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::reader::{ChunkReader, Length};

use crate::bucket::ObjectReader;

#[derive(Debug)]
pub(super) enum Raw {
    Local(File),
    Remote(ObjectReader),
}

impl Raw {
    /// As with a `File`, moving one may move the other.
    pub fn try_clone(&self) -> io::Result<Self> {
        match self {
            Self::Local(file) => file.try_clone().map(Self::Local),
            Self::Remote(object) => Ok(Self::Remote(object.clone())),
        }
    }

    fn at(&self, start: u64) -> io::Result<Self> {
        let mut clone = self.try_clone()?;
        clone.seek(SeekFrom::Start(start)).map(|_| clone)
    }
}

impl Read for Raw {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Local(file) => file.read(buffer),
            Self::Remote(object) => object.read(buffer),
        }
    }
}

impl Seek for Raw {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match self {
            Self::Local(file) => file.seek(to),
            Self::Remote(object) => object.seek(to),
        }
    }
}

impl Length for Raw {
    fn len(&self) -> u64 {
        match self {
            Self::Local(file) => file.len(),
            Self::Remote(object) => object.len(),
        }
    }
}

impl ChunkReader for Raw {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::new(self.at(start)?))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        match self {
            Self::Local(file) => file.get_bytes(start, length),
            Self::Remote(object) if start.saturating_add(length as u64) > object.len() => {
                Err(ParquetError::EOF(format!("it lacks the {length} bytes from {start} on")))
            }
            Self::Remote(_) => {
                let mut bytes = vec![0; length];
                self.at(start)?.read_exact(&mut bytes)?;
                Ok(bytes.into())
            }
        }
    }
}
