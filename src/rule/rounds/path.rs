//! The way from a sort down to the search whose score it sorts by, and the joins on that way.

use broadhead_udfs::expressions::is_row_local;
use broadhead_udfs::{SCORE, SearchScan};
use datafusion::common::NullEquality;
use datafusion::functions_aggregate::first_last::FirstValue;
use datafusion::functions_aggregate::min_max::Max;
use datafusion::functions_window::rank::Rank;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::{Aggregate, Expr, Join, JoinType, LogicalPlan, SortExpr};

use crate::rule::lineage::{Place, any_node, as_column, expr_below, find, open_table, step_down};

/// The other side of a join is looked up for at most this many rows.
pub(super) const FEW_ROWS: usize = 4096;

#[derive(Default)]
pub(super) struct Path {
    /// Which input to take at each node.
    pub steps: Vec<usize>,
    pub lookups: Vec<Lookup>,
    pub key_source: Option<KeySource>,
    /// Whether many of the search's rows may give one row of the result.
    pub has_groups: bool,
}

/// A table of which only those rows matter whose `column` is the `value` of a row at hand.
#[derive(Clone, Debug)]
pub(super) struct Lookup {
    /// The steps to its scan.
    pub steps: Vec<usize>,
    pub column: Expr,
    pub value: Expr,
}

/// The other side of a join that drops each row of the search whose `value` is not among its `keys`.
#[derive(Clone, Debug)]
pub(super) struct KeySource {
    pub plan: LogicalPlan,
    pub keys: Expr,
    pub value: Expr,
}

impl Path {
    /// The path from `sort`, if the `score` column of its input is an uncut search's, and the rows of each score in
    /// that input depend only on the search's rows of that score or more.
    pub fn to_search(sort: &LogicalPlan, mut score: usize) -> Option<Self> {
        let (mut path, mut nodes) = (Self { steps: vec![0], ..Self::default() }, vec![sort]);
        let mut node = sort.inputs()[0];
        while !node.inputs().is_empty() {
            let place = step(node, score)?;
            path.steps.push(place.input);
            nodes.push(node);
            (node, score) = (node.inputs()[place.input], place.column);
        }
        let LogicalPlan::TableScan(scan) = node else { return None };
        SearchScan::of(scan)
            .filter(|search| search.can_be_cut_exactly() && node.schema().field(score).name() == SCORE)?;

        for (depth, node) in nodes.iter().enumerate().rev() {
            path.has_groups |= matches!(node, LogicalPlan::Aggregate(_) | LogicalPlan::Window(_));
            let LogicalPlan::Join(join) = node else { continue };
            let side = path.steps[depth];
            // A value that has been through an outer join may be NULL where the search's is not, and then joins nothing.
            let in_search = |value: &Expr| {
                let mut below = nodes[depth + 1..].iter().zip(&path.steps[depth + 1..]);
                below.try_fold(value.clone(), |value, (node, &step)| {
                    expr_below(node, &value).filter(|(input, _)| *input == step).map(|(_, value)| value)
                })
            };
            let found = lookup(join, side, &path.steps[..depth]);
            let found = found.and_then(|lookup| Some(Lookup { value: in_search(&lookup.value)?, ..lookup }));
            let source = key_source(join, side).filter(|_| !path.has_groups);
            let source = source.and_then(|source| Some(KeySource { value: in_search(&source.value)?, ..source }));
            path.lookups.extend(found);
            path.key_source = path.key_source.take().or(source);
        }
        Some(path)
    }
}

/// The input and the column that `score` comes from, if `node` has that property.
fn step(node: &LogicalPlan, score: usize) -> Option<Place> {
    use LogicalPlan::{Filter, Projection, SubqueryAlias, Unnest};
    if let LogicalPlan::Aggregate(aggregate) = node {
        return best_of_group(node, aggregate, score);
    }
    let place = step_down(node, score)?;
    let holds = match node {
        Projection(_) | SubqueryAlias(_) | Filter(_) | Unnest(_) => true,
        LogicalPlan::Sort(sort) => sort.fetch.is_none(),
        // `NULL NOT IN (...)` depends on the other side alone, as all of these do.
        LogicalPlan::Join(join) => drives(join.join_type, place.input),
        LogicalPlan::Window(window) => window.window_expr.iter().all(|expr| is_rank(node, expr, place.column)),
        _ => false,
    };
    holds.then_some(place)
}

/// Whether each row of the join comes from one row of this side, whatever other rows the side has.
fn drives(join: JoinType, side: usize) -> bool {
    match join {
        JoinType::Inner => true,
        JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => side == 0,
        JoinType::Right | JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => side == 1,
        JoinType::Full => false,
    }
}

/// Whether `expr` numbers or ranks rows from the best score down.
fn is_rank(node: &LogicalPlan, expr: &Expr, score: usize) -> bool {
    let Expr::WindowFunction(call) = expr.clone().unalias_nested().data else { return false };
    let WindowFunctionDefinition::WindowUDF(function) = &call.fun else { return false };
    (function.inner().is::<RowNumber>() || (function.inner().is::<Rank>() && function.name() != "percent_rank"))
        && best_first(node, &call.params.order_by, &call.params.partition_by) == Some(score)
}

