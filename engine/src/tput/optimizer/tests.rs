use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::tput::list::Score;
use crate::tput::list::{ListSet, members};
use crate::tput::tests::Case;

fn problem(case: &Case) -> Problem {
    case.with_coordinator(|site| {
        let explored = site.explore_all(case.k, Some(case.options.model)).unwrap();
        site.problem(&explored, case.k, &case.options, case.rows_in_table)
    })
}

fn cost(best: &Best, problem: &Problem) -> f64 {
    best.cost.rank(problem.objective).0
}

#[test]
fn each_strategy_costs_no_more_than_the_one_before() {
    let mut random = StdRng::seed_from_u64(1);
    let mut gains = [0; 3];
    for count in (1..=18).chain((2..=6).cycle().take(30)) {
        let problem = problem(&Case::random(count, &mut random));
        let estimator = Estimator::new(&problem);
        let scans = scans(&estimator, &Shares::Equal);
        let tput = estimator.merge(&scans, &estimator.sum(&scans), problem.threshold, problem.coordinator);
        assert_eq!(tput.plan(), Plan::flat(&problem.holders, problem.threshold, problem.coordinator));
        let mut before = cost(&Best::new(&estimator, tput), &problem);
        for (strategy, gains) in
            [Strategy::Simple, Strategy::EqualShares, Strategy::Optimal].into_iter().zip(&mut gains)
        {
            let now = cost(&cheapest(&estimator, strategy), &problem);
            assert!(now <= before, "{strategy} costs {now} after {before} on {count} lists");
            *gains += usize::from(now < before);
            before = now;
        }
    }
    assert!(gains.iter().all(|&cases| cases > 0), "{gains:?}");
}

/// Every partition of `lists`: the block of the first list, and then a partition of the rest.
fn all_partitions(lists: ListSet) -> Vec<Vec<ListSet>> {
    let Some(first) = members(lists).next() else { return vec![Vec::new()] };
    let blocks = (1..=lists).filter(|block| block & !lists == 0 && block & (1 << first) != 0);
    let ending =
        |block: ListSet| all_partitions(lists & !block).into_iter().map(move |rest| [vec![block], rest].concat());
    blocks.flat_map(ending).collect()
}

/// Every tree over `lists`, with no memo and no bound.
fn all_trees(estimator: &Estimator, shares: &Shares, lists: ListSet, threshold: Score, root: bool) -> Vec<Rc<Step>> {
    if lists.is_power_of_two() && !root {
        return vec![estimator.scan(lists.trailing_zeros() as usize, threshold)];
    }
    let mut trees = Vec::new();
    for blocks in all_partitions(lists).into_iter().filter(|blocks| blocks.len() > 1 || lists.is_power_of_two()) {
        let mut choices = vec![Vec::new()];
        for &block in &blocks {
            let subtrees = all_trees(estimator, shares, block, shares.of(block, threshold, blocks.len()), false);
            let extend =
                |before: Vec<_>| subtrees.iter().map(move |tree| [before.clone(), vec![Rc::clone(tree)]].concat());
            choices = choices.into_iter().flat_map(extend).collect();
        }
        for inputs in choices {
            let sites = inputs.iter().map(|input| input.site).chain(root.then_some(estimator.problem.coordinator));
            let sum = estimator.sum(&inputs);
            trees.extend(sites.map(|site| estimator.merge(&inputs, &sum, threshold, site)));
        }
    }
    trees
}

#[test]
fn up_to_five_lists_the_search_equals_a_full_enumeration() {
    let mut random = StdRng::seed_from_u64(2);
    for count in (1..=4).cycle().take(60).chain([5; 6]) {
        let problem = problem(&Case::random(count, &mut random));
        let estimator = Estimator::new(&problem);
        let least = |shares: Shares| {
            let trees = all_trees(&estimator, &shares, (1 << count) - 1, problem.threshold, true);
            trees.into_iter().map(|root| cost(&Best::new(&estimator, root), &problem)).fold(f64::INFINITY, f64::min)
        };
        let (equal, fitted) = (least(Shares::Equal), least(fitted_shares(&estimator).0));
        assert_eq!(cost(&cheapest(&estimator, Strategy::EqualShares), &problem), equal, "{count} lists");
        assert_eq!(cost(&cheapest(&estimator, Strategy::Optimal), &problem), equal.min(fitted), "{count} lists");
    }
}

#[test]
fn both_models_estimate_how_much_of_a_list_reaches_a_score() {
    use rand::Rng;

    use crate::tput::Model;
    use crate::tput::list::ScoredList;

    let mut random = StdRng::seed_from_u64(3);
    let mut case = Case::random(1, &mut random);
    let score = |item| (item, 100_000 + 1000 * (0..100).filter(|_| random.random_bool(0.1)).count() as Score);
    let list = ScoredList::summing((0..3000).map(score).collect());
    (case.lists, case.k) = (vec![list.clone().into()], 10);
    for model in [Model::Histogram, Model::Poisson] {
        case.options.model = model;
        let curve = &problem(&case).profiles[0].curve;
        for threshold in [0, 107_500, 110_500, 113_500, 200_000] {
            let actual = list.scores().iter().filter(|&&score| score >= threshold).count() as f64;
            let estimate = curve.reaching(threshold as f64);
            assert!((estimate - actual).abs() <= 0.3 * actual, "{model} at {threshold}: {estimate} for {actual}");
        }
    }
}
