//! The search for the cheapest tree: sections 4.4 and 4.5 of the paper.
//!
//! The plans for a set of lists and a threshold come from its partitions: each block is solved with its
//! share of the threshold, and the blocks are merged where one of them is, or at last at the
//! coordinator. Solutions are memoised. Costs only grow towards the root, so a step that already costs
//! more than a known complete plan is dropped without loss.
//!
//! A dearer step may prune more and so win in the end. Up to [`EXHAUSTIVE_LISTS`] lists all steps within
//! the bound are therefore kept, and the result is the cheapest there is. Longer queries keep the best
//! few, and use iterative dynamic programming (Kossmann and Stocker, 2000): the most rewarding small
//! group of units, at first single lists, becomes one unit of fixed shape, until few are left.

use std::rc::Rc;

use foldhash::HashMap;

use super::estimate::{Estimator, Step, cost_of_merging};
use super::shares::Shares;
use crate::tput::cost::Cost;
use crate::tput::list::{ListSet, Score, Site};

const EXHAUSTIVE_LISTS: usize = 5;
/// In a longer query: the steps kept for a set and threshold,
const KEPT_STEPS: usize = 2;
/// the units that are searched in full,
const LAST_UNITS: usize = 5;
/// and the most units among which groups of three, and not of two, are tried.
const UNITS_FOR_TRIPLES: usize = 10;

/// The cheapest complete plan so far.
pub(super) struct Best {
    pub root: Rc<Step>,
    pub cost: Cost,
}

impl Best {
    pub fn new(estimator: &Estimator, root: Rc<Step>) -> Self {
        Self { cost: estimator.finish(&root).cost, root }
    }

    /// The cheapest way to end a plan by merging `inputs`: the paper's moving coordinator.
    pub fn merging(estimator: &Estimator, inputs: &[Rc<Step>]) -> Self {
        let problem = estimator.problem;
        let mut best = Self::new(
            estimator,
            estimator.merge(inputs, &estimator.sum(inputs), problem.threshold, problem.coordinator),
        );
        best.consider_merging(estimator, inputs);
        best
    }

    fn consider_merging(&mut self, estimator: &Estimator, inputs: &[Rc<Step>]) {
        let problem = estimator.problem;
        let mut sum = None;
        for site in sites_of(inputs, Some(problem.coordinator)) {
            if self.admits(estimator, cost_of_merging(inputs, site)) {
                let sum = sum.get_or_insert_with(|| estimator.sum(inputs));
                self.consider(estimator, Self::new(estimator, estimator.merge(inputs, sum, problem.threshold, site)));
            }
        }
    }

    pub fn consider(&mut self, estimator: &Estimator, other: Self) {
        if self.admits(estimator, other.cost) {
            *self = other;
        }
    }

    /// Whether a plan that costs `cost` so far could still be better.
    fn admits(&self, estimator: &Estimator, cost: Cost) -> bool {
        cost.rank(estimator.problem.objective) < self.cost.rank(estimator.problem.objective)
    }
}

type Steps = Rc<[Rc<Step>]>;

pub(super) struct Search<'a> {
    estimator: &'a Estimator<'a>,
    shares: &'a Shares,
    best: &'a mut Best,
    solved: HashMap<(ListSet, Score), Steps>,
    /// The sets that no partition splits.
    units: Vec<ListSet>,
    /// The one partition of each unit, and of each merge within it.
    shapes: HashMap<ListSet, Vec<ListSet>>,
}

impl<'a> Search<'a> {
    /// Replaces `best` if some tree with these `shares` is cheaper.
    pub fn improve(best: &'a mut Best, estimator: &'a Estimator<'a>, shares: &'a Shares) {
        let units = (0..estimator.problem.holders.len()).map(|list| 1 << list).collect();
        let mut search =
            Self { estimator, shares, best, solved: HashMap::default(), units, shapes: HashMap::default() };
        while search.units.len() > LAST_UNITS {
            let Some(group) = search.most_rewarding_group() else { return };
            search.make_unit(&group);
            search.try_flat_ending();
        }
        for blocks in partitions(&search.units) {
            for inputs in search.choices_of_inputs(&blocks, estimator.problem.threshold) {
                search.best.consider_merging(estimator, &inputs);
            }
        }
    }

    /// The steps worth keeping that yield `lists` down to `threshold`, the most promising first.
    fn solve(&mut self, lists: ListSet, threshold: Score) -> Steps {
        if let Some(steps) = self.solved.get(&(lists, threshold)) {
            return Rc::clone(steps);
        }
        let mut steps = if lists.is_power_of_two() {
            vec![self.estimator.scan(lists.trailing_zeros() as usize, threshold)]
        } else {
            self.merges(lists, threshold)
        };
        if self.estimator.problem.holders.len() > EXHAUSTIVE_LISTS {
            let rank = |step: &Step| step.cost_elsewhere().rank(self.estimator.problem.objective);
            steps.sort_by(|left, right| order(rank(left), rank(right)));
            steps.truncate(KEPT_STEPS);
        }
        Rc::clone(self.solved.entry((lists, threshold)).or_insert(steps.into()))
    }

