//! Worked cases on a simulated clock. The unit of time is arbitrary.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

/// On a table without shards.
const TIMES: Forecast = Forecast([60.0, Seconds::INFINITY, 30.0, 20.0, Seconds::INFINITY, 10.0, 5.0]);

fn job(id: u64, arrival: Seconds, allowed: Seconds) -> Job {
    Job { id, arrival, due: arrival + allowed, forecast: TIMES, trusted: true, found_idle: false }
}

fn queue_of(policy: Policy, workers: usize, jobs: &[Job]) -> Queue {
    let mut queue = Queue::new(policy, workers);
    jobs.iter().for_each(|&job| queue.push(job));
    queue
}

/// Serves `jobs`, given in order of arrival, with one worker and perfect predictions.
/// Returns the rung that answered each, and when.
fn simulate(policy: Policy, jobs: &[Job]) -> Vec<(usize, Seconds)> {
    simulate_with(policy, jobs, |_| 0.0)
}

/// The same on a machine that `stalls` for some time after a query.
fn simulate_with(policy: Policy, jobs: &[Job], stalls: impl Fn(u64) -> Seconds) -> Vec<(usize, Seconds)> {
    let mut queue = Queue::new(policy, 1);
    let mut answers = vec![(0, 0.0); jobs.len()];
    let mut coming = jobs.iter().peekable();
    let mut now = 0.0;
    loop {
        while let Some(&job) = coming.next_if(|job| job.arrival <= now) {
            queue.push(job);
        }
        let Some(id) = queue.next() else {
            let Some(job) = coming.peek() else { return answers };
            now = job.arrival;
            continue;
        };
        let (turn, forecast) = (queue.start(id, now).unwrap(), jobs[id as usize].forecast);
        answers[id as usize] = match turn.cutoff {
            Some(cutoff) if now + forecast.0[turn.rung] > cutoff => (forecast.fastest(), cutoff + forecast.least()),
            _ => (turn.rung, now + forecast.0[turn.rung]),
        };
        answers[id as usize].1 += stalls(id);
        now = answers[id as usize].1;
        queue.remove(id, now);
    }
}

/// Four queries at once, each due at 100.
fn burst(policy: Policy) -> Vec<(usize, Seconds)> {
    simulate(policy, &[0, 1, 2, 3].map(|id| job(id, 0.0, 100.0)))
}

#[test]
fn perfectionist_is_exact_and_late() {
    assert_eq!(burst(Policy::Perfectionist), [(0, 60.0), (0, 120.0), (0, 180.0), (0, 240.0)]);
}

#[test]
fn manic_is_early_and_rough() {
    assert_eq!(burst(Policy::Manic), [(6, 5.0), (6, 10.0), (6, 15.0), (6, 20.0)]);
}

#[test]
fn selfish_starves_the_last() {
    // The budgets are 100, 40, 10 and 0.
    assert_eq!(burst(Policy::Selfish), [(0, 60.0), (2, 90.0), (5, 100.0), (6, 105.0)]);
}

#[test]
fn altruistic_shares_the_slack() {
    // The budgets are 5 + 80/4 = 25, 5 + 65/3 = 26.7, 5 + 50/2 = 30 and 5 + 25/1 = 30.
    assert_eq!(burst(Policy::Altruistic), [(3, 20.0), (3, 40.0), (2, 70.0), (2, 100.0)]);
}

#[test]
fn altruistic_budgets_follow_the_formula() {
    let queue = queue_of(Policy::Altruistic, 1, &[job(0, 0.0, 100.0), job(1, 30.0, 100.0), job(2, 60.0, 100.0)]);
    let budget = |now| Policy::Altruistic.budget(queue.load(now));
    assert_eq!(budget(70.0), 30.0, "5 + (90 - 15) / 3, which is just the head's own time");
    assert_eq!(budget(61.0), 33.0, "5 + (99 - 15) / 3");
    assert_eq!(budget(88.0), 12.0, "the share is 24, but the head is due in 12");
    assert_eq!(budget(150.0), 0.0, "no slack");
}

#[test]
fn altruistic_makes_nobody_in_the_middle_late() {
    let queue = queue_of(Policy::Altruistic, 1, &[job(0, 0.0, 100.0), job(1, 1.0, 100.0), job(2, 80.0, 100.0)]);
    // The paper allows min(20, 5 + 85/3) = 20, which leaves the second query 1 of the 5 that it needs.
    assert_eq!(Policy::Altruistic.budget(queue.load(80.0)), 16.0);
}

