//! Windowed block-max MaxScore (Turtle and Flood, 1995; block bounds from Ding and Suel, 2011).
//!
//! The [`Scanner`] prunes by the k-th best score so far, so the sooner that is high, the less is read. The search
//! therefore starts from a guess. If k rows reach the guess, no row below it could have been among them; if fewer
//! do, the search runs again without one. Threads take runs of windows in turn and share the threshold.

use super::collector::Collector;
use super::jobs::Jobs;
use super::rare_first::Pass;
use super::request::has_few_rows;
use super::scanner::Scanner;
use super::{Found, TopK, rare_first};
use crate::postings::WINDOW;
use crate::search::{Search, Shape, Span, Work};
use crate::{Result, RowSet};

/// With several threads, spans are cut into jobs at multiples of this.
const JOB_ROWS: u32 = 2 * WINDOW as u32;

const LONGEST_JOINED_RUN: usize = 16 * WINDOW;

/// Under a filter the guess is made for this many times k, which serves unless the filter keeps very little.
const FILTER_ALLOWANCE: usize = 32;

pub(super) fn run(search: &Search, request: &TopK, threads: usize) -> Result<Found> {
    if threads > 1 {
        verify_lists(search, threads)?;
    }
    run_guessing(search, request, threads, guess_threshold(search, request)?)
}

/// The best rows, of which the k-th is guessed to score `guess` units or more.
pub(super) fn run_guessing(search: &Search, request: &TopK, threads: usize, guess: u32) -> Result<Found> {
    let guessed = run_from(search, request, threads, guess)?;
    if guessed.hits.len() >= request.k || guess <= request.floor.map_or(0, |floor| search.to_units(floor)) {
        return Ok(guessed);
    }
    let mut found = run_from(search, request, threads, 0)?;
    found.work += guessed.work;
    Ok(found)
}

/// The first use of a list maps its pages and checks their checksums, which threads can share.
fn verify_lists(search: &Search, threads: usize) -> Result<Work> {
    let (segments, terms) = (search.snapshot().segments(), search.terms().len());
    let lists = (0..segments.len()).flat_map(|segment| (0..terms).map(move |term| (segment, term)));
    let jobs = Jobs::new(lists.collect());
    search.snapshot().pool().run(threads, || {
        while let Some(&(segment, term)) = jobs.take() {
            if term == 0 {
                search.lengths(search.terms()[0].field, segment)?;
            }
            search.list(term, segment)?;
        }
        Ok(Work::default())
    })
}

/// The best rows of those that score `least` units or more.
pub(super) fn run_from(search: &Search, request: &TopK, threads: usize, least: u32) -> Result<Found> {
    let collector = Collector::new(search, request, least);
    let work = rare_first::run(search, request, &collector, |pass, skipped| {
        let jobs = jobs(search, request, threads);
        search.snapshot().pool().run(threads, || scan(search, request, pass, skipped, &jobs, &collector))
    })?;
    Ok(Found { hits: collector.finish(search), exact: true, work })
}

/// The scope's spans, cut up if there are threads to share them. Jobs start long, since two threads both decode a
/// block that spans their jobs, and shrink so that the threads end together.
pub(super) fn jobs(search: &Search, request: &TopK, threads: usize) -> Jobs<Span> {
    let spans = search.spans(&request.scope);
    if threads == 1 {
        return Jobs::new(spans);
    }
    let (mut jobs, mut rows_left) = (Vec::new(), spans.iter().map(|span| span.rows.len()).sum::<usize>());
    for mut span in spans {
        while !span.rows.is_empty() {
            let share = (rows_left / (2 * threads)) as u32;
            let end = span.rows.end.min((span.rows.start + share + 1).next_multiple_of(JOB_ROWS));
            let rows = std::mem::replace(&mut span.rows.start, end)..end;
            rows_left -= rows.len();
            jobs.push(Span { rows, ..span });
        }
    }
    Jobs::new(jobs)
}

/// One thread's share of a pass. It leaves out the ascending `skipped` rows.
fn scan(
    search: &Search,
    request: &TopK,
    pass: Pass,
    skipped: &[u32],
    jobs: &Jobs<Span>,
    collector: &Collector,
) -> Result<Work> {
    let mut scanners: Vec<_> = search.snapshot().segments().iter().map(|_| None).collect();
    let mut local = collector.feed();
    while let Some(span) = jobs.take() {
        let (mut rest, mut bound) = (span.rows.clone(), span.bound);
        // Neighbouring shards are read as one run, or the window that they share would be scored twice.
        // A run stays short, so that other threads get their share.
        while !rest.end.is_multiple_of(JOB_ROWS)
            && rest.len() < LONGEST_JOINED_RUN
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
                none => none.insert(Scanner::new(search, &request.scope, span.segment, pass)?),
            };
            let offer = |row, units| {
                if skipped.binary_search(&row).is_err() {
                    local.push(row, units);
                }
            };
            if !scanner.next_stretch(&mut rest, collector.threshold(), offer)? {
                break;
            }
            local.flush_if_due()?;
        }
    }
    local.flush()?;
    let mut work = Work::default();
    scanners.into_iter().flatten().for_each(|scanner| work += scanner.finish());
    Ok(work)
}

/// The largest k-th best score of any one list, which k rows reach unless deletes or the scope remove them.
fn guess_threshold(search: &Search, request: &TopK) -> Result<u32> {
    // Under a negation, say, most rows of a lone term still match.
    let is_narrowed = search.shape == Shape::Tree && search.terms().len() == 1;
    if search.shape != Shape::AnyTerm && !is_narrowed || has_few_rows(search, &request.scope) {
        return Ok(0);
    }
    let rank = request
        .k
        .saturating_mul(1 + usize::from(is_narrowed))
        .saturating_mul(if request.scope.filter.is_some() { FILTER_ALLOWANCE } else { 1 });
    let rows_for_one = |rows: &RowSet| 2 * search.snapshot().row_span() as usize / rows.len();
    let rank = rank.saturating_mul(request.scope.rows.as_deref().map_or(1, rows_for_one).max(1));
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
