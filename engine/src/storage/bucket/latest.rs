//! The latest manifest of a table in a bucket, as this process knows it.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow_buffer::Buffer;

use super::freshness::Freshness;
use crate::storage::home::Head;
use crate::storage::names::MANIFEST;
use crate::storage::objects::{Fetched, Objects, Tag};
use crate::{Error, Result, lock};

/// How the object starts that a dropped table leaves. Deleting the manifest instead could not be made conditional.
const TOMBSTONE: &str = "broadhead dropped ";

/// One content of the manifest's object.
#[derive(Debug)]
pub(super) struct Stored {
    pub bytes: Buffer,
    pub tag: Tag,
}

impl Stored {
    /// The bytes that say that the table was dropped at `time`, in milliseconds since 1970.
    pub fn tombstone(time: u64) -> Vec<u8> {
        format!("{TOMBSTONE}{time} {:016x}\n", rand::random::<u64>()).into_bytes()
    }

    /// That time, if these are such bytes.
    pub fn dropped_at(&self) -> Option<u64> {
        str::from_utf8(self.bytes.strip_prefix(TOMBSTONE.as_bytes())?).ok()?.split(' ').next()?.parse().ok()
    }

    pub fn head(&self) -> Option<Head> {
        self.bytes.first_chunk().copied().filter(|_| self.dropped_at().is_none())
    }
}

/// `None` while there is no object.
pub(super) type State = Option<Arc<Stored>>;

pub(super) fn same(a: &State, b: &State) -> bool {
    a.as_ref().map(|stored| &stored.tag) == b.as_ref().map(|stored| &stored.tag)
}

/// It never goes back to an earlier manifest, however answers overtake each other.
#[derive(Debug, Default)]
pub(super) struct Latest(Mutex<Known>);

#[derive(Debug, Default)]
struct Known {
    state: State,
    /// A moment at which that, or something earlier, was the latest.
    as_of: Option<Instant>,
    /// The last question that got no answer, so that a statement waits for a store that is down only once.
    failure: Option<(Instant, ErrorKind, String)>,
}

impl Latest {
    pub fn get(&self, objects: &dyn Objects, freshness: Freshness, staleness: Duration) -> Result<State> {
        let will_do = |time: Instant, staleness| match freshness {
            Freshness::Any => true,
            Freshness::Since(start) => start.saturating_duration_since(time) <= staleness,
            Freshness::Strictly(start) => time >= start,
        };
        loop {
            let before = {
                let known = lock(&self.0);
                if known.as_of.is_some_and(|time| will_do(time, staleness)) {
                    return Ok(known.state.clone());
                }
                if let (Some((time, kind, text)), Freshness::Since(_)) = (&known.failure, freshness)
                    && will_do(*time, Duration::ZERO)
                {
                    return Err(Error::io("read", &objects.location().join(MANIFEST))(io::Error::new(
                        *kind,
                        text.clone(),
                    )));
                }
                known.state.clone()
            };
            let asked = Instant::now();
            let fetched = objects.get(MANIFEST, before.as_ref().map(|stored| &stored.tag)).inspect_err(|error| {
                if let Error::Io { cause, .. } = error {
                    lock(&self.0).failure = Some((asked, cause.kind(), cause.to_string()));
                }
            });
            let answer = match fetched? {
                Fetched::Missing => None,
                Fetched::Unchanged => before.clone(),
                Fetched::Found(bytes, tag) => Some(Arc::new(Stored { bytes, tag })),
            };
            if self.advance(&before, &answer, asked) {
                return Ok(answer);
            }
        }
    }

    /// Notes a put that was sent at `asked` and took effect.
    pub fn note_put(&self, base: &State, new: Stored, asked: Instant) {
        if !self.advance(base, &Some(Arc::new(new)), asked) {
            lock(&self.0).as_of = None;
        }
    }

    /// Takes `next`, which is no older than `before`. Fails if a third state has come meanwhile, which may be newer.
    fn advance(&self, before: &State, next: &State, asked: Instant) -> bool {
        let mut known = lock(&self.0);
        let is_in_order = same(&known.state, before) || same(&known.state, next);
        if is_in_order {
            *known = Known { state: next.clone(), as_of: known.as_of.max(Some(asked)), failure: None };
        }
        is_in_order
    }
}
