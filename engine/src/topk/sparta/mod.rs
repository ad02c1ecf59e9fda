//! Sparta: the threshold algorithm without random access, on several threads (Sheffi et al., 2020, Algorithm 1).
//!
//! Threads take jobs from the lists in score order and add the postings to a shared map of partial scores. The k-th
//! best of those is the threshold. While the lists' bounds add up to it, the map *grows*. After that no new row can
//! win, so the map only *shrinks*: a cleaner drops the rows whose upper bound is below the threshold. A bound is
//! published only when its job is done, so it is never too low; and partial scores only rise, so the threshold is
//! never too high. The rows that are left then get their complete scores.

mod cells;
mod heap;

use std::sync::{Arc, Mutex};

use cells::{CellMemory, Cells, TermBit, UpperBounds};
use heap::Heap;

use super::collector::{Collector, Ranked};
use super::score_order::{Admission, OrderedList, Stagnation, Traversal};
use super::{Found, Patience, TopK, maxscore};
use crate::postings::Decoder;
use crate::search::{Search, Work};
use crate::{Result, RowSet, lock};

/// An impatient search completes this many times k rows, since partial scores rank the last places poorly.
const COMPLETED_OVER_K: usize = 10;

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// The paper's segment size.
    pub job_postings: usize,
    /// The paper's Φ: with fewer candidates, each list gets a private map of those that it has not seen.
    pub private_below: usize,
    /// Below Φ, reading stops when this many postings are unread for each look-up that would complete the rows.
    pub postings_a_lookup: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { job_postings: 4096, private_below: 10_000, postings_a_lookup: 4 }
    }
}

/// The rows that the cleaner has left.
struct Candidates {
    ascending: Vec<u32>,
    set: RowSet,
}

/// Which rows a job updates.
enum Phase {
    Growing,
    /// Those in the map, until the cleaner has run.
    Closed,
    Shrinking(Arc<Candidates>),
    /// The ascending candidates that the job's list has not seen.
    Private(Vec<u32>),
}

struct Job<'a> {
    list: OrderedList<'a>,
    phase: Phase,
    threshold: u32,
}

/// What a job found.
#[derive(Default)]
struct Outcome {
    postings: u64,
    new_rows: Vec<u32>,
    /// Rows whose partial score reached the threshold.
    contenders: Vec<u32>,
}

/// What the threads share, besides the cells. They take the lock twice a job.
struct State<'a> {
    traversal: Traversal<'a>,
    heap: Heap,
    threshold: u32,
    stagnation: Stagnation,
    /// Every row whose cell is not empty, but for those of growing jobs in progress.
    mapped: Vec<u32>,
    growing_jobs: usize,
    candidates: Option<Arc<Candidates>>,
    private_maps: Vec<Option<Vec<u32>>>,
    /// Postings read since the cleaner last started; `None` while it runs.
    since_cleaning: Option<u64>,
    stopped: Option<Stop>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stop {
    Safe,
    Impatient,
}

impl State<'_> {
    fn rows_left(&self) -> &[u32] {
        self.candidates.as_ref().map_or(&self.mapped, |candidates| &candidates.ascending)
    }

    /// The paper's UBStop. It is strict, since a row that ties with the k-th may displace it.
    fn map_is_complete(&self) -> bool {
        self.traversal.unseen_bound < self.threshold.max(1)
    }
}

struct Sparta<'a> {
    request: &'a TopK,
    tuning: Tuning,
    admission: Admission<'a>,
    cells: Cells<'a>,
    bits: Vec<TermBit>,
    state: Mutex<State<'a>>,
}