/// The column from whose greatest value down `order` puts the rows of one group.
fn best_first(node: &LogicalPlan, order: &[SortExpr], groups: &[Expr]) -> Option<usize> {
    let key = order.iter().find(|key| !groups.contains(&key.expr)).filter(|key| !key.asc)?;
    Some(find(node, as_column(&key.expr)?)?.column)
}

/// The score is what the rows are grouped by, or else each aggregate looks only at its group's best rows.
fn best_of_group(node: &LogicalPlan, aggregate: &Aggregate, score: usize) -> Option<Place> {
    let groups = &aggregate.group_expr;
    if groups.is_empty() || matches!(groups[0], Expr::GroupingSet(_)) {
        return None;
    }
    if let Some(group) = groups.get(score) {
        return find(node, as_column(group)?);
    }
    // The column by which an aggregate picks a row, and the one that it takes from that row.
    let picks = |expr: &Expr| {
        let Expr::AggregateFunction(call) = expr.clone().unalias_nested().data else { return None };
        let taken = call.params.args.first().and_then(as_column).and_then(|column| find(node, column));
        let taken = taken.map(|place| place.column);
        match call.func.inner() {
            _ if call.params.filter.is_some() || call.params.null_treatment.is_some() => None,
            function if function.is::<Max>() => Some((taken?, taken)),
            function if function.is::<FirstValue>() => Some((best_first(node, &call.params.order_by, groups)?, taken)),
            _ => None,
        }
    };
    let picked: Vec<_> = aggregate.aggr_expr.iter().map(picks).collect::<Option<_>>()?;
    let column = picked[score - groups.len()].1?;
    picked.iter().all(|(by, _)| *by == column).then_some(Place { input: 0, column })
}

/// The equalities of a join that no NULL passes, as this side's expression and the other's.
fn equalities(join: &Join, side: usize) -> impl Iterator<Item = (&Expr, &Expr)> {
    let is_plain = join.null_equality == NullEquality::NullEqualsNothing && !join.null_aware;
    let pairs = join.on.iter().filter(move |(left, right)| is_plain && is_row_local(left) && is_row_local(right));
    pairs.map(move |(left, right)| if side == 0 { (left, right) } else { (right, left) })
}

/// The side of `join` that is known to have few rows, if the other can be looked up for them.
pub(super) fn lookup_for_few_rows(join: &Join) -> Option<(usize, Lookup)> {
    let sides = [&join.left, &join.right];
    (0..2).filter(|&side| has_few_rows(sides[side])).find_map(|side| Some((side, lookup(join, side, &[])?)))
}

fn has_few_rows(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Limit, Projection, Sort, SubqueryAlias, TableScan};
    match plan {
        TableScan(scan) => SearchScan::is_cut(scan),
        LogicalPlan::Values(rows) => rows.values.len() <= FEW_ROWS,
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        Sort(sort) if sort.fetch.is_some_and(|fetch| fetch <= FEW_ROWS) => true,
        Projection(_) | SubqueryAlias(_) | Filter(_) | Sort(_) | Limit(_) => has_few_rows(plan.inputs()[0]),
        _ => false,
    }
}

/// The indexed column by which the other side of `join`, which is at `steps`, is joined to this one.
fn lookup(join: &Join, side: usize, steps: &[usize]) -> Option<Lookup> {
    // Either side of a semi join matters only where it has a partner.
    let needs_partner =
        drives(join.join_type, side) || matches!(join.join_type, JoinType::LeftSemi | JoinType::RightSemi);
    equalities(join, side).filter(|_| needs_partner).find_map(|(value, column)| {
        let (mut steps, mut column) = ([steps, &[1 - side]].concat(), column.clone());
        let mut node = [&join.right, &join.left][side].as_ref();
        loop {
            match node {
                LogicalPlan::TableScan(scan) => {
                    let is_indexed = open_table(scan)?.can_look_up(&column);
                    return is_indexed.then(|| Lookup { steps, column, value: value.clone() });
                }
                LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {}
                LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {}
                _ => return None,
            }
            let input;
            (input, column) = expr_below(node, &column)?;
            steps.push(input);
            node = node.inputs()[input];
        }
    })
}

fn key_source(join: &Join, side: usize) -> Option<KeySource> {
    let plan = [&join.right, &join.left][side].as_ref();
    // These may choose other rows when they run again.
    let may_vary = |node: &LogicalPlan| match node {
        LogicalPlan::Limit(_) | LogicalPlan::Window(_) => true,
        LogicalPlan::Sort(sort) => sort.fetch.is_some(),
        LogicalPlan::Aggregate(aggregate) => !aggregate.aggr_expr.is_empty(),
        _ => false,
    };
    let drops_others = matches!(join.join_type, JoinType::Inner | JoinType::LeftSemi | JoinType::RightSemi);
    let (value, keys) = equalities(join, side).next().filter(|_| drops_others)?;
    (!any_node(plan, may_vary).ok()?).then(|| KeySource {
        plan: plan.clone(),
        keys: keys.clone(),
        value: value.clone(),
    })
}
