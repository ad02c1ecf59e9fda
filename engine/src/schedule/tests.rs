//! The scheduler on real threads and a real table. A filter that waits stands for a slow search.

use std::num::NonZeroUsize;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::*;
use crate::search::{RowFilter, Search};
use crate::table::testing::TestTable;
use crate::topk::TopK;
use crate::{Error, Result};

/// Lists long enough that Continue is predicted to be faster than exact search, and leaves some out.
/// It is made once, and its files stay mapped after their folder is gone.
static SEARCH: LazyLock<Search> = LazyLock::new(|| {
    let text =
        |row: usize| if row.is_multiple_of(40) { "rare a b c" } else { ["a b c", "a b c c", "a a b c"][row % 3] };
    TestTable::of(&(0..40_000).map(text).collect::<Vec<_>>()).search("rare a b c")
});

fn scheduler(policy: Policy) -> Scheduler {
    Scheduler::new(Settings { policy, workers: NonZeroUsize::MIN, queue_length: NonZeroUsize::MIN })
}

fn within(allowed: Duration) -> Deadline {
    Deadline { arrival: Instant::now(), allowed }
}

/// Keeps every row, but holds up the first search that asks until the test lets it go.
struct Gate(Mutex<Option<(Sender<()>, Receiver<()>)>>);

impl RowFilter for Gate {
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>> {
        if let Some((entered, release)) = self.0.lock().unwrap().take() {
            entered.send(()).unwrap();
            release.recv().ok();
        }
        Ok(vec![true; rows.len()])
    }
}

/// A request, a channel that tells when its search is held up, and one whose drop lets it go.
fn gated() -> (TopK, Receiver<()>, Sender<()>) {
    let ((entered, has_entered), (release, is_released)) = (channel(), channel());
    let mut request = TopK::new(10);
    request.scope.filter = Some(Arc::new(Gate(Mutex::new(Some((entered, is_released))))));
    (request, has_entered, release)
}

#[test]
fn exactness_follows_the_deadline_and_the_policy() {
    let search = &*SEARCH;
    let run = |policy, allowed| scheduler(policy).top_k(search, &TopK::new(10), within(allowed)).unwrap();
    let patient = run(Policy::Altruistic, Duration::MAX);
    assert!(patient.exact);
    assert_eq!(patient.hits, search.top_k(&TopK::new(10)).unwrap().hits);
    assert!(!run(Policy::Altruistic, Duration::ZERO).exact);
    assert!(run(Policy::Perfectionist, Duration::ZERO).exact);
    assert!(!run(Policy::Manic, Duration::MAX).exact);
}

#[test]
fn only_a_sharded_table_is_searched_in_fewer_shards() {
    // With lists of one length, Continue has no short one to open, so leaving shards out is predicted the fastest.
    let words = |topic: usize| format!("t{topic} u{topic} a b c d e f g h");
    let texts: Vec<String> = (0..16_000).map(|row| words(row % 8)).collect();
    for (options, searches) in [(&[("shards", "8")][..], 1), (&[][..], 0)] {
        let mut table = TestTable::new(options);
        table.insert(&texts);
        let (search, scheduler) = (table.search("a b c d e f g h"), scheduler(Policy::Manic));
        let ranking = scheduler.top_k(&search, &TopK::new(10), within(Duration::MAX)).unwrap();
        assert_eq!(scheduler.statistics().strategies[strategy::FEWER_SHARDS].searches, searches);
        assert_eq!((ranking.exact, ranking.hits.len()), (searches == 0, 10));
    }
}

#[test]
fn time_counts_from_arrival() {
    let search = &*SEARCH;
    let scheduler = scheduler(Policy::Selfish);
    let deadline = within(Duration::from_millis(50));
    thread::sleep(deadline.allowed);
    assert!(!scheduler.top_k(search, &TopK::new(10), deadline).unwrap().exact);
    assert_eq!(scheduler.statistics().late, 1);
}

#[test]
fn a_search_that_overruns_gives_way_to_the_fastest() {
    let search = &*SEARCH;
    let (scheduler, (request, has_entered, release)) = (scheduler(Policy::Altruistic), gated());
    let deadline = within(Duration::from_secs(1));
    thread::scope(|threads| {
        let slow = threads.spawn(|| scheduler.top_k(search, &request, deadline).unwrap());
        has_entered.recv().unwrap();
        thread::sleep(deadline.allowed);
        drop(release);
        let ranking = slow.join().unwrap();
        assert!(!ranking.exact && ranking.hits.len() == 10);
    });
}

#[test]
fn a_full_queue_refuses_and_a_cancelled_query_gives_up_its_place() {
    let search = &*SEARCH;
    let (scheduler, (request, has_entered, release)) = (scheduler(Policy::Altruistic), gated());
    let run = |request: &TopK| scheduler.top_k(search, request, within(Duration::MAX));
    let until_queued = || {
        while scheduler.statistics().waiting == 0 {
            thread::yield_now();
        }
    };
    let impatient = TopK::new(10);
    thread::scope(|threads| {
        let running = threads.spawn(|| run(&request));
        has_entered.recv().unwrap();
        let cancelled = threads.spawn(|| run(&impatient));
        until_queued();
        assert!(matches!(run(&TopK::new(10)), Err(Error::Busy(_))));
        impatient.scope.cancel.cancel();
        assert!(matches!(cancelled.join().unwrap(), Err(Error::Cancelled)));

        let next = threads.spawn(|| run(&TopK::new(10)));
        until_queued();
        drop(release);
        assert_eq!(running.join().unwrap().unwrap().hits, next.join().unwrap().unwrap().hits);
    });
    let statistics = scheduler.statistics();
    assert_eq!((statistics.refused, statistics.waiting, statistics.strategies[0].searches), (1, 0, 2));
}
