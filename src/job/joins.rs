//! Joins, which copy a row once for each of its partners, and can compare rows for minutes without giving any.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use broadhead_engine::lock;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::budget::{admit, check};
use super::demand::Demand;
use super::size::row_sizes;

type Expr = Arc<dyn PhysicalExpr>;

/// A full batch of joined rows may take so many times a step's room before their partners are counted.
const SLACK: usize = 4;
/// A filter is given more rows at a time for as long as they take less than this.
const SHORT_STEP: Duration = Duration::from_millis(20);

/// The demands for the left and the right input, if `plan` is a join.
pub(super) fn demands(plan: &dyn ExecutionPlan, batch_size: usize) -> Option<[Arc<dyn Demand>; 2]> {
    let (left_keys, right_keys) = match plan.downcast_ref::<HashJoinExec>() {
        Some(join) => join.on().iter().cloned().unzip(),
        None if plan.is::<CrossJoinExec>() || plan.is::<NestedLoopJoinExec>() => Default::default(),
        None if plan.name().contains("Join") => return Some([(); 2].map(|()| Arc::new(Merged { batch_size }) as _)),
        None => return None,
    };
    let partitions = (0..plan.children()[0].output_partitioning().partition_count()).map(|_| Mutex::default());
    let build = Arc::new(Build { keys: left_keys, hasher: RandomState::default(), partitions: partitions.collect() });
    let probe =
        Probe { build: Arc::clone(&build), keys: right_keys, batch_size, one_partner: plan.is::<CrossJoinExec>() };
    Some([build, Arc::new(probe)])
}

#[derive(Debug, Default)]
struct Seen {
    widest: usize,
    /// The hash of each row's key, and its size. Few joins need them summed, so that waits until one does.
    rows: Vec<(u32, u32)>,
    /// The number and the bytes of the rows with each hash.
    by_key: HashMap<u32, (usize, usize)>,
}

/// Notes the rows of the side that a join holds in memory.
#[derive(Debug)]
struct Build {
    keys: Vec<Expr>,
    hasher: RandomState,
    partitions: Vec<Mutex<Seen>>,
}

impl Build {
    fn hashes(&self, keys: &[Expr], batch: &RecordBatch) -> Result<impl Iterator<Item = u32>> {
        let keys =
            keys.iter().map(|key| key.evaluate(batch)?.into_array(batch.num_rows())).collect::<Result<Vec<_>>>()?;
        let mut hashes = vec![0; batch.num_rows()];
        create_hashes(&keys, &self.hasher, &mut hashes)?;
        Ok(hashes.into_iter().map(|hash| hash as u32))
    }
}

impl Demand for Build {
    fn start(&self, partition: usize) {
        *lock(&self.partitions[partition]) = Seen::default();
    }

    fn costs(&self, partition: usize, batch: &RecordBatch, _room: usize) -> Result<Option<Vec<usize>>> {
        let (sizes, mut seen) = (row_sizes(batch), lock(&self.partitions[partition]));
        seen.widest = sizes.iter().copied().fold(seen.widest, usize::max);
        let sizes = sizes.into_iter().map(|size| u32::try_from(size).unwrap_or(u32::MAX));
        seen.rows.extend(self.hashes(&self.keys, batch)?.zip(sizes));
        Ok(None)
    }
}

/// A row of the other side costs itself and a partner, for each of its partners.
#[derive(Debug)]
struct Probe {
    build: Arc<Build>,
    keys: Vec<Expr>,
    batch_size: usize,
    /// Whether each batch of the result pairs these rows with one row of the build side.
    one_partner: bool,
}

impl Demand for Probe {
    fn costs(&self, partition: usize, batch: &RecordBatch, room: usize) -> Result<Option<Vec<usize>>> {
        let Some(seen) = self.build.partitions.get(partition).or(self.build.partitions.first()) else {
            return Ok(None);
        };
        let (sizes, mut seen) = (row_sizes(batch), lock(seen));
        let Seen { widest, rows, by_key } = &mut *seen;
        let full_batch = |size: usize| self.batch_size.saturating_mul(*widest + size);
        if full_batch(sizes.iter().copied().max().unwrap_or(0)) <= SLACK * room {
            return Ok(None);
        }
        if self.one_partner {
            return Ok(Some(vec![*widest; sizes.len()]));
        }
        for (hash, size) in std::mem::take(rows) {
            let (count, bytes) = by_key.entry(hash).or_default();
            (*count, *bytes) = (*count + 1, *bytes + size as usize);
        }
        let cost = |(hash, size): (u32, usize)| {
            let (count, bytes) = by_key.get(&hash).copied().unwrap_or_default();
            (bytes + count * size).min(full_batch(size))
        };
        Ok(Some(self.build.hashes(&self.keys, batch)?.zip(sizes).map(cost).collect()))
    }
}

/// A join that reads both sides by turns. Any row may fill a whole batch, however few it is given.
#[derive(Debug)]
struct Merged {
    batch_size: usize,
}

impl Demand for Merged {
    fn costs(&self, _partition: usize, batch: &RecordBatch, _room: usize) -> Result<Option<Vec<usize>>> {
        admit(row_sizes(batch).into_iter().max().unwrap_or(0).saturating_mul(self.batch_size)).map(|_| None)
    }
}

/// `plan` with a filter that stops when the job does, if it is a join that has one.
pub(super) fn with_checked_filter(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let checked = |filter: &JoinFilter| {
        let test = Arc::new(Checked(Arc::clone(filter.expression())));
        Some(JoinFilter::new(test, filter.column_indices().to_vec(), Arc::clone(filter.schema())))
    };
    if let Some(join) = plan.downcast_ref::<HashJoinExec>()
        && let Some(filter) = join.filter()
    {
        return join.builder().with_filter(checked(filter)).build_exec();
    }
    if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>()
        && let Some(filter) = join.filter()
    {
        let (left, right) = (Arc::clone(join.left()), Arc::clone(join.right()));
        let projection = join.projection().as_deref().map(<[usize]>::to_vec);
        return Ok(Arc::new(NestedLoopJoinExec::try_new(left, right, checked(filter), join.join_type(), projection)?));
    }
    if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>()
        && let Some(filter) = join.filter()
    {
        let mut join = join.clone();
        join.filter = checked(filter);
        return Ok(Arc::new(join));
    }
    Ok(plan)
}

/// Evaluates an expression over growing slices of a batch, with a check before each.
#[derive(Debug, Eq)]
struct Checked(Expr);

impl PartialEq for Checked {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq(&other.0)
    }
}

impl std::hash::Hash for Checked {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, out)
    }
}

impl PhysicalExpr for Checked {
    fn return_field(&self, input: &Schema) -> Result<FieldRef> {
        self.0.return_field(input)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let (mut parts, mut done, mut rows) = (Vec::new(), 0, 64);
        while parts.is_empty() || done < batch.num_rows() {
            check()?;
            let (start, slice) = (Instant::now(), batch.slice(done, rows.min(batch.num_rows() - done)));
            parts.push(self.0.evaluate(&slice)?.into_array(slice.num_rows())?);
            done += slice.num_rows();
            rows *= if start.elapsed() < SHORT_STEP { 12 } else { 1 };
        }
        Ok(ColumnarValue::Array(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?))
    }

    fn children(&self) -> Vec<&Expr> {
        vec![&self.0]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self(children.swap_remove(0))))
    }

    fn fmt_sql(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt_sql(out)
    }
}
