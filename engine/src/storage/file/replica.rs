//! The local copy of a file in a bucket, and how its pages are filled.
//!
//! A request costs tens of milliseconds whatever its size, so all the pages that a step needs are asked for at once,
//! and those that lie close together in one request. Only bytes that have passed their checksums enter the copy.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow_buffer::Buffer;

use super::{Fingerprint, Footer, PAGE};
use crate::storage::cache::{self, Cache};
use crate::storage::objects::Objects;
use crate::{Error, Result, lock};

/// A file of up to this many bytes is fetched whole when it is opened.
const SMALL_FILE: usize = 128 << 10;
/// Opening a larger one fetches this much before its checksums, which holds the directory and the last sections.
const TAIL: usize = 16 << 10;
/// These count pages. A gap that is cheaper to fetch than to skip, and the most in one request and in memory.
const GAP: usize = 4;
const REQUEST: usize = 1024;
const ROUND: usize = 8 * REQUEST;
/// A read that nobody announced fetches at least this many pages, and twice as many each time it follows the last.
const LEAST_AHEAD: usize = 8;
/// How often a copy in use looks whether another process has evicted it.
const RECHECK: Duration = Duration::from_secs(1);

/// A table's objects, and the cache for them.
#[derive(Debug)]
pub(in crate::storage) struct Origin {
    pub objects: Box<dyn Objects>,
    pub cache: Arc<Cache>,
    /// Held over a large fetch, so that many cold queries at once do not each fetch the same dictionary.
    pub large_fetch: Mutex<()>,
}

/// Arrow asks this of a buffer's owner. A request that panics leaves nothing half done here.
impl std::panic::RefUnwindSafe for Origin {}

/// The copy of one file.
#[derive(Debug)]
pub(in crate::storage) struct Replica {
    origin: Arc<Origin>,
    name: String,
    fingerprint: Fingerprint,
    pub(super) copy: File,
    /// The pages that the last unannounced read fetched.
    last_miss: Mutex<Range<usize>>,
    evicted: AtomicBool,
    /// When that was last looked at, and the cache's count of evictions then.
    checked: Mutex<(Instant, u64)>,
}

impl Replica {
    /// The name of a file's copy in the cache.
    pub fn key(name: &str, Fingerprint { bytes, checksum }: Fingerprint) -> String {
        format!("{name}-{bytes:x}-{checksum:08x}")
    }

    /// Opens copies of files, each with its footer and its checksums. Those that the cache lacks are fetched together.
    pub fn open_all(origin: &Arc<Origin>, files: &[(&str, Fingerprint)]) -> Result<Vec<Self>> {
        let open = |&(name, fingerprint): &(&str, Fingerprint)| {
            Ok(Self {
                checked: Mutex::new((Instant::now(), origin.cache.evictions())),
                copy: origin.cache.open(&Self::key(name, fingerprint), fingerprint.bytes)?,
                origin: Arc::clone(origin),
                name: name.to_owned(),
                fingerprint,
                last_miss: Mutex::default(),
                evicted: AtomicBool::new(false),
            })
        };
        let replicas = files.iter().map(open).collect::<Result<Vec<_>>>()?;
        let lacking: Vec<&Self> = replicas.iter().filter(|replica| !replica.has_tail()).collect();
        let tails: Vec<_> = lacking.iter().map(|&replica| (replica, replica.tail())).collect();
        fetch(&tails, |place, bytes| lacking[place].keep_tail(bytes))?;
        Ok(replicas)
    }

    /// The object's URL.
    pub fn path(&self) -> PathBuf {
        self.origin.objects.location().join(&self.name)
    }

    /// Whether the copy has left the cache. It stays readable, but its space is not freed until it is dropped.
    pub(super) fn is_evicted(&self) -> bool {
        if let Ok(mut checked) = self.checked.try_lock() {
            let now = (Instant::now(), self.origin.cache.evictions());
            if now.1 != checked.1 || now.0 - checked.0 > RECHECK {
                *checked = now;
                cache::note_use(&self.copy);
                self.evicted.store(cache::is_evicted(&self.copy), Relaxed);
            }
        }
        self.evicted.load(Relaxed)
    }

