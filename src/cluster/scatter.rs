//! Cuts a finished plan into what runs where the shards are, and what gathers the results.
//!
//! Each operator that reads a sharded table becomes one copy for each node, restricted to that node's shards. The
//! filters, projections, partial aggregates, top-k sorts and [joins] straight above it go along, since each gives on the whole
//! what it gives on the shares put together. All copies read one snapshot, and score by the whole table's statistics,
//! so the answer is one machine's.

use std::fmt;
use std::sync::Arc;

use broadhead_engine::placement::shard_owner;
use broadhead_udfs::{ColumnUdf, FunctionExec, wand_sample};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ChildrenPropertiesMode, ExecutionPlan, Partitioning, ReplaceChildrenOptions};
use datafusion_distributed::{DistributedLeafExec, NetworkCoalesceExec};
use datafusion_proto::bytes::{Serializeable, physical_plan_to_bytes};

use super::peers::Peers;
use super::stage::{Plan, Share, StageExec, partitions};
use super::stand_in::StandInExec;
use super::{gather, joins};
use crate::table::{ScanExec, ScanSpec};

/// Protocol buffers are read only 100 messages deep. A step takes two of those, and a level of an expression up to three.
const MOST_STEPS: usize = 8;
const MOST_LEVELS: usize = 22;

/// The physical optimiser rule. It comes last.
pub(super) struct Scatter {
    peers: Arc<Peers>,
}

impl PhysicalOptimizerRule for Scatter {
    fn name(&self) -> &str {
        "broadhead_scatter"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        // The nodes evaluate expressions under the default settings.
        if config.execution.time_zone.is_some() || config.execution.enable_ansi_mode {
            return Ok(plan);
        }
        Ok(match self.rewrite(&plan)? {
            Some(spread) if partitions(&spread) > 1 => Arc::new(CoalescePartitionsExec::new(spread)),
            spread => spread.unwrap_or(plan),
        })
    }
}

impl Scatter {
    pub(super) fn new(peers: Arc<Peers>) -> Self {
        Self { peers }
    }

    /// `None`: all of `plan` stays here.
    fn rewrite(&self, plan: &Plan) -> Result<Option<Plan>> {
        // A recursive query runs its inputs again and again, and a stage runs once.
        if plan.is::<RecursiveQueryExec>() {
            return Ok(None);
        }
        if let Some((steps, leaf)) = movable_chain(plan) {
            let spread = self.spread(plan, &steps, leaf)?;
            // The small side of a join that stays here may be spread by itself.
            if spread.is_some() || steps.iter().all(|step| step.children().len() == 1) {
                return Ok(spread);
            }
        }
        let children = plan.children();
        let rewritten = children.iter().map(|child| self.rewrite(child)).collect::<Result<Vec<_>>>()?;
        if rewritten.iter().all(Option::is_none) {
            return Ok(None);
        }
        let new: Vec<Plan> =
            rewritten.into_iter().zip(&children).map(|(new, old)| new.unwrap_or_else(|| Arc::clone(old))).collect();
        let same_shape = new.iter().zip(&children).all(|(new, old)| partitions(new) == partitions(old));
        let mode = if same_shape { ChildrenPropertiesMode::Keep } else { ChildrenPropertiesMode::Recompute };
        Arc::clone(plan).replace_children(new, ReplaceChildrenOptions::new(mode)).map(Some)
    }

    /// Runs `top`, which is `steps` over `leaf`, on the nodes.
    fn spread(&self, top: &Plan, steps: &[&Plan], leaf: &Plan) -> Result<Option<Plan>> {
        if let Some(scan) = leaf.downcast_ref::<ScanExec>() {
            let Some(shares) = self.deal(scan.spec.shards.clone(), scan.snapshot.shard_count()) else {
                return Ok(None);
            };
            let copy = |shards| {
                ScanExec::new(Arc::clone(&scan.snapshot), ScanSpec { shards: Some(shards), ..scan.spec.clone() })
            };
            return Ok(Some(gather::like(top, on_nodes(steps, leaf, shares, copy)?)));
        }
        let Some(call) = leaf.downcast_ref::<FunctionExec>().filter(|call| can_travel(call)) else { return Ok(None) };
        let Some(shares) = self.deal(call.shards_needed()?, call.table().snapshot()?.shard_count()) else {
            return Ok(None);
        };
        let run = |steps, part: FunctionExec| {
            on_nodes(steps, &(Arc::new(part.clone()) as Plan), shares, |shards| Ok(part.with_shards(shards)))
        };
        Ok(Some(if call.is_ranked() {
            gather::ranked(call, run(&[], gather::with_rank_keys(call)?)?)?
        } else if is_sample(call) {
            Arc::new(gather::SampleMergeExec::new(call.clone(), run(&[], wand_sample::partial(call)?)?))
        } else {
            gather::like(top, run(steps, call.clone())?)
        }))
    }

    /// The share of each node that has any of the shards `wanted`. `None`: no other node has.
    fn deal(&self, wanted: Option<Vec<u32>>, shard_count: u32) -> Option<Vec<Share>> {
        let nodes = self.peers.live();
        let mut shares: Vec<Share> =
            nodes.iter().map(|&node| Share { node: node.clone(), shards: Vec::new() }).collect();
        let mut wanted = wanted.unwrap_or_else(|| (0..shard_count).collect());
        wanted.sort_unstable();
        for shard in wanted {
            shares[shard_owner(shard, &nodes)?].shards.push(shard);
        }
        // This node stays even with no shards: a stage of one task would be run here, wherever it belongs.
        shares.retain(|share| !share.shards.is_empty() || share.node == *self.peers.local());
        (shard_count > 1 && shares.len() > 1).then_some(shares)
    }
}

