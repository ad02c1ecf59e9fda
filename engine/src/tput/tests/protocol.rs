use std::sync::{Arc, Mutex};

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::{Case, STRATEGIES};
use crate::tput::list::{Score, ScoredList, Site};
use crate::tput::message::{Request, Traffic};
use crate::tput::partial::Partial;
use crate::tput::plan::Plan;
use crate::tput::site::{Transport, Worker};
use crate::tput::{Options, Strategy};
use crate::{Cancel, Error, Result};

#[test]
fn every_strategy_equals_brute_force() {
    let mut random = StdRng::seed_from_u64(1);
    for count in (1..=18).chain(1..=18).chain((1..=4).cycle().take(60)) {
        let case = Case::random(count, &mut random);
        for strategy in STRATEGIES {
            let options = Options { strategy, ..case.options };
            let answer = case.with_coordinator(|site| site.coordinate(case.k, &options, case.rows_in_table));
            assert_eq!(answer.unwrap().0, case.brute_force(), "{count} lists, {options:?}");
        }
    }
}

/// Any tree over `lists`, at any sites, with any shares.
fn random_plan(lists: &mut [usize], threshold: Score, case: &Case, random: &mut StdRng) -> Plan {
    if let [list] = *lists {
        return Plan { site: case.holders[list], threshold, lists: 1 << list, inputs: Vec::new() };
    }
    lists.shuffle(random);
    let all = lists.iter().map(|list| 1 << list).sum();
    let mut left = threshold;
    let inputs = lists.chunks_mut(random.random_range(1..lists.len())).map(|block| {
        let share = random.random_range(0..=left);
        left -= share;
        random_plan(block, share, case, random)
    });
    Plan { inputs: inputs.collect(), site: random.random_range(0..=case.lists.len()), threshold, lists: all }
}

#[test]
fn any_tree_is_exact_even_at_the_highest_safe_threshold() {
    let mut random = StdRng::seed_from_u64(2);
    for count in (1..=18).cycle().take(400) {
        let case = Case::random(count, &mut random);
        let expected = case.brute_force();
        let threshold = expected.get(case.k - 1).map_or(0, |last| last.1);
        let plan = random_plan(&mut (0..count).collect::<Vec<_>>(), threshold, &case, &mut random);
        let finished = case.with_coordinator(|site| site.execute(case.k, &plan)).unwrap();
        assert_eq!(finished.best.into_ranking(), expected, "{plan:?}");
    }
}

#[test]
fn a_merge_drops_an_item_only_by_its_best_possible_score() {
    let lists = [vec![(1u32, 6), (2, 8), (3, 4)], vec![(2, 2), (3, 9)]].map(ScoredList::summing);
    let mut merged = Partial::merge(vec![Partial::scan(&lists[0], 0, 5), Partial::scan(&lists[1], 1, 5)]);
    merged.prune(10, 0b11);
    // Item 2 is known to have only 8, but the second list holds back up to 2. Item 1 can reach 8 at most.
    assert_eq!(merged.entries.iter().map(|entry| (entry.item, entry.known)).collect::<Vec<_>>(), [(2, 8), (3, 9)]);
    assert_eq!(merged.held_back.most, 8);
}

type Alter<'a> = dyn Fn(Site, &[u8], &mut Vec<u8>) + Sync + 'a;

/// Stands between all sites, and lets `alter` see and change each request with its reply.
struct Tap<'a> {
    inner: &'a Worker<'a, u32>,
    alter: &'a Alter<'a>,
}

impl Tap<'_> {
    fn worker(&self, site: Site) -> Worker<'_, u32> {
        Worker { site, transport: self, ..*self.inner }
    }
}

impl Transport for Tap<'_> {
    fn call(&self, site: Site, request: Vec<u8>) -> Result<Vec<u8>> {
        let mut reply = self.worker(site).answer(&request)?;
        (self.alter)(site, &request, &mut reply);
        Ok(reply)
    }
}