#[test]
fn a_second_worker_adds_what_its_query_leaves() {
    let mut queue = queue_of(Policy::Altruistic, 2, &[0, 1, 2].map(|id| job(id, 0.0, 100.0)));
    assert_eq!(queue.start(1, 0.0), None, "not its turn");
    assert_eq!(queue.start(0, 0.0).unwrap().rung, 0, "5 + (200 - 15) / 3 = 66.7");
    assert_eq!(queue.load(0.0).slack, 100.0 + 40.0 - 10.0);
    assert_eq!(queue.start(1, 0.0).unwrap().rung, 0, "5 + 130 / 2 = 70");
    assert_eq!(queue.next(), None, "both workers are busy");
    queue.remove(0, 60.0);
    assert_eq!(queue.start(2, 60.0).unwrap().rung, 2, "due in 40");
}

#[test]
fn the_earliest_due_goes_first_and_a_distant_deadline_lends_no_slack() {
    // The budgets are 5 + 60/3 = 25, 5 + 45/2 = 27.5, and nearly 10,000.
    let jobs = [job(0, 0.0, 10_000.0), job(1, 0.0, 75.0), job(2, 0.0, 75.0)];
    assert_eq!(simulate(Policy::Altruistic, &jobs), [(0, 100.0), (3, 20.0), (3, 40.0)]);
}

#[test]
fn a_query_that_leaves_frees_its_place() {
    let mut queue = queue_of(Policy::Altruistic, 1, &[job(0, 0.0, 100.0), job(1, 0.0, 100.0)]);
    queue.remove(0, 0.0);
    assert_eq!((queue.waiting(), queue.next()), (1, Some(1)));
}

#[test]
fn alone_a_query_tries_exact_search_unless_that_is_hopeless() {
    let turn = |job| queue_of(Policy::Altruistic, 1, &[Job { found_idle: true, ..job }]).start(0, 0.0).unwrap();
    assert_eq!(turn(job(0, 0.0, 100.0)), Turn { rung: 0, cutoff: Some(90.0) });
    assert_eq!(turn(job(0, 0.0, 65.0)), Turn { rung: 0, cutoff: None }, "it fits, though a rescue would not");
    assert_eq!(turn(job(0, 0.0, 40.0)), Turn { rung: 0, cutoff: Some(30.0) }, "the prediction may be too high");
    assert_eq!(turn(job(0, 0.0, 15.0)), Turn { rung: 5, cutoff: None });
    assert_eq!(turn(Job { trusted: false, ..job(0, 0.0, 15.0) }), Turn { rung: 0, cutoff: Some(5.0) });
}

#[test]
fn altruistic_learns_to_leave_room_for_stalls() {
    // In seconds, since the margin fades with time: 2 ms between queries, and a stall of 40 ms about once a second.
    let forecast = Forecast(TIMES.0.map(|time| time / 10_000.0));
    let jobs: Vec<Job> = (0..10_000).map(|id| Job { forecast, ..job(id, id as f64 * 0.002, 0.23) }).collect();
    let answers = simulate_with(Policy::Altruistic, &jobs, |id| if id % 500 == 499 { 0.04 } else { 0.0 });
    let late: Vec<_> =
        answers.iter().zip(&jobs).filter(|((_, end), job)| *end > job.due).map(|(_, job)| job.id).collect();
    assert!(late.iter().all(|&id| id < 600), "only the first stall may surprise it: {late:?}");
    let fastest = answers.iter().filter(|(rung, _)| *rung == forecast.fastest()).count();
    assert!(fastest < 3000, "a shorter queue costs little exactness: {fastest}");
}

#[test]
fn at_three_times_the_exact_rate_only_altruistic_is_both_on_time_and_better_than_manic() {
    let mut random = StdRng::seed_from_u64(8);
    let mut now = 0.0;
    let arrive = |id| {
        now -= 20.0 * (1.0 - random.random::<f64>()).ln();
        job(id, now, 300.0)
    };
    let jobs: Vec<Job> = (0..2_000).map(arrive).collect();
    let [perfectionist, manic, selfish, altruistic] = Policy::ALL.map(|policy| {
        let answers = simulate(policy, &jobs);
        let met = answers.iter().zip(&jobs).filter(|((_, end), job)| *end <= job.due).count();
        (met as f64 / 2_000.0, answers.iter().map(|(rung, _)| *rung as f64).sum::<f64>() / 2_000.0)
    });
    assert!(perfectionist.0 < 0.05, "{perfectionist:?}");
    assert_eq!(manic, (1.0, 6.0));
    assert!(selfish.0 < 0.95, "{selfish:?}");
    assert!(altruistic.0 > 0.99 && altruistic.1 < 5.0, "{altruistic:?}");
}
