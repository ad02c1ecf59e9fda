//! What each step of a plan is expected to yield and to cost.
//!
//! Merges prune by best possible score, so that is what is modelled. An item's best possible score
//! is the sum of what the inputs hold back, plus its *excess* over that in each input that sends it.
//! Excesses add up as scores do, so their distributions are convolved, as far as the lists overlap.

use std::rc::Rc;

use super::Problem;
use super::distribution::{BINS, Distribution};
use crate::tput::cost::Cost;
use crate::tput::list::{ListSet, Score, Site};
use crate::tput::plan::Plan;
use crate::tput::synopsis::Sketch;

/// What a step adds to a request's plan and to the reply's accounts.
const STEP_BYTES: f64 = 14.0;

/// A step with its estimates: a scan, or a merge of other steps.
#[derive(Debug)]
pub(super) struct Step {
    pub site: Site,
    pub threshold: Score,
    pub lists: ListSet,
    pub inputs: Vec<Rc<Step>>,
    flow: Flow,
    /// Of having the result at `site`.
    cost: Cost,
    /// Of sending it to any other site.
    shipping: Cost,
}

impl Step {
    pub fn rows(&self) -> f64 {
        self.flow.rows
    }

    /// The bytes that carry the result to `site`.
    pub fn bytes_to(&self, site: Site) -> f64 {
        if site == self.site { 0.0 } else { self.shipping.bytes }
    }

    /// The cost of having the result at `site`.
    pub fn cost_at(&self, site: Site) -> Cost {
        if site == self.site { self.cost } else { self.cost_elsewhere() }
    }

    pub fn cost_elsewhere(&self) -> Cost {
        self.cost.then(self.shipping)
    }

    pub fn plan(&self) -> Plan {
        let inputs = self.inputs.iter().map(|input| input.plan()).collect();
        Plan { site: self.site, threshold: self.threshold, lists: self.lists, inputs }
    }
}

/// The cost of bringing `inputs` together at `site`, which is all that a merge costs.
pub(super) fn cost_of_merging(inputs: &[Rc<Step>], site: Site) -> Cost {
    inputs.iter().fold(Cost::default(), |cost, input| cost.alongside(input.cost_at(site)))
}

/// The model of a partial result.
#[derive(Clone, Debug)]
pub(super) struct Flow {
    rows: f64,
    excess: Distribution,
    /// The most that an item left out can score.
    held_back: f64,
    /// The number of lists that an item left out would have to be looked up in.
    holding_lists: f64,
    /// The same for an item sent, on average.
    open_lists: f64,
    /// All the items of the lists, whether sent or not, and their number.
    sketch: Sketch,
    items: f64,
}

/// What phase 4 is expected to take.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Finish {
    pub candidates: f64,
    pub lookups: f64,
    pub lookup_bytes: f64,
    /// Of handing the plan to its root and getting the answer.
    pub answer_bytes: f64,
    /// Of phases 3 and 4.
    pub cost: Cost,
}

pub(super) struct Estimator<'a> {
    pub problem: &'a Problem,
    bin_width: f64,
    /// The expected sum of the k-th item.
    kth_sum: f64,
}

