//! Runs searches through the queue on real threads and a real clock.
//!
//! The scheduler has no threads of its own. A caller sleeps until its turn and then searches on its own thread, so
//! an idle machine pays for no hand-over.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::{Mutex, MutexGuard};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::policy::Policy;
use super::predictor::{Features, Predictor};
use super::queue::{Job, Queue, Turn};
use super::strategy::{FEWER_SHARDS, Forecast, LADDER, RUNGS, SPARTA, Strategy};
use super::{Seconds, fewer_shards};
use crate::search::{Search, Shape};
use crate::topk::{Algorithm, Ranking, TopK};
use crate::{Cancel, Error, Result, lock};

/// The part of a deadline kept for fetching the rows and sending them.
const REPLY_SHARE: f64 = 0.1;
const LONGEST_REPLY: Seconds = 0.02;
/// Longer deadlines count as this, which keeps the arithmetic on instants from overflowing.
const LONGEST_DEADLINE: Duration = Duration::from_secs(24 * 60 * 60);
/// How often a waiting query looks whether it was cancelled.
const CANCEL_POLL: Duration = Duration::from_millis(100);

/// When an answer is wanted.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    /// When the request reached the process.
    pub arrival: Instant,
    /// How long after that the answer is due.
    pub allowed: Duration,
}

/// How a [`Scheduler`] behaves.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How time is shared.
    pub policy: Policy,
    /// Queries that run at once.
    pub workers: NonZeroUsize,
    /// Queries that may wait. One more is refused.
    pub queue_length: NonZeroUsize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            workers: thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            queue_length: const { NonZeroUsize::new(256).unwrap() },
        }
    }
}

/// What a [`Scheduler`] has done since it started.
#[derive(Clone, Debug, Default)]
pub struct Statistics {
    /// Queries that wait now.
    pub waiting: usize,
    /// Queries refused because the queue was full.
    pub refused: u64,
    /// Searches that ended after their deadline.
    pub late: u64,
    /// Searches cut off and answered by the fastest strategy instead.
    pub cut_off: u64,
    /// In the order of [`LADDER`].
    pub strategies: [StrategyStatistics; RUNGS],
}

/// The searches that one strategy completed.
#[derive(Clone, Copy, Debug, Default)]
pub struct StrategyStatistics {
    /// How many.
    pub searches: u64,
    /// Their total time.
    pub seconds: f64,
    /// The total distance between predicted and real time.
    pub error_seconds: f64,
}

/// Queries whose times depend alike on the lengths of their lists. Each class has its own predictor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct QueryClass {
    table_magnitude: u32,
    k_magnitude: u32,
    filtered: bool,
    own_algorithm: bool,
    parallel: bool,
    /// How many shards [`Strategy::FewerShards`] searches, if these queries can use it.
    fewer_shards: Option<usize>,
}

impl QueryClass {
    fn of(search: &Search, request: &TopK, parallel: bool) -> Self {
        Self {
            table_magnitude: search.snapshot().live_rows().max(1).ilog2() / 2,
            k_magnitude: request.k.clamp(10, 100_000).ilog10(),
            filtered: request.scope.rows.is_some() || request.scope.filter.is_some(),
            own_algorithm: !matches!(request.algorithm, Algorithm::Auto),
            parallel,
            fewer_shards: fewer_shards::count(search, request),
        }
    }
}

/// Lists in score order cannot skip the rows that a scope or a query's tree rules out.
fn suits_sparta(search: &Search, request: &TopK) -> bool {
    let scope = &request.scope;
    let is_whole_table = scope.rows.is_none() && scope.filter.is_none() && scope.shards.is_none();
    is_whole_table && search.shape == Shape::AnyTerm && search.snapshot().options().score_order
}

struct State {
    queue: Queue,
    next_id: u64,
    sleepers: HashMap<u64, Thread>,
    predictors: HashMap<QueryClass, Predictor>,
    statistics: Statistics,
}

