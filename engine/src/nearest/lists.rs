//! The approximate search, which reads the lists of all segments' indexes in one order, the most promising first.
//!
//! A row goes through three sieves: its sign code, its fine code, and its vector. It passes on from a code unless the
//! estimate, less a few times its error, is beyond the best rows so far.
//!
//! No number of lists is fixed. Near rows thin out along the order of lists, so those that the latter part of the
//! reading has found tell how many are still to come, and the search stops once they are few. It thus reads more for a
//! hard query, for data without clusters, and under a filter, since only rows that pass count.

use std::collections::BinaryHeap;

use super::collector::Collector;
use super::request::{Nearest, VectorSearch, Work};
use crate::Result;
use crate::storage::Prefetch;
use crate::table::LiveSegment;
use crate::vectors::{Estimate, List, Probe, ScanRoom, Target, VectorIndex};

/// Fewer rows than this tell too little of how near rows thin out, so a smaller k is searched for as this one.
const FEWEST_WANTED: usize = 10;
/// The rows that the decision to stop looks at, for each that is wanted.
const WITNESSES: usize = 4;
/// The latter part of the reading starts at this share of it.
const LATTER_PART: f64 = 0.125;
/// The share of the nearest rows that is still to come is about this, times the odds that a witness is from the latter
/// part, times the logarithm of all rows over those read. That fits embeddings of text, and also rows in no order at all.
const THINNING: f64 = 0.2;
/// Each round reads this share of the rows that have been read.
const GROWTH: f64 = 0.25;
const FEWEST_LISTS: usize = 8;
/// In standard deviations, for each factor of e by which fewer rows may be missed.
const SIGN_MARGIN: f64 = 0.65;
/// In standard deviations. Few rows are close enough to the k-th for a fine code to misplace them, so this costs little.
const FINE_MARGIN: f32 = 3.0;
/// A list that a bucket must send comes with those that follow it: this many for each that the search has read or is
/// bound to read, within so many bytes.
const LISTS_AHEAD: usize = 4;
const MOST_BYTES_AHEAD: usize = 16 << 20;

/// A list that has been scanned.
struct Visit<'a> {
    segment: usize,
    number: usize,
    list: List<'a>,
    /// The rows that were scanned before it.
    after: u64,
}

/// A row that its sign code does not rule out.
struct Candidate {
    bound: f32,
    row: u32,
    visit: u32,
    place: u32,
}

/// A row whose fine code has been read.
struct Refined {
    estimate: Estimate,
    row: u32,
    visit: u32,
}

struct Walk<'a> {
    request: &'a Nearest,
    segments: Vec<(&'a LiveSegment, Probe<'a>)>,
    visits: Vec<Visit<'a>>,
    refined: Vec<Refined>,
    /// The least keys by fine codes, as [`ordered`] gives them, of `wanted` rows.
    least: BinaryHeap<u32>,
    wanted: usize,
    /// The greatest of those keys, once there are enough.
    limit: f32,
    room: ScanRoom,
    work: Work,
}

pub(super) fn run(
    search: &VectorSearch,
    request: &Nearest,
    target: &Target,
    indexed: &[(&LiveSegment, &VectorIndex)],
    best: &mut Collector,
) -> Result<Work> {
    let _running = search.snapshot.pool().occupy(1);
    let probes = indexed.iter().map(|&(segment, index)| Ok((segment, Probe::new(index, target)?)));
    let (visits, refined, least, room, work) = Default::default();
    let (segments, wanted) = (probes.collect::<Result<_>>()?, request.k.max(FEWEST_WANTED));
    let mut walk = Walk { request, segments, visits, refined, least, wanted, limit: f32::INFINITY, room, work };
    let mut order = Order::of(&walk.segments);
    while walk.read_round(&mut order, search.snapshot.is_remote())? && !walk.has_found_enough() {
        request.cancel.check()?;
    }
    walk.measure(search, target, best)
}

