//! Phase 2: choosing a plan from what phase 1 told of the lists.

mod distribution;
mod estimate;
mod problem;
mod search;
mod shares;
#[cfg(test)]
mod tests;

use std::rc::Rc;

use estimate::{Estimator, Step};
pub(super) use problem::Problem;
use search::{Best, Search};
use shares::Shares;

use super::message::Traffic;
use super::options::Strategy;
use super::plan::Plan;

/// What the optimiser expects of a plan.
#[derive(Debug)]
pub(super) struct Forecast {
    /// In the order of [`Plan::steps`].
    pub steps: Vec<Traffic>,
    pub lookups: Traffic,
}

/// The cheapest plan of a strategy that estimates costs.
pub(super) fn optimize(problem: &Problem, strategy: Strategy) -> (Plan, Forecast) {
    let estimator = Estimator::new(problem);
    let root = cheapest(&estimator, strategy).root;
    let finish = estimator.finish(&root);
    let mut steps = Vec::new();
    forecast_inputs(&root, &mut steps);
    steps.push(rounded(finish.candidates, finish.answer_bytes));
    (root.plan(), Forecast { steps, lookups: rounded(finish.lookups, finish.lookup_bytes) })
}

/// Each strategy starts from the plan of the one before, which also bounds its search.
fn cheapest(estimator: &Estimator, strategy: Strategy) -> Best {
    let mut best = flat(estimator, &Shares::Equal);
    if strategy == Strategy::Optimal {
        let (shares, start) = fitted_shares(estimator);
        best.consider(estimator, start);
        Search::improve(&mut best, estimator, &shares);
    }
    if matches!(strategy, Strategy::Optimal | Strategy::EqualShares) {
        Search::improve(&mut best, estimator, &Shares::Equal);
    }
    best
}

/// Of the promising shares, those that do best with a single merge, and that plan.
fn fitted_shares(estimator: &Estimator) -> (Shares, Best) {
    let rank = |best: &Best| best.cost.rank(estimator.problem.objective);
    let tried = Shares::promising(estimator).into_iter().map(|shares| {
        let best = flat(estimator, &shares);
        (shares, best)
    });
    tried
        .reduce(|kept, next| if rank(&next.1) < rank(&kept.1) { next } else { kept })
        .unwrap_or_else(|| (Shares::Equal, flat(estimator, &Shares::Equal)))
}

/// The cheapest plan with a single merge.
fn flat(estimator: &Estimator, shares: &Shares) -> Best {
    Best::merging(estimator, &scans(estimator, shares))
}

fn scans(estimator: &Estimator, shares: &Shares) -> Vec<Rc<Step>> {
    let Problem { threshold, ref holders, .. } = *estimator.problem;
    (0..holders.len()).map(|list| estimator.scan(list, shares.of(1 << list, threshold, holders.len()))).collect()
}

fn forecast_inputs(step: &Step, steps: &mut Vec<Traffic>) {
    for input in &step.inputs {
        forecast_inputs(input, steps);
        steps.push(rounded(input.rows(), input.bytes_to(step.site)));
    }
}

fn rounded(rows: f64, bytes: f64) -> Traffic {
    Traffic { rows: rows.round() as u64, bytes: bytes.round() as u64 }
}