impl<'a> Estimator<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let highest_sum: f64 = problem.profiles.iter().map(|profile| profile.curve.highest()).sum();
        let threshold = problem.threshold as f64;
        let width_to_hold = |score: f64| score.max(1.0) / (BINS - 1) as f64;
        let coarse = Self { problem, bin_width: width_to_hold(highest_sum.min(4.0 * threshold)), kth_sum: 0.0 };
        let whole_lists: Vec<_> = (0..problem.profiles.len()).map(|list| coarse.scan(list, 0)).collect();
        let kth_sum = (coarse.sum(&whole_lists).excess.reached_by(problem.k as f64) * coarse.bin_width).max(threshold);
        Self { problem, bin_width: width_to_hold(1.25 * kth_sum), kth_sum }
    }

    pub fn scan(&self, list: usize, threshold: Score) -> Rc<Step> {
        let profile = &self.problem.profiles[list];
        let (rows, items) = (profile.curve.reaching(threshold as f64), profile.curve.length());
        let holds_back = rows < items;
        let held_back = if holds_back { profile.curve.highest().min(threshold as f64) } else { 0.0 };
        let flow = Flow {
            rows,
            excess: Distribution::above(&profile.curve, held_back, self.bin_width).scaled_to(rows),
            held_back,
            holding_lists: f64::from(holds_back),
            open_lists: 0.0,
            sketch: profile.sketch,
            items,
        };
        self.step(self.problem.holders[list], threshold, 1 << list, Vec::new(), flow)
    }

    /// The inputs of a merge added together, which is the same wherever it runs. There must be some.
    pub fn sum(&self, inputs: &[Rc<Step>]) -> Flow {
        inputs[1..].iter().fold(inputs[0].flow.clone(), |sum, input| self.add(&sum, &input.flow))
    }

    /// The merge at `site` of `inputs`, whose [`sum`](Self::sum) is given.
    pub fn merge(&self, inputs: &[Rc<Step>], sum: &Flow, threshold: Score, site: Site) -> Rc<Step> {
        let lists = inputs.iter().fold(0, |lists, input| lists | input.lists);
        let mut flow = sum.clone();
        for scan in inputs.iter().filter(|input| input.site == site && input.inputs.is_empty()) {
            self.complete_from(scan, sum.rows, &mut flow);
        }
        let pruned = flow.excess.lowered((threshold as f64 - flow.held_back) / self.bin_width);
        if sum.rows - pruned.total() >= 0.5 {
            flow.rows = pruned.total();
            flow.excess = pruned;
            flow.held_back = threshold as f64;
            flow.holding_lists = f64::from(lists.count_ones());
        }
        self.step(site, threshold, lists, inputs.to_vec(), flow)
    }

    /// Phase 4 at the root of a plan, and the answer's way to the coordinator.
    pub fn finish(&self, root: &Step) -> Finish {
        let Problem { k, network, .. } = *self.problem;
        let flow = &root.flow;
        // The root prunes by the k-th known sum. With nothing left open, that leaves just the answer.
        let reaching_kth = flow.excess.lowered((self.kth_sum - flow.held_back) / self.bin_width).total();
        let candidates = flow.rows.min(k as f64).max(if flow.open_lists > 0.0 { reaching_kth } else { 0.0 });
        let mut finish = Finish { candidates, cost: root.cost, ..Finish::default() };
        if candidates * flow.open_lists >= 0.5 {
            let (lists, lookups) = (flow.open_lists.ceil(), candidates * flow.open_lists);
            // Most replies are the one byte that says an item is absent.
            let each = self.problem.subject_bytes + lookups / lists * (self.item_bytes(candidates) + 1.5);
            finish.lookups = lookups;
            finish.lookup_bytes = each * lists;
            finish.cost = finish.cost.then(Cost { bytes: each * lists, ..network.exchange(each) });
        }
        if root.site != self.problem.coordinator {
            finish.answer_bytes = self.message_bytes(root.lists, candidates.min(k as f64), 0.0);
            finish.cost = finish.cost.then(network.exchange(finish.answer_bytes));
        }
        finish
    }

    /// The bytes of `rows` entries of a scan.
    pub fn entries_bytes(&self, rows: f64) -> f64 {
        rows * (self.item_bytes(rows) + self.problem.score_bytes)
    }

    fn step(&self, site: Site, threshold: Score, lists: ListSet, inputs: Vec<Rc<Step>>, flow: Flow) -> Rc<Step> {
        let gap_bytes = f64::from(flow.open_lists > 0.0);
        let shipping = self.problem.network.exchange(self.message_bytes(lists, flow.rows, gap_bytes));
        Rc::new(Step { site, threshold, lists, cost: cost_of_merging(&inputs, site), shipping, inputs, flow })
    }

    fn add(&self, left: &Flow, right: &Flow) -> Flow {
        let (small, large) = if left.items <= right.items { (left, right) } else { (right, left) };
        let in_both = small.items * small.sketch.share_in(&large.sketch, self.chance_of_having(large.items));
        let sent_share = |flow: &Flow| flow.rows / flow.items.max(1.0);
        let shared = (in_both * sent_share(left) * sent_share(right)).min(left.rows).min(right.rows);
        let rows = left.rows + right.rows - shared;
        let open_in = |flow: &Flow| flow.rows * flow.open_lists + (rows - flow.rows) * flow.holding_lists;
        Flow {
            rows,
            excess: left.excess.overlay(&right.excess, shared),
            held_back: left.held_back + right.held_back,
            holding_lists: left.holding_lists + right.holding_lists,
            open_lists: if rows > 0.0 { (open_in(left) + open_in(right)) / rows } else { 0.0 },
            sketch: left.sketch.union(&right.sketch),
            items: left.items + right.items - in_both,
        }
    }

    /// Items that a scan at the merging site did not send lose what it held back, less their true score.
    fn complete_from(&self, scan: &Step, merged_rows: f64, flow: &mut Flow) {
        let Flow { rows, items, held_back, .. } = scan.flow;
        if held_back <= 0.0 || merged_rows <= rows {
            return;
        }
        let unsent = 1.0 - rows / merged_rows;
        let present = self.chance_of_having(items - rows);
        let curve = &self.problem.profiles[scan.lists.trailing_zeros() as usize].curve;
        let shortfall = Distribution::below(curve, held_back, self.bin_width).scaled_to(present);
        let absent = flow.excess.lowered(held_back / self.bin_width);
        let completed = flow.excess.lowered_by(&shortfall).blend(1.0, &absent, 1.0 - present);
        flow.excess = flow.excess.blend(1.0 - unsent, &completed, unsent);
        flow.open_lists = (flow.open_lists - unsent).max(0.0);
    }

    /// The chance that `items` picked at random include a given one.
    fn chance_of_having(&self, items: f64) -> f64 {
        self.problem.rows_in_table.map_or(0.5, |rows| (items / rows).clamp(1e-9, 1.0))
    }

    /// The size of an item in a message of `rows`. Rows' numbers are sent as gaps, which shrink as they crowd.
    fn item_bytes(&self, rows: f64) -> f64 {
        let Some(rows_in_table) = self.problem.rows_in_table else { return self.problem.item_bytes };
        let share_of_gaps_over = |gap: f64| (-gap * rows / rows_in_table).exp();
        1.0 + share_of_gaps_over(128.0) + share_of_gaps_over(16_384.0)
    }

    fn message_bytes(&self, lists: ListSet, rows: f64, more_per_row: f64) -> f64 {
        let plan_bytes = STEP_BYTES * f64::from(lists.count_ones());
        self.problem.subject_bytes + plan_bytes + self.entries_bytes(rows) + rows * more_per_row
    }
}
