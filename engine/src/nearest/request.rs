//! A query vector bound to a snapshot, what a caller asks of it, and which segments are read by their index.

use std::ops::AddAssign;
use std::sync::Arc;

use super::collector::Neighbour;
use crate::schema::{Metric, float_width, plain_type};
use crate::search::RowFilter;
use crate::table::{LiveSegment, Snapshot};
use crate::vectors::{Distance, Target, VectorIndex};
use crate::{Cancel, Result, RowSet};

/// The share of the true nearest rows that a search aims to find, unless it is told another.
pub const DEFAULT_RECALL: f64 = 0.95;

/// A vector here and there costs about as much to measure as this many sign codes do to scan. Under a filter so
/// selective, a search by lists reads most of them.
const CODES_A_VECTOR: usize = 40;
/// With fewer rows than this for each that is wanted, a search by lists measures a good part of them anyway.
const ROWS_FOR_ONE_WANTED: usize = 32;
/// So many rows are measured in about the time that it takes to choose among lists.
const FEW_ROWS: usize = 512;

/// A vector, and the column of a snapshot that it is compared with.
#[derive(Clone, Debug)]
pub struct VectorSearch {
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) column: usize,
    pub(super) distance: Distance,
}

/// The rows that a search may return. The default is all live ones.
#[derive(Clone, Default)]
pub struct Among {
    /// Only these.
    pub rows: Option<Arc<RowSet>>,
    /// Only those that pass this, to which as few as possible are put.
    pub filter: Option<Arc<dyn RowFilter>>,
}

/// A request for the nearest rows.
#[derive(Clone)]
pub struct Nearest {
    /// How many.
    pub k: usize,
    /// Also return the rows that are as near as the k-th.
    pub keep_ties: bool,
    /// The share of the true nearest rows to aim for. At 1 the search is exact, and uses no index.
    pub recall: f64,
    /// The most threads for a scan. `None` leaves that to its size and the idle cores.
    pub threads: Option<usize>,
    /// Which rows count.
    pub among: Among,
    /// Stops the search.
    pub cancel: Cancel,
}

/// The answer.
#[derive(Debug)]
pub struct Neighbours {
    /// From the nearest.
    pub rows: Vec<Neighbour>,
    /// Whether every row that counts was measured.
    pub exact: bool,
    /// What it took.
    pub work: Work,
}

/// What a search for vectors did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// Lists of the index that were read.
    pub lists_read: u64,
    /// The rows in those.
    pub codes_scanned: u64,
    /// Those of them whose fine codes were read.
    pub codes_refined: u64,
    /// True distances that were worked out.
    pub vectors_measured: u64,
}

/// How each segment is to be read.
pub(super) struct Plan<'a> {
    pub scanned: Vec<&'a LiveSegment>,
    pub indexed: Vec<(&'a LiveSegment, &'a VectorIndex)>,
    /// Present if any is indexed.
    pub target: Option<Target>,
}

impl Nearest {
    /// The nearest `k` rows of the whole snapshot, by the index if there is one.
    pub fn new(k: usize) -> Self {
        let (among, cancel) = Default::default();
        Self { k, keep_ties: false, recall: DEFAULT_RECALL, threads: None, among, cancel }
    }
}

impl Among {
    /// Whether a row of `segment`, by its number there, is live and among the `rows`.
    #[inline]
    pub(super) fn allows(&self, segment: &LiveSegment, row: u32) -> bool {
        segment.is_live(row) & self.rows.as_ref().is_none_or(|rows| rows.contains(segment.base() + row))
    }

    /// Drops the `items` that fail the filter. They are in the order of their rows.
    pub(super) fn retain_passing<T>(&self, items: &mut Vec<T>, row: impl Fn(&T) -> u32) -> Result<()> {
        if let Some(filter) = self.filter.as_ref().filter(|_| !items.is_empty()) {
            let mut verdicts = filter.keep(&items.iter().map(row).collect::<Vec<_>>())?.into_iter();
            items.retain(|_| verdicts.next() == Some(true));
        }
        Ok(())
    }
}

impl std::fmt::Debug for Nearest {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Nearest").field("k", &self.k).field("recall", &self.recall).finish_non_exhaustive()
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.lists_read += other.lists_read;
        self.codes_scanned += other.codes_scanned;
        self.codes_refined += other.codes_refined;
        self.vectors_measured += other.vectors_measured;
    }
}

impl VectorSearch {
    /// Without a `metric`, it is that of the column's index, or else the cosine.
    pub fn new(snapshot: Arc<Snapshot>, column: &str, vector: &[f64], metric: Option<Metric>) -> Result<Self> {
        let column = snapshot.vector_column(column)?;
        let metric = metric.or(snapshot.vector_index(column).map(|(_, own)| own)).unwrap_or_default();
        let of_doubles =
            float_width(&plain_type(snapshot.schema().field(column).data_type())) == Some(size_of::<f64>());
        let distance = Distance::new(metric, vector, of_doubles)?;
        snapshot.check_query_length(column, vector.len())?;
        Ok(Self { snapshot, column, distance })
    }

    /// How it compares vectors.
    pub fn metric(&self) -> Metric {
        self.distance.metric()
    }

    /// The name of the index, if `request` would read it.
    pub fn index_for(&self, request: &Nearest) -> Option<&str> {
        self.plan(request).target.and(self.snapshot.vector_index(self.column)).map(|(index, _)| index.name.as_str())
    }

    /// The true distances of those of `rows` that have a vector, in that order.
    pub fn distances(&self, rows: &[u32]) -> Result<Vec<Neighbour>> {
        let mut found = Vec::with_capacity(rows.len());
        self.measure(&mut self.distance.clone(), rows, |neighbour| found.push(neighbour))?;
        Ok(found)
    }

    pub(super) fn measure(&self, distance: &mut Distance, rows: &[u32], mut each: impl FnMut(Neighbour)) -> Result<()> {
        self.snapshot.each_vector(self.column, rows, |row, vector| {
            distance.to(vector).map(|distance| each(Neighbour { row, distance }))
        })
    }

    pub(super) fn plan(&self, request: &Nearest) -> Plan<'_> {
        let index = self.snapshot.vector_index(self.column);
        let index = index.filter(|&(_, metric)| metric == self.metric() && request.recall < 1.0);
        let (mut scanned, mut indexed) = (Vec::new(), Vec::new());
        for segment in self.snapshot.segments() {
            let own = segment.base()..segment.base() + segment.rows();
            let allowed = match &request.among.rows {
                Some(rows) if own.len() == self.snapshot.row_span() as usize => rows.len(),
                Some(rows) => rows.count_in(own) as usize,
                None => segment.live_rows() as usize,
            };
            let is_worth = |lists: &&VectorIndex| {
                let (listed, wanted) = (lists.rows() as usize, request.k.saturating_mul(ROWS_FOR_ONE_WANTED));
                lists.dimensions() == self.distance.query().len()
                    && allowed.min(listed) > FEW_ROWS.max(listed / CODES_A_VECTOR).max(wanted)
            };
            match index.and_then(|(index, _)| segment.vector_lists(index)).filter(is_worth) {
                Some(lists) => indexed.push((segment, lists)),
                None => scanned.push(segment),
            }
        }
        let target = indexed.first().and_then(|(_, lists)| Target::new(&self.distance, lists.typical_length()));
        if target.is_none() {
            scanned.extend(indexed.drain(..).map(|(segment, _)| segment));
        }
        Plan { scanned, indexed, target }
    }
}
