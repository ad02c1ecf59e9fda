//! A table's prefix in a bucket: reading there, and replacing the manifest exactly once.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use arrow_buffer::Buffer;
use serde::Deserialize;

use super::freshness::Freshness;
use super::latest::{Latest, State, Stored, same};
use crate::storage::cache::Cache;
use crate::storage::file::{CheckedFile, Fingerprint, Origin, Replica};
use crate::storage::history::{ANCESTORS, History};
use crate::storage::home::{Files, HEAD_LEN, Head};
use crate::storage::names::{FileKind, MANIFEST};
use crate::storage::objects::{Fetched, Objects, Put, Tag};
use crate::{Error, Result};

/// How often one conditional put is sent at most.
const PUT_ATTEMPTS: u32 = 10;

/// How a process treats its tables in buckets.
#[derive(Clone, Debug)]
pub struct BucketOptions {
    /// Where fetched pages are kept, and new files are written before they are uploaded.
    pub cache: Arc<Cache>,
    /// How long a file stays at least, once no version needs it.
    pub retention: Duration,
    /// How long a reader goes without asking for a newer version.
    pub staleness: Duration,
}

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub origin: Arc<Origin>,
    pub options: BucketOptions,
    latest: Arc<Latest>,
    is_probed: Arc<AtomicBool>,
}

/// What became of an attempt to replace the manifest.
pub(super) enum Outcome {
    Won,
    Lost,
    /// Nothing shows whether it took effect.
    Unknown(Error),
}

impl Place {
    pub fn new(objects: Box<dyn Objects>, options: BucketOptions) -> Self {
        let origin = Arc::new(Origin { objects, cache: Arc::clone(&options.cache), large_fetch: Mutex::default() });
        Self { origin, options, latest: Arc::default(), is_probed: Arc::default() }
    }

    pub fn objects(&self) -> &dyn Objects {
        &*self.origin.objects
    }

    pub fn latest(&self, freshness: Freshness) -> Result<State> {
        self.latest.get(self.objects(), freshness, self.options.staleness)
    }

    /// Fails unless the store refuses puts whose condition is false. Some ignore the condition, and would lose commits.
    pub fn require_conditional_puts(&self) -> Result<()> {
        if self.is_probed.load(Relaxed) {
            return Ok(());
        }
        let name = FileKind::Manifest.new_name();
        let is_accepted = |over: Option<&Tag>| {
            let mut attempt = 0;
            loop {
                match self.objects().put_if(&name, b"probe\n", over)? {
                    Put::Unanswered(error) if !wait_to_repeat(&mut attempt) => return Err(error),
                    Put::Unanswered(_) => {}
                    answer => return Ok(matches!(answer, Put::Done(_))),
                }
            }
        };
        let wrong = Tag { e_tag: Some(format!("\"{:032x}\"", 1)), version: Some("1".to_owned()) };
        let is_ignored = is_accepted(None).and_then(|_| Ok(is_accepted(None)? || is_accepted(Some(&wrong))?))?;
        self.objects().delete(&[name]).ok();
        if is_ignored {
            let problem = "the store ignores the conditions of puts, without which racing writers would lose rows";
            return Err(Error::io("write to", self.location())(io::Error::new(ErrorKind::Unsupported, problem)));
        }
        self.is_probed.store(true, Relaxed);
        Ok(())
    }

    /// Puts `bytes` in the place of `base`. An error means that nothing has changed.
    ///
    /// Repeating a put that got no answer is safe: of all that have this condition, at most one takes effect.
    pub fn replace(&self, base: &State, bytes: &[u8]) -> Result<Outcome> {
        let (mut attempt, mut doubt) = (0, None);
        loop {
            let asked = Instant::now();
            match (self.objects().put_if(MANIFEST, bytes, base.as_ref().map(|stored| &stored.tag)), doubt.take()) {
                (Ok(Put::Done(tag)), _) => {
                    self.latest.note_put(base, Stored { bytes: Buffer::from(bytes), tag }, asked);
                    return Ok(Outcome::Won);
                }
                (Ok(Put::Unanswered(error)), _) | (Err(error), Some(_)) => doubt = Some(error),
                (Ok(Put::Refused), earlier) => doubt = earlier,
                (Err(error), None) => return Err(error),
            }
            let now = match self.latest(Freshness::new_answer()) {
                Err(error) if doubt.is_some() => return Ok(Outcome::Unknown(error)),
                now => now?,
            };
            if !same(&now, base) {
                return Ok(match (now.and_then(|now| has_happened(bytes, base, &now)), doubt) {
                    (Some(true), _) => Outcome::Won,
                    (None, Some(error)) => Outcome::Unknown(error),
                    _ => Outcome::Lost,
                });
            }
            if !wait_to_repeat(&mut attempt) {
                return Ok(doubt.map_or(Outcome::Lost, Outcome::Unknown));
            }
        }
    }

