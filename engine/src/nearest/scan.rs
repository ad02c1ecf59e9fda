//! The exact search: every row that counts is measured, on as many cores as are idle.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::collector::Collector;
use super::request::{Among, Nearest, VectorSearch, Work};
use crate::row_set::set_bits;
use crate::table::LiveSegment;
use crate::{Result, lock};

/// About the numbers that a thread measures before it takes more rows, and the fewest that are worth a thread.
const NUMBERS_A_TASK: usize = 1 << 20;
const MOST_ROWS_A_TASK: usize = 1 << 14;
/// A task whose vectors a bucket must send fetches those of this many.
const TASKS_A_FETCH: usize = 8;

pub(super) fn run(
    search: &VectorSearch,
    request: &Nearest,
    segments: &[&LiveSegment],
    best: &mut Collector,
) -> Result<Work> {
    let (pool, among) = (search.snapshot.pool(), &request.among);
    let span = search.snapshot.row_span().max(1) as usize;
    // The fewer rows count, the longer a stretch holds a task's worth of them.
    let thinning = among.rows.as_ref().map_or(1, |rows| span / rows.len().max(1)).max(1);
    let size =
        (NUMBERS_A_TASK / search.distance.query().len()).clamp(64, MOST_ROWS_A_TASK).saturating_mul(thinning).min(span);
    let pieces = |&segment: &&'_ LiveSegment| {
        let starts = (0..segment.rows()).step_by(size);
        starts
            .map(|start| segment.base() + start..segment.base() + segment.rows().min(start + size as u32))
            .collect::<Vec<_>>()
    };
    let tasks: Vec<Range<u32>> = segments.iter().flat_map(pieces).collect();
    let worth = tasks.iter().map(Range::len).sum::<usize>() / size;
    let threads = request.threads.unwrap_or_else(|| pool.idle_cores()).min(worth).max(1);
    let (next, best, _running) = (AtomicUsize::new(0), Mutex::new(best), pool.occupy(threads));
    pool.run(threads, || {
        let (mut own, mut distance) = (Collector::new(request.k, request.keep_ties), search.distance.clone());
        let (mut work, mut rows) = (Work::default(), Vec::new());
        while let Some([task, later @ ..]) = tasks.get(next.fetch_add(1, Ordering::Relaxed)..) {
            request.cancel.check()?;
            list_rows(search, among, task, &mut rows);
            among.retain_passing(&mut rows, |&row| row)?;
            // Which later rows pass a filter is not known yet.
            if search.snapshot.is_remote() && among.filter.is_none() && !later.is_empty() {
                fetch_ahead(search, among, &rows, later)?;
            }
            search.measure(&mut distance, &rows, |neighbour| {
                work.vectors_measured += 1;
                own.offer(neighbour);
            })?;
        }
        let mut best = lock(&best);
        own.finish().into_iter().for_each(|neighbour| best.offer(neighbour));
        Ok(work)
    })
}

/// Leaves in `rows` those of a task that are live, and among the listed ones.
#[inline]
fn list_rows(search: &VectorSearch, among: &Among, task: &Range<u32>, rows: &mut Vec<u32>) {
    rows.clear();
    match &among.rows {
        None => rows.extend(task.clone()),
        Some(allowed) => task.clone().step_by(64).for_each(|first| {
            rows.extend(set_bits(allowed.bits_from(first)).map(|bit| first + bit).filter(|&row| row < task.end));
        }),
    }
    let segment = search.snapshot.segment_of(task.start);
    if segment.deleted().is_some() {
        rows.retain(|&row| segment.is_live(row - segment.base()));
    }
}

/// Fetches the vectors of `rows`, if the cache lacks any, together with those of the first `later` tasks.
fn fetch_ahead(search: &VectorSearch, among: &Among, rows: &[u32], later: &[Range<u32>]) -> Result<()> {
    let successor = search.snapshot.successor()?;
    let snapshot = successor.as_ref().unwrap_or(&search.snapshot);
    if snapshot.has_vectors(rows, search.column)? {
        return Ok(());
    }
    let (mut all, mut own) = (rows.to_vec(), Vec::new());
    for task in later.iter().take(TASKS_A_FETCH - 1) {
        list_rows(search, among, task, &mut own);
        all.extend(&own);
    }
    snapshot.fetch_rows(&all, &[search.column])
}
