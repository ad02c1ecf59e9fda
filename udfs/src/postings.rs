//! `postings(table)`: one row for each term of each live row, with the term's count and score there.

use std::sync::Arc;

use broadhead_engine::limits;
use broadhead_engine::query::{Query, WHOLE_TEXT};
use broadhead_engine::scoring::FINEST_UNIT;
use broadhead_engine::search::{Search, TermList, TermPostings};
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableScan};

use crate::error::OrSql;
use crate::expressions::has_parameter;
use crate::function::arguments::Arguments;
use crate::function::call::{Batches, Call};
use crate::function::carrier::ArgumentExprs;
use crate::function::provider::FunctionProvider;
use crate::function::table_function::TableFunction;
use crate::search::SearchScan;
use crate::signature::Parameter;
use crate::table::TableRef;
use crate::term_set::{PassingLists, TERM, TermSet, as_text, listed_terms};

const TERM_COLUMN: usize = 0;
const KEY_COLUMN: usize = 1;
const TF_COLUMN: usize = 2;
const SCORE_COLUMN: usize = 3;

#[derive(Debug)]
pub(crate) struct Postings;

impl TableFunction for Postings {
    fn name(&self) -> &'static str {
        "postings"
    }

    fn operator(&self) -> &'static str {
        "PostingsExec"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[]
    }

    fn schema(&self, table: &TableRef, _arguments: &Arguments) -> Result<SchemaRef> {
        let own = [(TERM, DataType::Utf8), ("tf", DataType::Int64), ("score", DataType::Float64)];
        let mut fields = own.map(|(name, data_type)| Field::new(name, data_type, false)).to_vec();
        let key = table.schema().field(table.key_column()?).clone();
        let is_taken = fields.iter().any(|field| field.name() == key.name());
        fields.insert(KEY_COLUMN, if is_taken { key.with_name("_key") } else { key });
        Ok(Arc::new(Schema::new(fields)))
    }

    fn takes(&self, condition: &Expr, _rank_aware: bool) -> bool {
        TermSet::understands(condition)
    }

    fn estimate_rows(&self, table: &TableRef, _arguments: &Arguments, conditions: &[Expr]) -> Option<usize> {
        TermSet::passing(conditions).ok()?.estimate_postings(table.snapshot().ok()?.as_ref())
    }

    fn run(&self, call: &Arc<Call>) -> Result<Batches> {
        let lists = PassingLists::new(call)?;
        let mut reader =
            Reader { call: Arc::clone(call), lists, open: None, read: TermPostings::default(), runs: Vec::new() };
        Ok(Box::new(std::iter::from_fn(move || reader.next_batch().transpose())))
    }
}

struct Reader {
    call: Arc<Call>,
    lists: PassingLists,
    /// A list that is partly read.
    open: Option<TermList>,
    /// Postings not yet handed out. Lists are read by whole blocks, so some may be left over from a batch.
    read: TermPostings,
    /// Each term in `read`, and where its postings end there.
    runs: Vec<(String, usize)>,
}

impl Reader {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let size = self.call.batch_size().min(self.call.limit().unwrap_or(usize::MAX));
        self.fill(size)?;
        let count = size.min(self.read.rows.len());
        if count == 0 {
            return Ok(None);
        }
        let batch = self.call.batch(count, |column| self.column(column, count))?;
        self.call.count("postings_decoded", count as u64);
        self.read.rows.drain(..count);
        self.read.tfs.drain(..count);
        self.read.scores.drain(..count);
        self.runs.retain_mut(|(_, end)| {
            *end = end.saturating_sub(count);
            *end > 0
        });
        Ok(Some(batch))
    }

    fn fill(&mut self, size: usize) -> Result<()> {
        while self.read.rows.len() < size {
            let Some(mut list) =
                self.open.take().map_or_else(|| self.lists.next(self.call.cancel()), |open| Ok(Some(open)))?
            else {
                break;
            };
            let has_more = list.read(size, &mut self.read).or_sql()?;
            self.runs.push((list.term.clone(), self.read.rows.len()));
            self.open = has_more.then_some(list);
        }
        Ok(())
    }

    fn column(&self, column: usize, count: usize) -> Result<ArrayRef> {
        let snapshot = self.call.snapshot();
        Ok(match column {
            TERM_COLUMN => {
                let term_at = |place| &self.runs[self.runs.partition_point(|(_, end)| *end <= place)].0;
                Arc::new(StringArray::from_iter_values((0..count).map(term_at)))
            }
            KEY_COLUMN => {
                Arc::clone(snapshot.take(&self.read.rows[..count], &[snapshot.key_column()]).or_sql()?.column(0))
            }
            TF_COLUMN => Arc::new(Int64Array::from_iter_values(self.read.tfs[..count].iter().map(|&tf| tf.into()))),
            _ => Arc::new(Float64Array::from(self.read.scores[..count].to_vec())),
        })
    }
}

/// A logical scan of `postings`, as the rank-aware rule reads it.
pub struct PostingsScan<'a> {
    scan: &'a TableScan,
    table: &'a TableRef,
}

impl<'a> PostingsScan<'a> {
    /// `scan`, if it is one that may be rewritten.
    pub fn of(scan: &'a TableScan) -> Option<Self> {
        let provider = FunctionProvider::of_source(scan.source.as_ref())?;
        let is_open = provider.rank_aware && provider.function.name() == Postings.name() && scan.fetch.is_none();
        is_open.then(|| Self { scan, table: provider.table() })
    }

    /// Whether the scan's `column` is the key.
    pub fn is_key(&self, column: usize) -> bool {
        self.unprojected(column) == KEY_COLUMN
    }

    /// Whether the scan's `column` is the score.
    pub fn is_score(&self, column: usize) -> bool {
        self.unprojected(column) == SCORE_COLUMN
    }

    /// A scan of `search` whose two columns are each key and the sum of its scores, if there is an exact one.
    pub fn sums_by_key(&self) -> Result<Option<TableScan>> {
        let (_, conditions) = ArgumentExprs::split(&self.scan.filters);
        let [condition] = conditions.as_slice() else { return Ok(None) };
        let Some(terms) = listed_terms(condition).filter(|terms| (1..=limits::QUERY_TERMS.most).contains(&terms.len()))
        else {
            return Ok(None);
        };
        if !self.adds_exactly(terms.len(), condition)? {
            return Ok(None);
        }
        let arguments = terms.into_iter().map(|term| (TERM, as_text(term))).collect();
        let columns = vec![self.table.key_column()?, self.table.schema().fields().len()];
        Ok(SearchScan::make(self.scan.table_name.clone(), self.table.clone(), arguments, columns).ok())
    }

    /// A search whose sum might overflow rounds more coarsely than `postings` does.
    fn adds_exactly(&self, terms: usize, condition: &Expr) -> Result<bool> {
        let greatest_weight = (limits::TABLE_ROWS.most as f64).ln() * f64::from(self.table.options().k1 + 1.0);
        if terms as f64 * greatest_weight / FINEST_UNIT < 1.9e9 {
            return Ok(true);
        }
        let known =
            (!has_parameter(condition)).then(|| TermSet::passing(std::slice::from_ref(condition))).transpose()?;
        let Some(TermSet::Listed(terms)) = known else { return Ok(false) };
        let query = Query::any(terms.into_iter().map(|term| Query::term(WHOLE_TEXT, term)).collect());
        Ok(Search::new(self.table.snapshot()?, &query).or_sql()?.unit() == FINEST_UNIT)
    }

    fn unprojected(&self, column: usize) -> usize {
        self.scan.projection.as_ref().map_or(column, |projection| projection[column])
    }
}