    /// The bytes of a small object.
    pub fn read(&self, name: &str) -> Result<Option<Buffer>> {
        Ok(match self.objects().get(name, None)? {
            Fetched::Found(bytes, _) => Some(bytes),
            _ => None,
        })
    }

    /// Whether the retention has passed since `time`.
    pub fn has_expired(&self, time: u64) -> bool {
        now().checked_sub(time).is_some_and(|age| Duration::from_millis(age) >= self.options.retention)
    }

    pub fn conflict(&self) -> Error {
        let path = self.location().display();
        Error::Busy(format!(
            "another writer has changed the table at {path} meanwhile, so nothing was written: try again"
        ))
    }

    /// The error for an [`Outcome::Unknown`].
    pub fn doubt(&self, cause: &Error) -> Error {
        let cause =
            io::Error::other(format!("it has taken effect whole or not at all, so look before repeating it ({cause})"));
        Error::io("learn the outcome of a commit to", self.location())(cause)
    }
}

impl Files for Place {
    fn location(&self) -> &Path {
        self.objects().location()
    }

    fn open(&self, name: &str) -> Result<Arc<CheckedFile>> {
        let cause = io::Error::new(ErrorKind::Unsupported, "no version of the table gives its size");
        Err(Error::io("open", &self.location().join(name))(cause))
    }

    fn open_known(&self, name: &str, fingerprint: Fingerprint) -> Result<Arc<CheckedFile>> {
        CheckedFile::open_replica(Replica::open_all(&self.origin, &[(name, fingerprint)])?.swap_remove(0))
    }

    fn prepare_to_open(&self, files: &[(&str, Fingerprint)]) -> Result<()> {
        files.chunks(64).try_for_each(|files| Replica::open_all(&self.origin, files).map(drop))
    }

    fn remote(&self) -> Option<Arc<dyn Files>> {
        Some(Arc::new(self.clone()))
    }
}

/// Whether the put of `bytes` over `base` lies in the past of `now`, if that can be told.
fn has_happened(bytes: &[u8], base: &State, now: &Stored) -> Option<bool> {
    if *now.bytes == *bytes {
        return Some(true);
    }
    let ancestors = history_of(now)?.ancestors;
    let is_ancestor = |head: Option<Head>| head.and_then(commit_id).is_some_and(|id| ancestors.contains(&id));
    match base.as_ref().and_then(|base| base.head()) {
        _ if is_ancestor(bytes.first_chunk().copied()) => Some(true),
        None => (ancestors.len() < ANCESTORS).then_some(false),
        head => is_ancestor(head).then_some(false),
    }
}

/// The stamp at the end of a manifest's first line.
pub(super) fn commit_id(head: Head) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(&head[HEAD_LEN - 17..HEAD_LEN - 1]).ok()?, 16).ok()
}

/// None in a manifest that was copied from a folder.
pub(super) fn history_of(stored: &Stored) -> Option<History> {
    #[derive(Deserialize)]
    struct Manifest {
        history: History,
    }
    serde_json::from_slice::<Manifest>(stored.bytes.get(HEAD_LEN..)?).ok().map(|manifest| manifest.history)
}

/// In milliseconds since 1970.
pub(super) fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

/// Waits longer each time, or says that there have been enough attempts.
fn wait_to_repeat(attempt: &mut u32) -> bool {
    *attempt += 1;
    if *attempt < PUT_ATTEMPTS {
        std::thread::sleep(Duration::from_millis(rand::random_range(0..10 << *attempt)));
    }
    *attempt < PUT_ATTEMPTS
}