pub(super) fn run(
    search: &Search,
    request: &TopK,
    threads: usize,
    patience: Patience,
    tuning: Tuning,
) -> Result<Found> {
    let traversal = Traversal::new(OrderedList::all(search)?);
    let bits = TermBit::assign(&traversal.bounds);
    let state = Mutex::new(State {
        traversal,
        heap: Heap::new(request.k),
        threshold: Collector::new(search, request, 0).threshold(),
        stagnation: Stagnation::new(patience),
        mapped: Vec::new(),
        growing_jobs: 0,
        candidates: None,
        private_maps: vec![None; bits.len()],
        since_cleaning: Some(0),
        stopped: None,
    });
    let mut memory = CellMemory::new(search.snapshot().row_span())?;
    let (admission, cells) = (Admission::new(search, &request.scope), memory.cells(threads));
    let sparta = Sparta { request, tuning, admission, cells, bits, state };
    let work = search.snapshot().pool().run(threads, || sparta.work())?;
    let (finalists, threshold, exact) = sparta.finalists();
    memory.recycle();
    let narrowed = TopK { scope: request.scope.narrowed(finalists.into_iter()), ..*request };
    let mut found = maxscore::run_from(search, &narrowed, threads, threshold)?;
    found.work += work;
    Ok(Found { exact, ..found })
}

impl<'a> Sparta<'a> {
    fn work(&self) -> Result<Work> {
        let (mut decoder, mut work) = (Decoder::default(), Work::default());
        while let Some(mut job) = self.take_job() {
            self.request.scope.cancel.check()?;
            let mut outcome = self.process(&mut job, &mut decoder);
            outcome.contenders.retain(|&row| self.cells.offer(row));
            outcome.contenders = self.admission.admit(&outcome.contenders)?;
            self.request.scope.retain_passing(&mut outcome.contenders, |&row| row)?;
            work.postings_decoded += outcome.postings;
            if self.finish_job(job, outcome) {
                self.clean();
            }
        }
        Ok(work)
    }