    fn merges(&mut self, lists: ListSet, threshold: Score) -> Vec<Rc<Step>> {
        let ways = match self.shapes.get(&lists) {
            Some(blocks) => vec![blocks.clone()],
            None => partitions(&self.units.iter().copied().filter(|unit| unit & lists != 0).collect::<Vec<_>>()),
        };
        let mut steps = Vec::new();
        for blocks in ways {
            for inputs in self.choices_of_inputs(&blocks, threshold) {
                let mut sum = None;
                for site in sites_of(&inputs, None) {
                    if self.best.admits(self.estimator, cost_of_merging(&inputs, site)) {
                        let sum = sum.get_or_insert_with(|| self.estimator.sum(&inputs));
                        steps.push(self.estimator.merge(&inputs, sum, threshold, site));
                    }
                }
            }
        }
        steps
    }

    /// Every way to pick one solution of each block, for a merge with `threshold`.
    fn choices_of_inputs(&mut self, blocks: &[ListSet], threshold: Score) -> Vec<Vec<Rc<Step>>> {
        let solutions: Vec<Steps> =
            blocks.iter().map(|&block| self.solve(block, self.shares.of(block, threshold, blocks.len()))).collect();
        let choice = |mut number: usize| {
            let pick = |steps: &Steps| {
                let step = Rc::clone(&steps[number % steps.len()]);
                number /= steps.len();
                step
            };
            solutions.iter().map(pick).collect()
        };
        (0..solutions.iter().map(|steps| steps.len()).product()).map(choice).collect()
    }

    /// The best step for `lists` while the plan above them is unknown: with their lists' own shares.
    fn provisional(&mut self, lists: ListSet) -> Option<Rc<Step>> {
        let problem = self.estimator.problem;
        let of_lists = problem.threshold / problem.holders.len() as Score * Score::from(lists.count_ones());
        self.solve(lists, self.shares.of(lists, of_lists, 1)).first().cloned()
    }

    /// The merge of a few units after which it costs least to send on all that remain.
    fn most_rewarding_group(&mut self) -> Option<Rc<Step>> {
        let units = self.units.clone();
        let alone = units.iter().map(|&unit| self.provisional(unit)).collect::<Option<Vec<_>>>()?;
        let size = if units.len() <= UNITS_FOR_TRIPLES { 3 } else { 2 };
        let objective = self.estimator.problem.objective;
        let ranked = unions(&units, size).into_iter().filter_map(|lists| {
            let group = self.provisional(lists)?;
            let others = alone.iter().filter(|unit| unit.lists & lists == 0);
            let cost = others.fold(group.cost_elsewhere(), |cost, unit| cost.alongside(unit.cost_elsewhere()));
            Some((cost.rank(objective), group))
        });
        ranked.min_by(|left, right| order(left.0, right.0)).map(|(_, group)| group)
    }

    fn make_unit(&mut self, group: &Step) {
        self.units.retain(|unit| unit & group.lists == 0);
        self.units.push(group.lists);
        let mut merges = vec![group];
        while let Some(merge) = merges.pop() {
            self.shapes.insert(merge.lists, merge.inputs.iter().map(|input| input.lists).collect());
            merges.extend(merge.inputs.iter().map(Rc::as_ref).filter(|input| !input.inputs.is_empty()));
        }
    }

    /// More grouping does not always pay, so the plan that merges the present units at once is tried too.
    fn try_flat_ending(&mut self) {
        let (units, threshold) = (self.units.clone(), self.estimator.problem.threshold);
        let first = |&unit: &ListSet| self.solve(unit, self.shares.of(unit, threshold, units.len())).first().cloned();
        if let Some(inputs) = units.iter().map(first).collect::<Option<Vec<_>>>() {
            self.best.consider_merging(self.estimator, &inputs);
        }
    }
}

fn order(left: (f64, f64), right: (f64, f64)) -> std::cmp::Ordering {
    left.0.total_cmp(&right.0).then(left.1.total_cmp(&right.1))
}

fn sites_of(inputs: &[Rc<Step>], also: Option<Site>) -> Vec<Site> {
    let mut sites: Vec<Site> = inputs.iter().map(|input| input.site).chain(also).collect();
    sites.sort_unstable();
    sites.dedup();
    sites
}

/// Every way to put `units` into two blocks or more. Blocks come in the order of their first units.
fn partitions(units: &[ListSet]) -> Vec<Vec<ListSet>> {
    let mut partitions = vec![Vec::new()];
    for &unit in units {
        let place = |blocks: &Vec<ListSet>, position: usize| {
            let mut blocks = blocks.clone();
            blocks.resize(blocks.len().max(position + 1), 0);
            blocks[position] |= unit;
            blocks
        };
        partitions = partitions.iter().flat_map(|blocks| (0..=blocks.len()).map(move |at| place(blocks, at))).collect();
    }
    partitions.retain(|blocks| blocks.len() > 1);
    partitions
}

/// The union of every `size` of the `units`.
fn unions(units: &[ListSet], size: usize) -> Vec<ListSet> {
    if size == 0 {
        return vec![0];
    }
    let starting_at =
        |first: usize| unions(&units[first + 1..], size - 1).into_iter().map(move |rest| rest | units[first]);
    (0..units.len()).flat_map(starting_at).collect()
}