impl Walk<'_> {
    /// Says whether there were any lists left.
    fn read_round(&mut self, order: &mut Order, is_remote: bool) -> Result<bool> {
        let (first, goal) = (self.visits.len(), (self.work.codes_scanned as f64 * (1.0 + GROWTH)) as u64);
        while self.work.codes_scanned <= goal
            && let Some((segment, number)) = order.next()
        {
            if is_remote {
                self.fetch_from((segment, number), order)?;
            }
            let list = self.segments[segment].1.index.list(number)?;
            self.visits.push(Visit { segment, number, list, after: self.work.codes_scanned });
            self.work.codes_scanned += list.rows() as u64;
        }
        let mut candidates = self.scan(first)?;
        if self.request.among.filter.is_some() {
            candidates.sort_unstable_by_key(|candidate| candidate.row);
            self.request.among.retain_passing(&mut candidates, |candidate| candidate.row)?;
        }
        self.refine(candidates);
        Ok(self.visits.len() > first)
    }

    /// Fetches the list that `order` has just given, if the cache lacks it, together with those that come next.
    fn fetch_from(&self, (segment, number): (usize, usize), order: &mut Order) -> Result<()> {
        let mut wanted = Prefetch::default();
        let mut bytes = self.segments[segment].1.index.want_list(number, &mut wanted)?;
        if wanted.is_cached() {
            return Ok(());
        }
        let (resume, count) = (order.next, LISTS_AHEAD * self.visits.len().max(FEWEST_LISTS * self.segments.len()));
        while order.next - resume < count
            && bytes < MOST_BYTES_AHEAD
            && let Some((segment, number)) = order.next()
        {
            bytes += self.segments[segment].1.index.want_list(number, &mut wanted)?;
        }
        order.next = resume;
        wanted.run()
    }

    /// The candidates in the visits from `first` on.
    fn scan(&mut self, first: usize) -> Result<Vec<Candidate>> {
        // Only the rows next to the k-th are at risk, so these lose a small part of what the recall allows.
        let margin = (SIGN_MARGIN * (1.0 - self.request.recall).recip().ln()).clamp(1.0, 4.0) as f32;
        let mut candidates = Vec::new();
        for (visit, Visit { segment, number, list, .. }) in self.visits.iter().enumerate().skip(first) {
            let next = self.visits.get(visit + 1).map(|next| &next.list);
            self.segments[*segment].1.scan(
                (*number, list),
                next,
                (margin, self.limit),
                &mut self.room,
                |place, bound| {
                    list.prefetch_number(place);
                    candidates.push(Candidate { bound, row: 0, visit: visit as u32, place });
                },
            );
        }
        // By now the rows' numbers have come from memory. Nothing here waits for whether a row is allowed.
        let mut kept = 0;
        for at in 0..candidates.len() {
            let Visit { segment, ref list, .. } = self.visits[candidates[at].visit as usize];
            let (segment, row) = (self.segments[segment].0, list.row(candidates[at].place)?);
            candidates[kept] = Candidate { row: segment.base() + row, ..candidates[at] };
            kept += usize::from(self.request.among.allows(segment, row));
        }
        candidates.truncate(kept);
        Ok(candidates)
    }

    /// The most promising go first, and lower the limit for the rest.
    fn refine(&mut self, mut candidates: Vec<Candidate>) {
        const AHEAD: usize = 8;
        candidates.sort_unstable_by_key(|candidate| ordered(candidate.bound));
        let prefetch = |next: &Candidate| self.visits[next.visit as usize].list.prefetch_row(next.place);
        candidates.iter().take(AHEAD).for_each(prefetch);
        for (at, &Candidate { bound, row, visit, place }) in candidates.iter().enumerate() {
            if bound > self.limit {
                break;
            }
            candidates.get(at + AHEAD).map(prefetch);
            let Visit { segment, number, ref list, .. } = self.visits[visit as usize];
            let estimate = self.segments[segment].1.estimate((number, list), place);
            self.work.codes_refined += 1;
            self.refined.push(Refined { estimate, row, visit });
            if estimate.key < self.limit {
                self.least.push(ordered(estimate.key));
                if self.least.len() > self.wanted {
                    self.least.pop();
                }
                let last = self.least.peek().filter(|_| self.least.len() == self.wanted);
                self.limit = last.map_or(f32::INFINITY, |&key| from_ordered(key));
            }
        }
    }

    fn has_found_enough(&mut self) -> bool {
        if self.least.len() < self.wanted || self.visits.len() < FEWEST_LISTS * self.segments.len() {
            return false;
        }
        let witnesses = self.wanted * WITNESSES;
        let (count, scanned) = (witnesses.min(self.refined.len()), self.work.codes_scanned as f64);
        self.refined.select_nth_unstable_by_key(count - 1, |row| ordered(row.estimate.key));
        let is_late = |row: &&Refined| self.visits[row.visit as usize].after as f64 >= scanned * LATTER_PART;
        let late = self.refined[..count].iter().filter(is_late).count();
        let odds = late as f64 / (count - late) as f64;
        let listed: f64 = self.segments.iter().map(|(_, probe)| f64::from(probe.index.rows())).sum();
        THINNING * odds * (listed / scanned).ln() <= 1.0 - self.request.recall
    }

    /// Offers `best` each row that may be among them, at its true distance.
    fn measure(mut self, search: &VectorSearch, target: &Target, best: &mut Collector) -> Result<Work> {
        let bound = |row: &Refined| row.estimate.key - FINE_MARGIN * row.estimate.error;
        self.refined.sort_unstable_by_key(|row| ordered(bound(row)));
        if search.snapshot.is_remote() {
            // The first k are measured first, and leave a limit that is at most this.
            let ceilings = self.refined.iter().map(|row| row.estimate.key + FINE_MARGIN * row.estimate.error);
            let limit = ceilings.take(self.request.k).fold(f32::NEG_INFINITY, f32::max).min(target.key(best.limit()));
            let rows: Vec<u32> = self.refined.iter().take_while(|row| bound(row) <= limit).map(|own| own.row).collect();
            search.snapshot.successor()?.as_ref().unwrap_or(&search.snapshot).fetch_rows(&rows, &[search.column])?;
        }
        let (mut distance, mut rest, mut count) = (search.distance.clone(), &self.refined[..], self.request.k);
        loop {
            self.request.cancel.check()?;
            let limit = target.key(best.limit());
            let rows: Vec<u32> =
                rest.iter().take(count).take_while(|row| bound(row) <= limit).map(|own| own.row).collect();
            if rows.is_empty() {
                return Ok(Work { lists_read: self.visits.len() as u64, ..self.work });
            }
            search.measure(&mut distance, &rows, |neighbour| best.offer(neighbour))?;
            self.work.vectors_measured += rows.len() as u64;
            (rest, count) = (&rest[rows.len()..], 2 * count);
        }
    }
}