/// `steps`, from the top down, over a `copy` of `leaf` on each node. The result has the partitions of all nodes.
fn on_nodes<T: ExecutionPlan>(
    steps: &[&Plan],
    leaf: &Plan,
    shares: Vec<Share>,
    copy: impl Fn(Vec<u32>) -> Result<T>,
) -> Result<Plan> {
    let copies =
        shares.iter().map(|share| Ok(Arc::new(copy(share.shards.clone())?) as Plan)).collect::<Result<Vec<_>>>()?;
    let stage_over =
        |leaf: Plan| steps.iter().rev().try_fold(leaf, |input, step| over(step, input)).map(gather::in_one_run);
    let own_copies = copies.iter().map(|copy| stage_over(Arc::clone(copy))).collect::<Result<_>>()?;
    let stage = stage_over(Arc::new(DistributedLeafExec::try_new(Arc::clone(leaf), copies)?))?;
    let tasks = shares.len();
    let network = NetworkCoalesceExec::try_new(Arc::new(StageExec::new(stage, shares)), tasks, 1)?;
    Ok(Arc::new(StandInExec::new(Arc::new(network), own_copies)))
}

/// `step` with `input` as its last, which for a join is the large side.
fn over(step: &Plan, input: Plan) -> Result<Plan> {
    let small_side = joins::small_side(step).map(|side| reset_plan_states(Arc::clone(side))).transpose()?;
    with_inputs(step, small_side.into_iter().chain([input]).collect())
}

fn with_inputs(step: &Plan, inputs: Vec<Plan>) -> Result<Plan> {
    // Copies must not share state, such as the threshold of a sort with a limit.
    let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute);
    Arc::clone(step).replace_children(inputs, options)?.reset_state()
}

/// If all of `plan` can run share by share: its steps from the top down, and the leaf under them.
fn movable_chain(plan: &Plan) -> Option<(Vec<&Plan>, &Plan)> {
    let (mut steps, mut below) = (Vec::new(), plan);
    while let Some(&input) = below.children().last() {
        let is_movable = match joins::small_side(below) {
            Some(side) => is_same_on_each_node(side, steps.len() + 1),
            None => works_on_any_share(below),
        };
        // A cut holds for the whole only after the gathering, so nothing may come between the two.
        if !is_movable || input.fetch().is_some() || steps.len() == MOST_STEPS {
            return None;
        }
        steps.push(below);
        below = input;
    }
    let merged_first = below.downcast_ref::<FunctionExec>().is_some_and(|call| call.is_ranked() || is_sample(call));
    let is_ours = below.is::<ScanExec>() || below.is::<FunctionExec>();
    (is_ours && (steps.is_empty() || !merged_first) && steps.iter().all(|step| can_be_sent(step)))
        .then_some((steps, below))
}

/// Whether the small side of a join can be sent, with `above` steps over it, and is the same wherever it runs.
fn is_same_on_each_node(side: &Plan, above: usize) -> bool {
    joins::is_repeatable(side)
        && match side.children()[..] {
            [input] => above < MOST_STEPS && can_be_sent(side) && is_same_on_each_node(input, above + 1),
            _ => !joins::is_values(side) || physical_plan_to_bytes(Arc::clone(side)).is_ok(),
        }
}

/// Whether a step's results on the shares, gathered, are its result on the whole.
pub(super) fn works_on_any_share(step: &Plan) -> bool {
    step.is::<FilterExec>()
        || step.is::<ProjectionExec>()
        || step.is::<LocalLimitExec>()
        || (step.is::<SortExec>() && step.fetch().is_some())
        || step.downcast_ref::<AggregateExec>().is_some_and(|step| *step.mode() == AggregateMode::Partial)
        || step
            .downcast_ref::<RepartitionExec>()
            .is_some_and(|step| matches!(step.partitioning(), Partitioning::RoundRobinBatch(_)))
}

/// Not if DataFusion cannot write it down, or if it needs what only this node has: a subquery's value, or the table
/// that a function such as `highlight` is bound to.
fn can_be_sent(step: &Plan) -> bool {
    let is_bound = |part: &Arc<dyn PhysicalExpr>| {
        let function = part.downcast_ref::<ScalarFunctionExpr>().and_then(|call| ColumnUdf::of(call.fun()));
        Ok(function.is_some() || part.downcast_ref::<ScalarSubqueryExpr>().is_some())
    };
    let search = step.apply_expressions(&mut |expression| {
        Ok(if expression.exists(is_bound)? || levels(expression) > MOST_LEVELS {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    });
    let alone = with_inputs(
        step,
        step.children().iter().map(|input| Arc::new(EmptyExec::new(input.schema())) as Plan).collect(),
    );
    search.is_ok_and(|end| end != TreeNodeRecursion::Stop) && alone.and_then(physical_plan_to_bytes).is_ok()
}

fn levels(expression: &Arc<dyn PhysicalExpr>) -> usize {
    1 + expression.children().into_iter().map(levels).max().unwrap_or(0)
}

fn is_sample(call: &FunctionExec) -> bool {
    call.function_name() == "wand_sample"
}

/// A search that counts the whole table's matches stays here. So does a look-up, which is less work than sending it.
fn can_travel(call: &FunctionExec) -> bool {
    let by_words = matches!(call.function_name(), "search" | "ranked_search" | "sparta_topk" | "wand_sample");
    let by_vector = matches!(call.function_name(), "vector_search" | "nearest_search");
    call.table().is_sharded()
        && (by_words || call.function_name() == "filtered_scan" || by_vector && call.suits_nodes())
        && !call.is_look_up()
        && !call.arguments().has("count")
        && call.describe().1.iter().all(|condition| condition.to_bytes().is_ok())
}

impl fmt::Debug for Scatter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Scatter")
    }
}