    /// Pages to fetch for a read of `wanted` that nobody announced, in a file of `count`.
    pub(super) fn ahead_of(&self, wanted: Range<usize>, count: usize) -> Range<usize> {
        let mut last = lock(&self.last_miss);
        let follows = (last.start..=last.end + GAP).contains(&wanted.start) && wanted.end > last.end;
        let (from, ahead) = if follows { (last.end, 2 * last.len()) } else { (wanted.start, 0) };
        let end = wanted.end.max(from + ahead.clamp(LEAST_AHEAD, ROUND / 2)).min(count);
        *last = from..end;
        wanted.start..end
    }

    fn len(&self) -> usize {
        self.fingerprint.bytes as usize
    }

    /// The length of the part that the checksums cover, which follows from the file's.
    fn paged_len(&self) -> usize {
        let with_checksums = self.len().saturating_sub(Footer::STORED_LEN);
        with_checksums.saturating_sub(4 * with_checksums.div_ceil(PAGE + 4))
    }

    fn tail(&self) -> Range<usize> {
        let start = if self.len() <= SMALL_FILE { 0 } else { (self.paged_len() - TAIL) / PAGE * PAGE };
        start..self.len()
    }

    /// Whether `end` is the checksums and the footer of the file that the manifest describes.
    fn is_its_end(&self, end: &[u8]) -> bool {
        end.split_last_chunk::<{ Footer::STORED_LEN }>().is_some_and(|(checksums, footer)| {
            let (footer, checksum) = footer.split_at(size_of::<Footer>());
            crc32fast::hash(checksums) == self.fingerprint.checksum && crc32fast::hash(footer).to_le_bytes() == checksum
        })
    }

    fn has_tail(&self) -> bool {
        let mut end = vec![0; self.len() - self.paged_len()];
        cache::read_at(&self.copy, &mut end, self.paged_len()).is_ok() && self.is_its_end(&end)
    }

    fn keep_tail(&self, bytes: &[u8]) -> Result<()> {
        let start = self.tail().start;
        let (pages, end) = bytes.split_at(self.paged_len() - start);
        if !self.is_its_end(end) {
            return Err(self.damaged("it is not the file that the manifest describes".to_owned()));
        }
        // A damaged page is left out, and fails only the read that needs it.
        let checksums = &end[start / PAGE * 4..];
        let is_sound = |(page, checksum): &(&[u8], &[u8])| crc32fast::hash(page).to_le_bytes() == *checksum;
        let sound = pages.chunks(PAGE).zip(checksums.chunks(4)).take_while(is_sound).map(|(page, _)| page.len()).sum();
        self.write(&pages[..sound], start)?;
        self.write(end, self.paged_len())
    }

    fn write(&self, bytes: &[u8], offset: usize) -> Result<()> {
        cache::write_at(&self.copy, bytes, offset).map_err(Error::io("cache a part of", &self.path()))
    }

    fn damaged(&self, problem: String) -> Error {
        Error::Damaged { file: self.path(), problem }
    }
}

/// Fetches ranges of files of one table, and hands each to `keep`. One that is damaged gets a second chance, since the
/// network may have done it.
fn fetch(ranges: &[(&Replica, Range<usize>)], keep: impl Fn(usize, &[u8]) -> Result<()>) -> Result<()> {
    let Some((Replica { origin, .. }, _)) = ranges.first() else { return Ok(()) };
    let request =
        |place: usize| (ranges[place].0.name.as_str(), ranges[place].1.start as u64..ranges[place].1.end as u64);
    let keep = |place: usize, bytes: &Buffer| match &ranges[place] {
        (replica, range) if bytes.len() != range.len() => Err(replica.damaged("it is cut short".to_owned())),
        _ => keep(place, bytes),
    };
    let fetched = origin.objects.get_ranges(&(0..ranges.len()).map(request).collect::<Vec<_>>())?;
    origin.cache.make_room(fetched.iter().map(|bytes| (bytes.len() + PAGE) as u64).sum());
    fetched.iter().enumerate().try_for_each(|(place, bytes)| match keep(place, bytes) {
        Err(Error::Damaged { .. }) => keep(place, &origin.objects.get_ranges(&[request(place)])?[0]),
        kept => kept,
    })
}

/// Some pages of an open file.
pub(super) struct Pages<'a> {
    pub replica: &'a Replica,
    pub checksums: &'a [u8],
    /// One bit for each of the file's pages.
    pub verified: &'a [AtomicU64],
    pub numbers: Range<usize>,
    /// The pages from this one on are only read ahead, so damage to them is no error.
    pub needed_end: usize,
}

