//! Windowed block-max MaxScore (Turtle and Flood, 1995; block bounds from Ding and Suel, 2011).
//!
//! The [`Scanner`] prunes by the k-th best score so far, so the sooner that is high, the less is read. The search
//! therefore starts from a guess. If k rows reach the guess, no row below it could have been among them; if fewer
//! do, the search runs again without one. Threads take runs of windows in turn and share the threshold.

use super::collector::Collector;
use super::pool::{Jobs, run_workers};
use super::{Found, Scanner, TopK};
use crate::Result;
use crate::postings::WINDOW;
use crate::search::{Search, Shape, Span, Work};

/// The rows in one job, when there are several threads.
const JOB_ROWS: u32 = 8 * WINDOW as u32;

/// Under a filter the guess is made for this many times k, which serves unless the filter keeps very little.
const FILTER_ALLOWANCE: usize = 32;

pub(super) fn run(search: &Search, request: &TopK, threads: usize) -> Result<Found> {
    let guess = guess_threshold(search, request)?;
    let guessed = run_from(search, request, threads, guess)?;
    if guessed.hits.len() >= request.k || guess <= request.floor.map_or(0, |floor| search.to_units(floor)) {
        return Ok(guessed);
    }
    let mut found = run_from(search, request, threads, 0)?;
    found.work += guessed.work;
    Ok(found)
}

/// The best rows of those that score `least` units or more.
pub(super) fn run_from(search: &Search, request: &TopK, threads: usize, least: u32) -> Result<Found> {
    let collector = Collector::new(search, request, least);
    let jobs = jobs(search, request, threads);
    let work = run_workers(threads, || scan(search, request, &jobs, &collector))?;
    Ok(Found { hits: collector.finish(search), exact: true, work })
}

/// The scope's spans, cut up if there are threads to share them.
pub(super) fn jobs(search: &Search, request: &TopK, threads: usize) -> Jobs<Span> {
    let spans = search.spans(&request.scope);
    Jobs::new(if threads == 1 { spans } else { spans.iter().flat_map(|span| span.pieces(JOB_ROWS)).collect() })
}

fn scan(search: &Search, request: &TopK, jobs: &Jobs<Span>, collector: &Collector) -> Result<Work> {
    let mut scanners: Vec<_> = search.snapshot().segments().iter().map(|_| None).collect();
    let mut feed = collector.feed();
    while let Some(span) = jobs.take() {
        let (mut rest, mut bound) = (span.rows.clone(), span.bound);
        // Neighbouring shards are read as one run, or the window that they share would be scored twice.
        while !rest.end.is_multiple_of(JOB_ROWS)
            && let Some(next) = jobs.take_if(|next| {
                (next.segment, next.rows.start) == (span.segment, rest.end)
                    && bound.min(next.bound) >= collector.threshold()
            })
        {
            (rest.end, bound) = (next.rows.end, bound.max(next.bound));
        }
        while bound >= collector.threshold() {
            let scanner = match &mut scanners[span.segment] {
                Some(scanner) => scanner,
                none => none.insert(Scanner::new(search, &request.scope, span.segment)?),
            };
            if !scanner.next_window(&mut rest, collector.threshold(), |row, units| feed.push(row, units))? {
                break;
            }
            feed.flush_if_due()?;
        }
    }
    feed.flush()?;
    let mut work = Work::default();
    scanners.into_iter().flatten().for_each(|scanner| work += scanner.finish());
    Ok(work)
}

/// The largest k-th best score of any one list, which k rows reach unless deletes or the scope remove them.
fn guess_threshold(search: &Search, request: &TopK) -> Result<u32> {
    if search.shape != Shape::AnyTerm || request.scope.rows.is_some() {
        return Ok(0);
    }
    let rank = request.k.saturating_mul(if request.scope.filter.is_some() { FILTER_ALLOWANCE } else { 1 });
    let mut guess = 0;
    for (segment, live) in search.snapshot().segments().iter().enumerate() {
        let rank = rank.saturating_mul(if live.deleted().is_some() { 2 } else { 1 });
        for (index, term) in search.terms().iter().enumerate() {
            if let Some(level) = search.list(index, segment)?.and_then(|list| list.level_at_rank(rank)) {
                guess = guess.max(term.scorer.floor(level, search.drift(term.field, segment)));
            }
        }
    }
    Ok(guess)
}
