//! A folder that is read as a bucket, so that the code which works out what to fetch meets its bytes too.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow_buffer::Buffer;
use broadhead_engine::storage::{Bucket, BucketOptions, Cache, Fetched, Objects, Put, Tag};
use broadhead_engine::table::Table;
use broadhead_engine::{Error, Result};

#[derive(Debug)]
struct ReadOnly(PathBuf);

/// The cache is made within the folder.
pub fn open_as_bucket(folder: &Path) -> Result<Arc<Table>> {
    let cache = Arc::new(Cache::new(folder.join("cache"), 1 << 30));
    let options = BucketOptions { cache, retention: Duration::ZERO, staleness: Duration::ZERO };
    Table::open_in(Box::new(Bucket::new(Box::new(ReadOnly(folder.to_owned())), options)), Arc::default())
}

impl ReadOnly {
    fn read(&self, name: &str) -> Result<Vec<u8>> {
        std::fs::read(self.0.join(name)).map_err(Error::io("read", &self.0))
    }
}

impl Objects for ReadOnly {
    fn location(&self) -> &Path {
        &self.0
    }

    fn get(&self, name: &str, _: Option<&Tag>) -> Result<Fetched> {
        Ok(Fetched::Found(self.read(name)?.into(), Tag { e_tag: Some("0".to_owned()), version: None }))
    }

    fn get_ranges(&self, ranges: &[(&str, Range<u64>)]) -> Result<Vec<Buffer>> {
        let part = |(name, range): &(&str, Range<u64>)| {
            let bytes = self.read(name)?;
            let [start, end] = [range.start, range.end].map(|at| bytes.len().min(at as usize));
            Ok(Buffer::from(&bytes[start..end]))
        };
        ranges.iter().map(part).collect()
    }

    fn put_if(&self, _: &str, _: &[u8], _: Option<&Tag>) -> Result<Put> {
        unreachable!("a reader writes nothing")
    }

    fn upload(&self, _: &Path, _: &[&str]) -> Result<()> {
        unreachable!("a reader writes nothing")
    }

    fn list(&self) -> Result<Vec<String>> {
        unreachable!("a reader goes by the manifest")
    }

    fn delete(&self, _: &[String]) -> Result<()> {
        unreachable!("a reader writes nothing")
    }
}
