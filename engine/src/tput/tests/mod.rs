//! Tests of the protocol on made-up lists, and of both forms on tables.

mod protocol;
mod tables;

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::Rng;
use rand::rngs::StdRng;

use super::in_process::InProcess;
use super::list::{Lists, Score, ScoredList, Site};
use super::site::Worker;
use super::{Model, Network, Objective, Options, Strategy};
use crate::Cancel;

pub(super) const STRATEGIES: [Strategy; 5] =
    [Strategy::WholeLists, Strategy::Tput, Strategy::Simple, Strategy::EqualShares, Strategy::Optimal];

/// Made-up lists on made-up sites, with a query of them.
pub(super) struct Case {
    pub lists: Vec<Arc<ScoredList<u32>>>,
    pub holders: Vec<Site>,
    pub coordinator: Site,
    pub k: usize,
    pub options: Options,
    pub rows_in_table: Option<u64>,
}

impl Case {
    /// Lists may be empty, disjoint, heavy-tailed, all ties or all zeros; sites may hold several.
    pub fn random(count: usize, random: &mut StdRng) -> Self {
        let items = [3, 40, 500][random.random_range(0..3)];
        let disjoint = random.random_bool(0.15);
        let lists = (0..count).map(|list| random_list(items, if disjoint { list as u32 * items } else { 0 }, random));
        let lists = lists.map(Arc::new).collect();
        let sites = random.random_range(1..=count + 1);
        let shared_sites = random.random_bool(0.4);
        let network = Network::WIDE_AREA.with_latency_ms([0.0, 0.2, 150.0][random.random_range(0..3)]).unwrap();
        Self {
            lists,
            holders: (0..count).map(|list| if shared_sites { random.random_range(0..sites) } else { list }).collect(),
            coordinator: random.random_range(0..=count),
            k: [1, 3, 10, 10, usize::MAX][random.random_range(0..5)],
            options: Options {
                strategy: Strategy::Optimal,
                model: if random.random() { Model::Histogram } else { Model::Poisson },
                objective: if random.random() { Objective::Time } else { Objective::Bytes },
                network,
            },
            rows_in_table: random
                .random::<bool>()
                .then_some(u64::from(items) * if disjoint { count as u64 } else { 1 }),
        }
    }

    pub fn with_coordinator<T>(&self, run: impl FnOnce(Worker<u32>) -> T) -> T {
        let lists = Lists::new(self.holders.clone(), |list| Ok(Arc::clone(&self.lists[list])));
        run(InProcess { subject: b"test", lists: &lists, cancel: &Cancel::default() }.worker(self.coordinator))
    }

    pub fn brute_force(&self) -> Vec<(u32, Score)> {
        let mut sums = BTreeMap::<u32, Score>::new();
        for (item, score) in self.lists.iter().flat_map(|list| list.entries()) {
            *sums.entry(*item).or_default() += score;
        }
        let mut ranking: Vec<_> = sums.into_iter().collect();
        ranking.sort_by(|left, right| right.1.cmp(&left.1).then(left.0.cmp(&right.0)));
        ranking.truncate(self.k);
        ranking
    }
}

fn random_list(items: u32, first: u32, random: &mut StdRng) -> ScoredList<u32> {
    let density = [0.0, 0.03, 0.2, 0.5, 1.0][random.random_range(0..5)];
    let (shape, weight) = (random.random_range(0..6), random.random_range(1..10));
    let entry = |item: u32| {
        let score: Score = match shape {
            0 => 7,
            1 => random.random_range(0..3),
            2 => 100_000 / random.random_range(1..2000),
            3 => random.random_range(0..1000),
            _ => random.random_range(300..500) + random.random_range(0..500),
        };
        random.random_bool(density).then_some((first + item, score * weight))
    };
    ScoredList::summing((0..items).filter_map(entry).collect())
}