/// The requests of a query with the sites they went to, the bytes that passed, and those it reported.
fn overhear(case: &Case) -> (Vec<(Site, Vec<u8>)>, u64, u64) {
    let heard = Mutex::new((Vec::new(), 0));
    let alter = |site, request: &[u8], reply: &mut Vec<u8>| {
        let mut heard = heard.lock().unwrap();
        heard.0.push((site, request.to_vec()));
        heard.1 += (request.len() + reply.len()) as u64;
    };
    let (_, run) = case
        .with_coordinator(|inner| {
            Tap { inner: &inner, alter: &alter }.worker(inner.site).coordinate(case.k, &case.options, None)
        })
        .unwrap();
    let run = run.unwrap();
    let reported = [run.exploration, run.steps, run.lookups].concat().iter().map(|Traffic { bytes, .. }| bytes).sum();
    let (requests, passed) = heard.into_inner().unwrap();
    (requests, passed, reported)
}

#[test]
fn the_reported_bytes_are_those_that_pass_between_sites() {
    let mut random = StdRng::seed_from_u64(3);
    for (count, strategy) in (1..=7).cycle().zip(STRATEGIES.into_iter().cycle()).take(70) {
        let mut case = Case::random(count, &mut random);
        case.options.strategy = strategy;
        let (_, passed, reported) = overhear(&case);
        assert_eq!(reported, passed);
    }
}

#[test]
fn a_site_refuses_cut_requests_and_survives_damaged_ones() {
    let mut random = StdRng::seed_from_u64(4);
    for _ in 0..20 {
        let case = Case::random(3, &mut random);
        let (requests, ..) = overhear(&case);
        case.with_coordinator(|coordinator| {
            for (site, request) in requests {
                let site = Worker { site, ..coordinator };
                for at in 0..request.len().min(40) {
                    assert!(site.answer(&request[..at]).unwrap_err().to_string().starts_with("malformed"));
                    let mut damaged = request.clone();
                    damaged[at] = random.random();
                    assert!(matches!(site.answer(&damaged), Ok(_) | Err(Error::Invalid(_))));
                }
            }
        });
    }
}

#[test]
fn the_coordinator_survives_damaged_replies() {
    let mut random = StdRng::seed_from_u64(5);
    let mut refused = 0;
    for _ in 0..300 {
        let case = Case::random(3, &mut random);
        let (victim, at, byte): (Site, usize, u8) =
            (random.random_range(0..3), random.random_range(0..200), random.random());
        let alter = |site, _: &[u8], reply: &mut Vec<u8>| {
            let at = at % reply.len();
            if site == victim {
                reply[at] = byte;
            }
        };
        let answer = case.with_coordinator(|inner| {
            Tap { inner: &inner, alter: &alter }.worker(inner.site).coordinate(case.k, &case.options, None)
        });
        refused += usize::from(matches!(answer, Err(Error::Invalid(_))));
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn plans_that_could_lose_an_item_are_refused() {
    let refusal = |plan| Request::<u32>::decode(&Request::<u32>::Gather(plan).encode(b"")).unwrap_err().to_string();
    let mut greedy = Plan::flat(&[0, 1], 10, 0);
    greedy.inputs[0].threshold = 6;
    assert!(refusal(greedy).ends_with("shares out more than a threshold"));
    let mut twice = Plan::flat(&[0, 1], 10, 0);
    twice.inputs[1].lists = 1;
    assert!(refusal(twice).ends_with("scans a list twice"));
}

#[test]
fn the_longest_list_stays_where_it_is() {
    let list = |step: usize| (0..6000u32).step_by(step).map(|item| (item, 1000 + Score::from(item % 97))).collect();
    let mut case = Case::random(3, &mut StdRng::seed_from_u64(6));
    case.lists = [101, 1, 53].map(|step| Arc::new(ScoredList::summing(list(step)))).to_vec();
    (case.holders, case.coordinator, case.k) = (vec![0, 1, 2], 3, 10);
    let [tput, simple, optimal] = [Strategy::Tput, Strategy::Simple, Strategy::Optimal].map(|strategy| {
        case.options = Options { strategy, objective: crate::tput::Objective::Bytes, ..Options::default() };
        overhear(&case).1
    });
    assert!(simple * 5 < tput && optimal * 5 < tput, "{tput} {simple} {optimal}");
}

#[test]
fn a_cancelled_query_stops() {
    let case = Case::random(4, &mut StdRng::seed_from_u64(7));
    let cancel = Cancel::default();
    cancel.cancel();
    let answer = case.with_coordinator(|site| Worker { cancel: &cancel, ..site }.coordinate(3, &case.options, None));
    assert!(matches!(answer, Err(Error::Cancelled)));
}
