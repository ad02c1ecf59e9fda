//! An object store in memory for tests, which counts requests and can misbehave.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use arrow_buffer::Buffer;
use tempfile::TempDir;

use super::{Bucket, BucketOptions, Cache, Fetched, MANIFEST, Objects, Put, Tag};
use crate::{Error, Result};

pub(crate) const HOUR: Duration = Duration::from_secs(3600);

/// What happens to a put of the manifest.
pub(crate) enum Mishap {
    /// It never arrives.
    Dropped,
    /// It takes effect, and then this runs, and no answer comes.
    Unanswered(Box<dyn FnOnce() + Send>),
    /// This runs just before it arrives.
    Overtaken(Box<dyn FnOnce() + Send>),
}

#[derive(Default)]
pub(crate) struct Contents {
    pub objects: BTreeMap<String, (Vec<u8>, u64)>,
    /// Reads that were waited for one after another, and the bytes of ranges.
    pub round_trips: usize,
    pub bytes_read: usize,
    pub uploads: usize,
    /// For the next puts, last first.
    pub mishaps: Vec<Mishap>,
    pub ignores_conditions: bool,
    pub is_down: bool,
    /// So many of the next ranges come with a wrong bit.
    pub garbled: usize,
}

/// The objects of one table. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Memory {
    contents: Arc<Mutex<Contents>>,
    caches: Arc<Mutex<Vec<TempDir>>>,
}

impl Memory {
    pub fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap()
    }

    /// The table as a new machine sees it.
    pub fn bucket(&self) -> Bucket {
        self.bucket_with(self.options(1 << 30))
    }

    pub fn bucket_with(&self, options: BucketOptions) -> Bucket {
        Bucket::new(Box::new(self.clone()), options)
    }

    /// With an empty cache.
    pub fn options(&self, cache_bytes: u64) -> BucketOptions {
        let folder = TempDir::new().unwrap();
        let cache = Arc::new(Cache::new(folder.path().to_owned(), cache_bytes));
        self.caches.lock().unwrap().push(folder);
        BucketOptions { cache, retention: HOUR, staleness: Duration::ZERO }
    }

    /// The folder of the cache that was made last.
    pub fn last_cache(&self) -> std::path::PathBuf {
        self.caches.lock().unwrap().last().unwrap().path().to_owned()
    }

    /// The round trips and the bytes of ranges that `work` takes.
    pub fn cost<T>(&self, work: impl FnOnce() -> T) -> (T, usize, usize) {
        let count = || {
            let contents = self.contents();
            (contents.round_trips, contents.bytes_read)
        };
        let (before, result) = (count(), work());
        (result, count().0 - before.0, count().1 - before.1)
    }

    fn reading(&self, name: &str) -> Result<MutexGuard<'_, Contents>> {
        let mut contents = self.contents();
        contents.round_trips += 1;
        if contents.is_down { Err(self.failure(name, ErrorKind::TimedOut)) } else { Ok(contents) }
    }

    fn failure(&self, name: &str, kind: ErrorKind) -> Error {
        Error::io("reach", &self.location().join(name))(io::Error::from(kind))
    }

    fn put_now(&self, name: &str, bytes: &[u8], over: Option<&Tag>) -> Put {
        let (mut contents, stamp) = (self.contents(), rand::random());
        if contents.objects.get(name).map(|(_, stamp)| tag(*stamp)).as_ref() != over && !contents.ignores_conditions {
            return Put::Refused;
        }
        contents.objects.insert(name.to_owned(), (bytes.to_vec(), stamp));
        Put::Done(tag(stamp))
    }
}

fn tag(stamp: u64) -> Tag {
    Tag { e_tag: Some(stamp.to_string()), version: None }
}

impl std::fmt::Debug for Memory {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Memory")
    }
}

impl Objects for Memory {
    fn location(&self) -> &Path {
        Path::new("s3://bucket/t")
    }

    fn get(&self, name: &str, known: Option<&Tag>) -> Result<Fetched> {
        Ok(match self.reading(name)?.objects.get(name) {
            None => Fetched::Missing,
            Some((_, stamp)) if Some(&tag(*stamp)) == known => Fetched::Unchanged,
            Some((bytes, stamp)) => Fetched::Found(Buffer::from(&bytes[..]), tag(*stamp)),
        })
    }

    fn get_ranges(&self, ranges: &[(&str, Range<u64>)]) -> Result<Vec<Buffer>> {
        let mut contents = self.reading(ranges[0].0)?;
        let mut read = |(name, range): &(&str, Range<u64>)| {
            let (object, _) = contents.objects.get(*name).ok_or_else(|| self.failure(name, ErrorKind::NotFound))?;
            let mut bytes =
                object[object.len().min(range.start as usize)..object.len().min(range.end as usize)].to_vec();
            contents.bytes_read += bytes.len();
            if contents.garbled > 0 {
                contents.garbled -= 1;
                bytes[0] ^= 1;
            }
            Ok(Buffer::from(bytes))
        };
        ranges.iter().map(&mut read).collect()
    }

    fn put_if(&self, name: &str, bytes: &[u8], over: Option<&Tag>) -> Result<Put> {
        let mishap = if name == MANIFEST { self.contents().mishaps.pop() } else { None };
        match mishap {
            None => return Ok(self.put_now(name, bytes, over)),
            Some(Mishap::Overtaken(rival)) => {
                rival();
                return Ok(self.put_now(name, bytes, over));
            }
            Some(Mishap::Dropped) => {}
            Some(Mishap::Unanswered(then)) => {
                self.put_now(name, bytes, over);
                then();
            }
        }
        Ok(Put::Unanswered(self.failure(name, ErrorKind::TimedOut)))
    }

    fn upload(&self, folder: &Path, names: &[&str]) -> Result<()> {
        let mut contents = self.contents();
        for &name in names {
            contents.objects.insert(name.to_owned(), (std::fs::read(folder.join(name)).unwrap(), 0));
            contents.uploads += usize::from(name.ends_with(".bhseg"));
        }
        Ok(())
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.contents().objects.keys().cloned().collect())
    }

    fn delete(&self, names: &[String]) -> Result<()> {
        names.iter().for_each(|name| _ = self.contents().objects.remove(name));
        Ok(())
    }
}
