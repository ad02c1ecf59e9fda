//! One pass over a table that finds each match with probability p, independently (sections 2.2 and 3.2).
//!
//! Each list of the [`Cover`] has a producer, which proposes rows, and a checker, which says whether the list holds
//! a proposed row. A row in several lists is proposed too often, and the rejection step evens that out. What is left
//! is tested against the whole query and the filter. One rate runs through all segments and shards, so their sizes
//! do not matter.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::Rng;
use rand::rngs::SmallRng;

use super::buffer::{Buffer, Drawn};
use super::cover::Cover;
use super::producer::{Producer, Rate};
use crate::Result;
use crate::postings::{Cursor, List};
use crate::search::{Scope, Search, Span};

/// Rows put to the filter at a time.
const FILTER_BATCH: usize = 256;

pub(super) struct Pass<'a> {
    pub search: &'a Search,
    pub scope: &'a Scope,
    pub random: SmallRng,
    /// Cursor moves in all runs so far.
    pub moves: u64,
    cover: Cover,
    /// Matches that wait for the filter.
    pending: Vec<Drawn>,
}

impl<'a> Pass<'a> {
    pub fn new(search: &'a Search, scope: &'a Scope, random: SmallRng) -> Self {
        Self { search, scope, random, moves: 0, cover: Cover::of(search), pending: Vec::new() }
    }

    /// No more rows than this match.
    pub fn most_matches(&self) -> u64 {
        let allowed = self.scope.rows.as_ref().map_or(u64::MAX, |rows| rows.len() as u64);
        self.cover.postings.min(allowed)
    }

    /// Offers `buffer` each match whose key is below its rate.
    pub fn run(&mut self, mut buffer: Buffer) -> Result<Buffer> {
        let mut spans = self.search.spans(self.scope);
        spans.sort_unstable_by_key(|span| (span.segment, span.rows.start));
        for spans in spans.chunk_by(|left, right| left.segment == right.segment) {
            self.run_segment(spans, &mut buffer)?;
        }
        self.flush(&mut buffer)?;
        Ok(buffer)
    }

    fn run_segment(&mut self, spans: &[Span], buffer: &mut Buffer) -> Result<()> {
        let (search, scope, number) = (self.search, self.scope, spans[0].segment);
        let segment = &search.snapshot().segments()[number];
        let lists = self.cover.terms.iter().flatten().filter_map(|&term| search.list(term, number).transpose());
        let lists = lists.collect::<Result<Vec<_>>>()?;
        let mut rate = Rate::new(buffer.rate);
        let mut walk = Walk::new(self.cover.terms.as_ref().map(|_| &lists[..]), spans);
        let mut matcher = if self.cover.suffices { None } else { Some(search.matcher(number)?) };
        while let Some(local) = walk.propose(rate, &mut self.random) {
            scope.cancel.check()?;
            let row = segment.base() + local;
            let kept = segment.is_live(local)
                && scope.rows.as_ref().is_none_or(|allowed| allowed.contains(row))
                && walk.survives_rejection(local, rate, &mut self.random)
                && matcher.as_mut().is_none_or(|matcher| matcher.matches(local));
            if kept {
                self.pending.push(Drawn { row, key: rate.p * self.random.random::<f64>() });
                if scope.filter.is_none() || self.pending.len() == FILTER_BATCH {
                    self.flush(buffer)?;
                }
                if buffer.rate != rate.p {
                    rate = Rate::new(buffer.rate);
                }
            }
        }
        self.moves += walk.moves + matcher.map_or(0, |matcher| matcher.moves());
        Ok(())
    }

    fn flush(&mut self, buffer: &mut Buffer) -> Result<()> {
        self.scope.retain_passing(&mut self.pending, |drawn| drawn.row)?;
        self.pending.drain(..).for_each(|drawn| buffer.offer(drawn));
        Ok(())
    }
}

/// The producers and checkers of one segment.
struct Walk<'a> {
    producers: Vec<Producer<'a>>,
    /// One for each producer, unless it is alone.
    checkers: Vec<Cursor<'a>>,
    /// Each producer's row and number, lowest row first.
    queue: BinaryHeap<Reverse<(u32, usize)>>,
    /// The producers that stopped at the last row proposed.
    proposers: Vec<usize>,
    spans: std::slice::Iter<'a, Span>,
    /// The end of the range being walked.
    end: u32,
    moves: u64,
}

impl<'a> Walk<'a> {
    /// Over `lists`, or else over every row.
    fn new(lists: Option<&'a [List<'a>]>, spans: &'a [Span]) -> Self {
        let producers: Vec<_> = match lists {
            Some(lists) => lists.iter().map(|list| Producer::new(Some(list.cursor()))).collect(),
            None => vec![Producer::new(None)],
        };
        let checkers = lists.filter(|lists| lists.len() > 1).into_iter().flatten().map(List::cursor).collect();
        let (queue, proposers) = Default::default();
        Self { producers, checkers, queue, proposers, spans: spans.iter(), end: 0, moves: 0 }
    }

    /// The next row at which a producer stops.
    fn propose(&mut self, rate: Rate, random: &mut SmallRng) -> Option<u32> {
        loop {
            let Some(&Reverse((row, _))) = self.queue.peek().filter(|next| next.0.0 < self.end) else {
                self.enter_next_range(rate, random)?;
                continue;
            };
            self.proposers.clear();
            let mut stands = false;
            while let Some(mut next) = self.queue.peek_mut().filter(|next| next.0.0 == row) {
                let producer = &mut self.producers[next.0.1];
                stands |= producer.stands(rate, random);
                producer.advance(rate, random);
                self.moves += 1;
                self.proposers.push(next.0.1);
                next.0.0 = producer.row;
            }
            if stands {
                return Some(row);
            }
        }
    }

    fn enter_next_range(&mut self, rate: Rate, random: &mut SmallRng) -> Option<()> {
        let range = &self.spans.next()?.rows;
        let started = !self.queue.is_empty();
        for producer in self.producers.iter_mut().filter(|producer| !started || producer.row < range.start) {
            producer.start_at(range.start, rate, random);
            self.moves += 1;
        }
        self.queue = self.producers.iter().enumerate().map(|(number, it)| Reverse((it.row, number))).collect();
        self.end = range.end;
        Some(())
    }

    /// The rejection step, for the row just proposed. The longest lists come first, and settle it soonest.
    fn survives_rejection(&mut self, row: u32, rate: Rate, random: &mut SmallRng) -> bool {
        if self.checkers.is_empty() {
            return true;
        }
        let most = rate.most_lists_kept(random);
        let (mut holding, mut unknown) = (self.proposers.len(), self.checkers.len() - self.proposers.len());
        for (_, checker) in self.checkers.iter_mut().enumerate().filter(|(list, _)| !self.proposers.contains(list)) {
            if holding > most || holding + unknown <= most {
                break;
            }
            if checker.row() < row {
                checker.seek(row);
                self.moves += 1;
            }
            holding += usize::from(checker.row() == row);
            unknown -= 1;
        }
        holding <= most
    }
}