impl Pages<'_> {
    fn bytes_of(&self, pages: Range<usize>) -> Range<usize> {
        pages.start * PAGE..(pages.end * PAGE).min(self.replica.paged_len())
    }

    fn is_verified(&self, page: usize) -> bool {
        self.verified[page / 64].load(Relaxed) >> (page % 64) & 1 == 1
    }

    fn mark(&self, page: usize) {
        self.verified[page / 64].fetch_or(1 << (page % 64), Release);
    }

    fn matches(&self, page: usize, bytes: &[u8]) -> bool {
        crc32fast::hash(bytes).to_le_bytes() == self.checksums[page * 4..][..4]
    }

    /// Whether the copy has a page. It is read and not mapped, since another process may be writing it.
    fn has(&self, page: usize) -> bool {
        let (place, mut bytes) = (self.bytes_of(page..page + 1), [0; PAGE]);
        let bytes = &mut bytes[..place.len()];
        let is_cached = cache::read_at(&self.replica.copy, bytes, place.start).is_ok() && self.matches(page, bytes);
        is_cached.then(|| self.mark(page)).is_some()
    }

    /// Whether the copy has them all.
    pub fn are_cached(&self) -> bool {
        self.numbers.clone().all(|page| self.is_verified(page) || self.has(page))
    }

    /// Adds the requests for those that the copy lacks.
    fn lacking<'r>(&'r self, requests: &mut Vec<(&'r Self, Range<usize>)>) {
        for page in self.numbers.clone().filter(|&page| !self.is_verified(page) && !self.has(page)) {
            match requests.last_mut() {
                Some((last, pages))
                    if std::ptr::eq(last.replica, self.replica)
                        && page <= pages.end + GAP
                        && page < pages.start + REQUEST =>
                {
                    pages.end = pages.end.max(page + 1);
                }
                _ => requests.push((self, page..page + 1)),
            }
        }
    }

    fn keep(&self, pages: Range<usize>, bytes: &[u8]) -> Result<()> {
        let damaged = pages.clone().zip(bytes.chunks(PAGE)).find(|(page, bytes)| !self.matches(*page, bytes));
        let sound = pages.start..damaged.map_or(pages.end, |(page, _)| page);
        let place = self.bytes_of(sound.clone());
        self.replica.write(&bytes[..place.len()], place.start)?;
        sound.for_each(|page| self.mark(page));
        match damaged.filter(|(page, _)| *page < self.needed_end) {
            Some((page, _)) => {
                let Range { start, end } = self.bytes_of(page..page + 1);
                Err(self.replica.damaged(format!("bytes {start} to {end} do not match their checksum")))
            }
            None => Ok(()),
        }
    }
}

/// Makes pages of one table's files present and verified. Those of a file must come together, in order of their starts.
pub(super) fn load(wanted: &[Pages]) -> Result<()> {
    let lacking = || {
        let mut requests = Vec::new();
        wanted.iter().for_each(|pages| pages.lacking(&mut requests));
        requests
    };
    let count = |requests: &[(&Pages, Range<usize>)]| requests.iter().map(|(_, pages)| pages.len()).sum::<usize>();
    let (mut requests, mut _turn) = (lacking(), None);
    // A fetch of many rounds is a merge's or a check's, which queries must not wait for.
    if (REQUEST / 4..=ROUND).contains(&count(&requests)) {
        let turn = &wanted[0].replica.origin.large_fetch;
        _turn = turn.try_lock().ok().or_else(|| {
            drop(lock(turn));
            requests = lacking();
            None
        });
    }
    let mut rest = &requests[..];
    while !rest.is_empty() {
        let mut room = ROUND;
        let fits =
            |(_, pages): &&(&Pages, Range<usize>)| room.checked_sub(pages.len()).map(|left| room = left).is_some();
        let round;
        (round, rest) = rest.split_at(rest.iter().take_while(fits).count());
        let ranges: Vec<_> = round.iter().map(|(own, pages)| (own.replica, own.bytes_of(pages.clone()))).collect();
        fetch(&ranges, |place, bytes| round[place].0.keep(round[place].1.clone(), bytes)).map_err(explain_missing)?;
    }
    Ok(())
}

/// The file was there when it was opened.
fn explain_missing(error: Error) -> Error {
    match error {
        Error::Io { path, cause, .. } if cause.kind() == ErrorKind::NotFound => Error::Busy(format!(
            "{} has been removed, as happens to a query that outlasts the table's retention: run it again",
            path.display()
        )),
        other => other,
    }
}