    fn take_job(&self) -> Option<Job<'a>> {
        let state = &mut *lock(&self.state);
        let list = state.stopped.is_none().then(|| state.traversal.take())??;
        let phase = match (state.private_maps[list.term].take(), &state.candidates) {
            (Some(private), _) => Phase::Private(private),
            (None, Some(candidates)) => Phase::Shrinking(Arc::clone(candidates)),
            (None, None) if state.map_is_complete() => Phase::Closed,
            (None, None) => Phase::Growing,
        };
        state.growing_jobs += usize::from(matches!(phase, Phase::Growing));
        Some(Job { list, phase, threshold: state.threshold })
    }

    fn process(&self, job: &mut Job, decoder: &mut Decoder) -> Outcome {
        let (bit, threshold, mut outcome) = (self.bits[job.list.term], job.threshold, Outcome::default());
        if let Phase::Shrinking(candidates) = &job.phase
            && candidates.ascending.len() < self.tuning.private_below
        {
            let unseen = candidates.ascending.iter().copied().filter(|&row| !self.cells.get(row).was_seen_in(bit));
            job.phase = Phase::Private(unseen.collect());
        }
        if matches!(&job.phase, Phase::Private(unseen) if unseen.is_empty()) {
            job.list.abandon();
        }
        let mut wanted = Vec::new();
        outcome.postings = job.list.read(self.tuning.job_postings, decoder, |base, rows, scores| {
            let postings = rows.iter().map(|row| base + row).zip(scores.iter().copied());
            match &job.phase {
                Phase::Growing => wanted.extend(postings),
                Phase::Closed => extend_where(&mut wanted, postings, |&(row, _)| !self.cells.get(row).is_empty()),
                Phase::Shrinking(left) => extend_where(&mut wanted, postings, |&(row, _)| left.set.contains(row)),
                Phase::Private(unseen) => {
                    let mut unseen = unseen[unseen.partition_point(|&row| row < base + rows[0])..].iter().peekable();
                    extend_where(&mut wanted, postings, |&(row, _)| {
                        while unseen.next_if(|&&other| other < row).is_some() {}
                        unseen.peek() == Some(&&row)
                    });
                }
            }
        });
        self.cells.warm(wanted.iter().map(|posting| posting.0));
        let before: Vec<_> = wanted.iter().map(|&(row, score)| self.cells.add(row, bit, score)).collect();
        let (mut cells, rows) = (before.iter(), wanted.iter().map(|posting| posting.0));
        extend_where(&mut outcome.new_rows, rows, |_| cells.next().is_some_and(|cell| cell.is_empty()));
        for (&(row, score), cell) in wanted.iter().zip(&before) {
            if (cell.lower_bound() + score >= threshold) & !cell.was_offered() {
                outcome.contenders.push(row);
            }
        }
        outcome
    }

    /// Publishes a job's rows and its list's bound, and says whether this thread should now be the cleaner.
    fn finish_job(&self, job: Job<'a>, mut outcome: Outcome) -> bool {
        let state = &mut *lock(&self.state);
        state.mapped.append(&mut outcome.new_rows);
        let changed = !outcome.contenders.is_empty() && state.heap.insert(&outcome.contenders, &self.cells);
        state.threshold = state.threshold.max(state.heap.threshold().unwrap_or(0));
        if state.stagnation.note(outcome.postings, changed || state.heap.threshold().is_none()) {
            state.stopped.get_or_insert(Stop::Impatient);
        }
        match job.phase {
            Phase::Growing => state.growing_jobs -= 1,
            Phase::Private(unseen) => state.private_maps[job.list.term] = Some(unseen),
            Phase::Closed | Phase::Shrinking(_) => {}
        }
        state.traversal.give_back(job.list);
        if state.stopped.is_some() || !state.map_is_complete() || state.growing_jobs > 0 {
            return false;
        }
        // Cleaning a row costs as much as reading a few postings, so the cleaner waits its turn.
        let rows = state.rows_left().len() as u64;
        state.since_cleaning = state.since_cleaning.map(|since| since + outcome.postings);
        state.since_cleaning.take_if(|since| *since >= 2 * rows).is_some()
    }

    /// Drops the candidates that can no longer win, and stops the search if few enough are left.
    fn clean(&self) {
        let mut state = lock(&self.state);
        state.heap.insert(&[], &self.cells);
        state.threshold = state.threshold.max(state.heap.threshold().unwrap_or(0));
        let (upper, threshold) = (UpperBounds::new(&state.traversal.bounds, &self.bits), state.threshold);
        let (before, mut rows) = (state.rows_left().to_vec(), Vec::new());
        drop(state);

        extend_where(&mut rows, before.into_iter(), |&row| upper.of(self.cells.get(row)) >= threshold);
        let set: RowSet = rows.into_iter().collect();
        let (left, candidates) = (set.len(), Arc::new(Candidates { ascending: set.iter().collect(), set }));

        let state = &mut *lock(&self.state);
        let lookups = (left * self.bits.len()) as u64;
        let cheap_to_complete = left < self.tuning.private_below
            && lookups.saturating_mul(self.tuning.postings_a_lookup) < state.traversal.unread();
        if left <= self.request.k || cheap_to_complete {
            state.stopped = Some(Stop::Safe);
        }
        (state.candidates, state.since_cleaning) = (Some(candidates), Some(0));
    }

    /// Empties the cells. Gives the rows to complete, a score that the k-th of them reaches, and whether the best
    /// rows are surely among them.
    fn finalists(&self) -> (Vec<u32>, u32, bool) {
        let (state, mut ranked) = (lock(&self.state), Vec::new());
        let upper = UpperBounds::new(&state.traversal.bounds, &self.bits);
        let cells = state.mapped.iter().map(|&row| (row, self.cells.take(row)));
        extend_where(&mut ranked, cells, |&(_, cell)| upper.of(cell) >= state.threshold);
        let exact = state.stopped != Some(Stop::Impatient);
        let most = self.request.k.saturating_mul(COMPLETED_OVER_K);
        if !exact && ranked.len() > most {
            ranked.select_nth_unstable_by_key(most, |&(row, cell)| Ranked::new(row, cell.lower_bound()));
            ranked.truncate(most);
        }
        (ranked.into_iter().map(|(row, _)| row).chain(state.heap.rows()).collect(), state.threshold, exact)
    }
}

/// Appends the `items` that pass `keep`. With no branch on an item, many cache misses overlap.
fn extend_where<T: Copy + Default>(
    out: &mut Vec<T>,
    items: impl ExactSizeIterator<Item = T>,
    mut keep: impl FnMut(&T) -> bool,
) {
    let mut len = out.len();
    out.resize(len + items.len(), T::default());
    for item in items {
        out[len] = item;
        len += usize::from(keep(&item));
    }
    out.truncate(len);
}