/// The lists of all segments, by priority. They are sorted only as far as they are read.
struct Order {
    /// Each list's priority in the high half, and in the low half its place among all.
    lists: Vec<u64>,
    /// The place of each segment's first list.
    starts: Vec<usize>,
    next: usize,
    sorted: usize,
}

impl Order {
    fn of(segments: &[(&LiveSegment, Probe)]) -> Self {
        let (mut lists, mut starts) = (Vec::new(), Vec::new());
        for (_, probe) in segments {
            let start = lists.len();
            starts.push(start);
            lists.extend(
                probe.priorities().enumerate().map(|(at, own)| u64::from(ordered(own)) << 32 | (start + at) as u64),
            );
        }
        Self { lists, starts, next: 0, sorted: 0 }
    }

    /// A segment's place, and a list's number in it.
    fn next(&mut self) -> Option<(usize, usize)> {
        if self.next == self.sorted {
            let rest = &mut self.lists[self.sorted..];
            let count = (2 * self.sorted).max(96).min(rest.len());
            rest.select_nth_unstable(count.checked_sub(1)?).0.sort_unstable();
            self.sorted += count;
        }
        let place = self.lists[self.next] as u32 as usize;
        self.next += 1;
        let segment = self.starts.partition_point(|&start| start <= place) - 1;
        Some((segment, place - self.starts[segment]))
    }
}

/// A number that orders as `value` does.
fn ordered(value: f32) -> u32 {
    value.to_bits() ^ ((value.to_bits() as i32 >> 31) as u32 | 1 << 31)
}

fn from_ordered(bits: u32) -> f32 {
    f32::from_bits(if bits >> 31 == 1 { bits ^ 1 << 31 } else { !bits })
}
