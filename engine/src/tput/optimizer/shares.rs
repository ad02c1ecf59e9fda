//! How a merge shares its threshold among its inputs.
//!
//! The paper gives every input an equal share, but any shares that add up to the threshold are
//! correct. Lists differ: a share just above a long list's highest score silences it, while a short
//! list costs little even when sent whole. Choosing the shares is a knapsack problem.

use super::estimate::Estimator;
use crate::tput::cost::Objective;
use crate::tput::list::{ListSet, Score, Site, members};

/// Fitted shares are multiples of the threshold divided by this.
const STEPS: usize = 96;
/// The parts of the threshold to share out. The less is held back, the less phase 4 has to look up.
const BUDGETS: [usize; 4] = [STEPS, STEPS * 5 / 6, STEPS * 2 / 3, STEPS / 3];
/// How many of the sites with the most entries are tried as the place of the last merge.
const HOSTS: usize = 3;
/// What an entry counts for if it starts at that place. It is not sent, but may become a candidate.
const HOSTED_WEIGHT: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shares {
    Equal,
    /// A threshold for each list. A merge has the sum of those of its lists.
    Fitted(Vec<Score>),
}

impl Shares {
    /// The threshold of the input over `lists`, in a merge of `inputs` with threshold `whole`.
    pub fn of(&self, lists: ListSet, whole: Score, inputs: usize) -> Score {
        match self {
            Self::Equal => whole / inputs as Score,
            Self::Fitted(thresholds) => members(lists).map(|list| thresholds[list]).sum(),
        }
    }

    /// Shares that send little, under various guesses at the rest of the plan.
    pub fn promising(estimator: &Estimator) -> Vec<Self> {
        let problem = estimator.problem;
        let share = |steps: usize| problem.threshold / STEPS as Score * steps as Score;
        let bytes_by_share = |list: usize| -> Vec<f64> {
            let curve = &problem.profiles[list].curve;
            (0..=STEPS).map(|steps| estimator.entries_bytes(curve.reaching(share(steps) as f64))).collect()
        };
        let bytes: Vec<_> = (0..problem.profiles.len()).map(bytes_by_share).collect();
        // Time depends on the largest messages, which a sum of cubes stresses.
        let power = if problem.objective == Objective::Time { 3 } else { 1 };
        let mut found = Vec::new();
        for host in likely_hosts(&problem.holders, &bytes).into_iter().map(Some).chain([None]) {
            let weight = |list: usize| if Some(problem.holders[list]) == host { HOSTED_WEIGHT } else { 1.0 };
            let cost = |list: usize| bytes[list].iter().map(|bytes| (bytes * weight(list)).powi(power)).collect();
            let knapsack = Knapsack::solve((0..bytes.len()).map(cost));
            for budget in BUDGETS {
                let shares = Self::Fitted(knapsack.steps_within(budget).into_iter().map(share).collect());
                if !found.contains(&shares) {
                    found.push(shares);
                }
            }
        }
        found
    }
}

fn likely_hosts(holders: &[Site], bytes: &[Vec<f64>]) -> Vec<Site> {
    // Judged at a modest share, so that lists which any share silences do not count.
    let modest = STEPS / 4;
    let load = |site: Site| -> f64 {
        holders.iter().zip(bytes).filter(|(holder, _)| **holder == site).map(|(_, bytes)| bytes[modest]).sum()
    };
    let mut sites = holders.to_vec();
    sites.sort_by(|&left, &right| load(right).total_cmp(&load(left)).then(left.cmp(&right)));
    sites.dedup();
    sites.truncate(HOSTS);
    sites
}

/// For each list and budget, the steps that the list gets when it shares the budget with those before.
struct Knapsack(Vec<[usize; STEPS + 1]>);

impl Knapsack {
    /// Minimises the sum of `costs`, which give for each list its cost at every number of steps.
    fn solve(costs: impl Iterator<Item = Vec<f64>>) -> Self {
        let mut least = [0.0; STEPS + 1];
        let mut choices = Vec::new();
        for cost in costs {
            let mut with_list = least.map(|others| others + cost[0]);
            let mut chosen = [0; STEPS + 1];
            for steps in (1..=STEPS).filter(|&steps| cost[steps] < cost[steps - 1]) {
                for budget in steps..=STEPS {
                    let total = least[budget - steps] + cost[steps];
                    if total < with_list[budget] {
                        (with_list[budget], chosen[budget]) = (total, steps);
                    }
                }
            }
            least = with_list;
            choices.push(chosen);
        }
        Self(choices)
    }

    fn steps_within(&self, mut budget: usize) -> Vec<usize> {
        let mut steps = vec![0; self.0.len()];
        for (steps, chosen) in steps.iter_mut().zip(&self.0).rev() {
            *steps = chosen[budget];
            budget -= *steps;
        }
        steps
    }
}
