//! What an operator will allocate for the rows that it is given.

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, LikeExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::unnest::UnnestExec;

use super::size::{bytes, fixed_width, row_sizes, scalar_bytes};

type Expr = Arc<dyn PhysicalExpr>;

/// The appetite of one operator for one of its inputs.
pub(super) trait Demand: Debug + Send + Sync {
    /// A partition of the input starts, perhaps not for the first time.
    fn start(&self, _partition: usize) {}

    /// The bytes for each row of `batch`. None if the whole batch plainly needs less than `room`.
    fn costs(&self, partition: usize, batch: &RecordBatch, room: usize) -> Result<Option<Vec<usize>>>;
}

/// The demand of an operator with one input, if it can make much more than it is given.
pub(super) fn of(plan: &dyn ExecutionPlan, input: &Schema) -> Result<Option<Arc<dyn Demand>>> {
    if let Some(unnest) = plan.downcast_ref::<UnnestExec>() {
        let lists = unnest.list_column_indices().iter().map(|list| (list.index_in_input_schema, list.depth));
        return Ok(Some(Arc::new(Unnesting(lists.collect()))));
    }
    let mut copied = Vec::new();
    plan.apply_expressions(&mut |expr| {
        if !expr.is::<Column>() {
            copied.extend(copied_leaves(expr, input));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    if let Some(groups) = plan.downcast_ref::<AggregateExec>().map(AggregateExec::group_expr)
        && groups.groups().len() > 1
    {
        let (sets, keys) = (groups.groups().len(), groups.expr().len());
        return Ok(Some(Arc::new(GroupingSets { sets, keys, copies: Copies(copied) })));
    }
    Ok((!copied.is_empty()).then(|| Arc::new(Copies(copied)) as _))
}

/// The columns and constants of any length whose values `expr` copies, once for each copy.
fn copied_leaves(expr: &Expr, input: &Schema) -> Vec<Expr> {
    let children = expr.children();
    let is_compared = expr.is::<LikeExpr>()
        || expr.is::<InListExpr>()
        || expr
            .downcast_ref::<BinaryExpr>()
            .is_some_and(|test| test.op().is_logic_operator() || test.op().negate().is_some());
    if is_compared {
        // A comparison reads its operands in place, and each is freed before the next comparison.
        let computed = children.into_iter().filter(|child| !child.children().is_empty());
        return computed.map(|child| copied_leaves(child, input)).max_by_key(Vec::len).unwrap_or_default();
    }
    if !children.is_empty() {
        return children.into_iter().flat_map(|child| copied_leaves(child, input)).collect();
    }
    let is_long = expr.data_type(input).is_ok_and(|own| fixed_width(&own).is_none_or(|width| width > 32));
    if is_long && !expr.is_volatile_node() { vec![Arc::clone(expr)] } else { Vec::new() }
}

/// Expressions such as `a || a || a`, and a large constant or scalar subquery that is spread over every row.
#[derive(Debug)]
struct Copies(Vec<Expr>);

impl Demand for Copies {
    fn costs(&self, _partition: usize, batch: &RecordBatch, room: usize) -> Result<Option<Vec<usize>>> {
        let (rows, mut constants, mut columns) = (batch.num_rows(), 0usize, Vec::new());
        // A leaf that cannot be evaluated here, such as a lambda's variable, is metered where it is bound.
        for value in self.0.iter().filter_map(|leaf| leaf.evaluate(batch).ok()) {
            match value {
                ColumnarValue::Scalar(value) => constants += scalar_bytes(&value),
                ColumnarValue::Array(column) => columns.push(column),
            }
        }
        let cost = |rows: std::ops::Range<usize>| {
            let copies: usize = columns.iter().map(|column| bytes(column, rows.clone())).sum();
            copies.saturating_add(constants.saturating_mul(rows.len()))
        };
        Ok((cost(0..rows) > room).then(|| (0..rows).map(|row| cost(row..row + 1)).collect()))
    }
}

/// `CUBE`, `ROLLUP` and `GROUPING SETS` may make a new group of a row in each set.
#[derive(Debug)]
struct GroupingSets {
    sets: usize,
    keys: usize,
    copies: Copies,
}

impl Demand for GroupingSets {
    fn costs(&self, partition: usize, batch: &RecordBatch, _room: usize) -> Result<Option<Vec<usize>>> {
        let copies = self.copies.costs(partition, batch, 0)?.into_iter().flatten().chain(std::iter::repeat(0));
        // A group has a place for every key, NULL or not, and an entry in the hash table.
        let cost = |(row, copied): (usize, usize)| (row + copied + 16 * (self.keys + 1)).saturating_mul(self.sets);
        Ok(Some(row_sizes(batch).into_iter().zip(copies).map(cost).collect()))
    }
}

/// `unnest` repeats the rest of a row for each item. Holds the lists' columns, and the depth to which each is opened.
#[derive(Debug)]
struct Unnesting(Vec<(usize, usize)>);

impl Demand for Unnesting {
    fn costs(&self, _partition: usize, batch: &RecordBatch, _room: usize) -> Result<Option<Vec<usize>>> {
        let cost = |(row, size): (usize, usize)| {
            let lists = self.0.iter().map(|&(column, depth)| (batch.column(column), depth));
            let count = lists.clone().map(|(list, depth)| items(&list.slice(row, 1), depth)).max().unwrap_or(1);
            let opened: usize = lists.map(|(list, _)| bytes(list, row..row + 1)).sum();
            // Each new row also takes an index into its list, and one into the batch.
            count.saturating_mul(size.saturating_sub(opened) + 16).saturating_add(opened)
        };
        Ok(Some(row_sizes(batch).into_iter().enumerate().map(cost).collect()))
    }
}

/// The number of values `depth` levels down in `lists`.
pub(super) fn items(lists: &dyn Array, depth: usize) -> usize {
    let inner = |list: Option<Arc<dyn Array>>| list.map_or(0, |list| items(&list, depth - 1));
    match lists.data_type() {
        _ if depth == 0 => lists.len(),
        DataType::List(_) => lists.as_list::<i32>().iter().map(inner).sum(),
        DataType::LargeList(_) => lists.as_list::<i64>().iter().map(inner).sum(),
        DataType::ListView(_) => lists.as_list_view::<i32>().iter().map(inner).sum(),
        DataType::LargeListView(_) => lists.as_list_view::<i64>().iter().map(inner).sum(),
        DataType::FixedSizeList(..) => lists.as_fixed_size_list().iter().map(inner).sum(),
        _ => lists.len(),
    }
}