impl State {
    fn wake_next(&self) {
        if let Some(sleeper) = self.queue.next().and_then(|id| self.sleepers.get(&id)) {
            sleeper.unpark();
        }
    }
}

/// A queue of searches with deadlines.
pub struct Scheduler {
    settings: Settings,
    start: Instant,
    state: Mutex<State>,
}

impl std::fmt::Debug for Scheduler {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Scheduler").field(&self.settings).finish()
    }
}

impl Default for Scheduler {
    fn default() -> Self {
        Self::new(Settings::default())
    }
}

impl Scheduler {
    /// An empty queue. Searches that compete for the same cores should share one.
    pub fn new(settings: Settings) -> Self {
        let state = State {
            queue: Queue::new(settings.policy, settings.workers.get()),
            next_id: 0,
            sleepers: HashMap::new(),
            predictors: HashMap::new(),
            statistics: Statistics::default(),
        };
        Self { settings, start: Instant::now(), state: Mutex::new(state) }
    }

    /// What it has done so far.
    pub fn statistics(&self) -> Statistics {
        let state = self.state();
        Statistics { waiting: state.queue.waiting(), ..state.statistics.clone() }
    }

    /// Waits for a turn, then searches as exactly as the deadline allows. A late query is still answered.
    /// Fails at once with [`Error::Busy`] if the queue is full.
    pub fn top_k(&self, search: &Search, request: &TopK, deadline: Deadline) -> Result<Ranking> {
        let allowed = deadline.allowed.min(LONGEST_DEADLINE);
        let place = self.join(search, request, Deadline { allowed, ..deadline })?;
        let turn = place.wait(&request.scope.cancel)?;
        let ranking = place.search(turn)?;
        if deadline.arrival.elapsed() > allowed {
            self.state().statistics.late += 1;
        }
        Ok(ranking)
    }

    fn join<'a>(&'a self, search: &'a Search, request: &'a TopK, deadline: Deadline) -> Result<Place<'a>> {
        let features = Features::of(search.terms().iter().map(|term| term.df).filter(|&df| df > 0).collect());
        let allowed = deadline.allowed.as_secs_f64();
        let arrival = self.now() - deadline.arrival.elapsed().as_secs_f64();
        let due = arrival + allowed - (allowed * REPLY_SHARE).min(LONGEST_REPLY);

        let mut state = self.state();
        if state.queue.waiting() >= self.settings.queue_length.get() {
            state.statistics.refused += 1;
            let most = self.settings.queue_length;
            return Err(Error::Busy(format!("the queue is full, at {most} queries with a deadline: try again later")));
        }
        // Under load, one thread a query does the most work in all.
        let found_idle = state.queue.is_idle();
        let threads = request.threads.or((!found_idle || self.settings.workers.get() == 1).then_some(1));
        let kind = QueryClass::of(search, request, threads != Some(1));
        let predictor = state.predictors.entry(kind).or_default();
        let (mut forecast, trusted) = (predictor.forecast(&features), predictor.is_trusted());
        if kind.fewer_shards.is_none() {
            forecast.0[FEWER_SHARDS] = Seconds::INFINITY;
        }
        if !suits_sparta(search, request) {
            forecast.0[SPARTA] = Seconds::INFINITY;
        }
        let id = state.next_id;
        state.next_id += 1;
        state.queue.push(Job { id, arrival, due, forecast, trusted, found_idle });
        state.sleepers.insert(id, thread::current());
        Ok(Place { scheduler: self, id, search, request, threads, kind, features, forecast })
    }

    fn now(&self) -> Seconds {
        self.start.elapsed().as_secs_f64()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}

/// A query's place in the queue, and then on a worker. Dropping it lets the next query in, even after a panic.
struct Place<'a> {
    scheduler: &'a Scheduler,
    id: u64,
    search: &'a Search,
    request: &'a TopK,
    threads: Option<usize>,
    kind: QueryClass,
    features: Features,
    forecast: Forecast,
}

