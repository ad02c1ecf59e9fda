//! Who runs next, and how. The queue reads no clock and starts no thread, so tests can drive it through time.
//!
//! It goes beyond the paper in three ways. Queries may have different deadlines, so the earliest due goes first,
//! which with one deadline for all is the paper's order. There may be several workers, whose time adds up. And since
//! a prediction can be wrong, a slow strategy is cut off while the fastest can still meet the deadline, and a
//! [`Margin`] of the slack is not shared out.

mod margin;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use margin::Margin;

use super::Seconds;
use super::policy::{Load, Policy};
use super::strategy::{EXACT, Forecast};

/// The time kept for the fastest strategy after a cut-off, as a multiple of its prediction.
const RESCUE_MARGIN: f64 = 2.0;
/// An idle machine tries exact search unless it is predicted to take this many times the time left.
const HOPELESS: f64 = 2.0;

/// A query that waits.
#[derive(Clone, Copy, Debug)]
pub(super) struct Job {
    pub id: u64,
    pub arrival: Seconds,
    pub due: Seconds,
    pub forecast: Forecast,
    /// Whether the forecast for exact search rests on enough measurements to rule that search out.
    pub trusted: bool,
    /// Whether it arrived at an idle machine.
    pub found_idle: bool,
}

/// What a query may do in its turn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Turn {
    pub rung: usize,
    /// If the strategy still runs at this moment, the fastest one takes over.
    pub cutoff: Option<Seconds>,
}

#[derive(Debug)]
struct Running {
    id: u64,
    due: Seconds,
    /// From when it could have started.
    planned_end: Seconds,
    predicted_end: Seconds,
}

#[derive(Debug)]
pub(super) struct Queue {
    policy: Policy,
    workers: usize,
    /// In order of `due`.
    waiting: VecDeque<Job>,
    running: Vec<Running>,
    /// When a query last ended.
    last_end: Seconds,
    margin: Margin,
}

impl Queue {
    pub fn new(policy: Policy, workers: usize) -> Self {
        Self {
            policy,
            workers,
            waiting: VecDeque::new(),
            running: Vec::new(),
            last_end: 0.0,
            margin: Margin::default(),
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.running.is_empty()
    }

    pub fn push(&mut self, job: Job) {
        self.waiting.insert(self.waiting.partition_point(|other| other.due <= job.due), job);
    }

    /// The query that may start now, if a worker is free.
    pub fn next(&self) -> Option<u64> {
        self.waiting.front().filter(|_| self.running.len() < self.workers).map(|job| job.id)
    }

    /// Starts the query if it is [`next`](Self::next).
    pub fn start(&mut self, id: u64, now: Seconds) -> Option<Turn> {
        if self.next() != Some(id) {
            return None;
        }
        let turn = self.turn_of_head(now);
        let job = self.waiting.pop_front()?;
        let end = now + job.forecast.0[turn.rung];
        let predicted_end = turn.cutoff.map_or(end, |cutoff| end.min(cutoff));
        let planned_end = predicted_end - (now - job.arrival.max(self.last_end)).max(0.0);
        self.running.push(Running { id, due: job.due, planned_end, predicted_end });
        Some(turn)
    }

    /// Forgets a query, whether it waits or runs.
    pub fn remove(&mut self, id: u64, now: Seconds) {
        let Some(worker) = self.running.iter().position(|running| running.id == id) else {
            return self.waiting.retain(|job| job.id != id);
        };
        let Running { due, planned_end, .. } = self.running.swap_remove(worker);
        self.last_end = now;
        // With nobody waiting, an overrun delays no one else, and the cut-off deals with it.
        if !self.waiting.is_empty() {
            self.margin.observe(now, (now - planned_end) / self.workers as f64, now - due);
        }
    }

    fn turn_of_head(&self, now: Seconds) -> Turn {
        let Job { due, forecast, trusted, found_idle, .. } = self.waiting[0];
        let rung = forecast.within(self.policy.budget(self.load(now)));
        if !self.policy.watches_the_clock() {
            return Turn { rung, cutoff: None };
        }
        let cutoff = due - RESCUE_MARGIN * forecast.least();
        let alone = found_idle && self.waiting.len() == 1;
        let hopeless = trusted && forecast.0[EXACT] > HOPELESS * (due - now);
        if rung != EXACT && alone && now < cutoff && !hopeless {
            // Nobody else wants the time, so a prediction alone must not cost this query its exactness.
            return Turn { rung: EXACT, cutoff: Some(cutoff) };
        }
        let can_be_rescued = rung != forecast.fastest() && now + forecast.0[rung] <= cutoff;
        Turn { rung, cutoff: can_be_rescued.then_some(cutoff) }
    }

    fn load(&self, now: Seconds) -> Load {
        let head = &self.waiting[0];
        // No query counts as more patient than the head, or one distant deadline would make the queue look idle.
        let allowed = head.due - head.arrival;
        let last_due = self.waiting.iter().map(|job| job.due.min(job.arrival + allowed)).fold(head.due, f64::max);
        let (mut needed, mut tightest_slack) = (0.0, Seconds::INFINITY);
        for job in &self.waiting {
            needed += job.forecast.least();
            tightest_slack = tightest_slack.min(self.free_time(now, job.due) - needed);
        }
        let kept = self.workers as f64 * self.margin.at(now, allowed);
        Load {
            queries: self.waiting.len(),
            head_left: head.due - now,
            head_least: head.forecast.least(),
            slack: self.free_time(now, last_due) - needed - kept,
            tightest_slack: (tightest_slack - kept).max(0.0),
        }
    }

    /// The workers' time between two moments, less what the running queries should take of it.
    fn free_time(&self, now: Seconds, until: Seconds) -> Seconds {
        let idle_workers = (self.workers - self.running.len()) as f64;
        let after_running = self.running.iter().map(|running| (until - running.predicted_end.max(now)).max(0.0));
        idle_workers * (until - now) + after_running.sum::<Seconds>()
    }
}