impl Place<'_> {
    fn wait(&self, cancel: &Cancel) -> Result<Turn> {
        loop {
            cancel.check()?;
            let mut state = self.scheduler.state();
            if let Some(turn) = state.queue.start(self.id, self.scheduler.now()) {
                state.wake_next();
                return Ok(turn);
            }
            drop(state);
            thread::park_timeout(CANCEL_POLL);
        }
    }

    fn search(&self, turn: Turn) -> Result<Ranking> {
        let cancel = &self.request.scope.cancel;
        let Some(cutoff) = turn.cutoff else { return self.run(turn.rung, cancel.clone()) };
        let started = Instant::now();
        match self.run(turn.rung, cancel.until(self.scheduler.start + Duration::from_secs_f64(cutoff))) {
            Err(Error::Cancelled) if cancel.check().is_ok() => {
                self.learn_from_cutoff(turn.rung, started.elapsed().as_secs_f64());
                self.run(self.forecast.fastest(), cancel.clone())
            }
            outcome => outcome,
        }
    }

    fn run(&self, rung: usize, cancel: Cancel) -> Result<Ranking> {
        let mut request = TopK { threads: self.threads, ..self.request.clone() };
        request.scope.cancel = cancel;
        request.algorithm = LADDER[rung].algorithm().unwrap_or(request.algorithm);
        let started = Instant::now();
        let ranking = match (LADDER[rung], self.kind.fewer_shards) {
            (Strategy::FewerShards, Some(count)) => fewer_shards::top_k(self.search, &request, count)?,
            _ => self.search.top_k(&request)?,
        };
        let time = started.elapsed().as_secs_f64();

        let mut state = self.scheduler.state();
        state.predictors.entry(self.kind).or_default().observe(&self.features, rung, time);
        let totals = &mut state.statistics.strategies[rung];
        totals.searches += 1;
        totals.seconds += time;
        totals.error_seconds += (time - self.forecast.0[rung]).abs();
        Ok(ranking)
    }

    /// The real time is unknown but at least `spent`, which is news only if less was predicted.
    fn learn_from_cutoff(&self, rung: usize, spent: Seconds) {
        let mut state = self.scheduler.state();
        state.statistics.cut_off += 1;
        if spent > self.forecast.0[rung] {
            state.predictors.entry(self.kind).or_default().observe(&self.features, rung, spent);
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut state = self.scheduler.state();
        state.queue.remove(self.id, self.scheduler.now());
        state.sleepers.remove(&self.id);
        state.wake_next();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::TestTable;

    #[test]
    fn sparta_is_a_rung_for_plain_words_in_a_whole_table() {
        let texts: Vec<_> = (0..3000).map(|row| ["a b c", "a b c c", "a a b"][row % 3]).collect();
        let (scheduler, deadline) =
            (Scheduler::default(), Deadline { arrival: Instant::now(), allowed: LONGEST_DEADLINE });
        let (search, mut request) = (TestTable::of(&texts).search("a b c"), TopK::new(10));
        let place = scheduler.join(&search, &request, deadline).unwrap();
        let ranking = place.run(SPARTA, Cancel::default()).unwrap();
        assert!(place.forecast.0[SPARTA].is_finite() && matches!(ranking.choice.algorithm, Algorithm::Sparta { .. }));
        assert_eq!((ranking.hits.len(), scheduler.statistics().strategies[SPARTA].searches), (10, 1));
        drop(place);

        let mut unordered = TestTable::new(&[("score_order", "false")]);
        unordered.insert(&texts);
        assert!(
            scheduler.join(&unordered.search("a b c"), &request, deadline).unwrap().forecast.0[SPARTA].is_infinite()
        );
        request.scope.rows = Some(std::sync::Arc::new((0..2000).collect()));
        assert!(scheduler.join(&search, &request, deadline).unwrap().forecast.0[SPARTA].is_infinite());
    }
}
