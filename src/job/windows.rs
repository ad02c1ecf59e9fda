//! Window functions, which give a value for each row of a partition in one step, and hold them all until its end.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::window_state::WindowAggState;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, LimitEffect, PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;

use super::budget::owe;
use super::size::scalar_bytes;

/// Declares that `value` will be copied for `rows` rows, and that the copies will be joined into one array.
fn metered(value: ScalarValue, rows: usize) -> Result<ScalarValue> {
    owe(scalar_bytes(&value).saturating_mul(rows).saturating_mul(2)).map(|()| value)
}

/// An aggregate over a window. It is only ever called as a window function.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct MeteredAggregate {
    pub inner: Arc<AggregateUDF>,
    /// Whether one value stands for all rows of a partition.
    pub whole_partition: bool,
}

impl MeteredAggregate {
    fn around(&self, inner: Box<dyn Accumulator>) -> Box<dyn Accumulator> {
        Box::new(MeteredAccumulator { inner, rows: self.whole_partition.then_some(0) })
    }
}

impl AggregateUDFImpl for MeteredAggregate {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.inner.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        self.inner.return_field(fields)
    }

    fn is_nullable(&self) -> bool {
        self.inner.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.inner.accumulator(arguments).map(|inner| self.around(inner))
    }

    fn create_sliding_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.inner.create_sliding_accumulator(arguments).map(|inner| self.around(inner))
    }
}

#[derive(Debug)]
struct MeteredAccumulator {
    inner: Box<dyn Accumulator>,
    /// The rows so far, if the value will be repeated for each.
    rows: Option<usize>,
}

impl Accumulator for MeteredAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.rows = self.rows.map(|rows| rows + values.first().map_or(0, |values| values.len()));
        self.inner.update_batch(values)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        metered(self.inner.evaluate()?, self.rows.unwrap_or(1))
    }

    fn size(&self) -> usize {
        self.inner.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(values)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }
}

/// A function such as `first_value`, which may repeat one large value for every row.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct MeteredWindow(pub Arc<WindowUDF>);

impl WindowUDFImpl for MeteredWindow {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn expressions(&self, arguments: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        self.0.expressions(arguments)
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        self.0.field(arguments)
    }

    fn limit_effect(&self, arguments: &[Arc<dyn PhysicalExpr>]) -> LimitEffect {
        self.0.inner().limit_effect(arguments)
    }

    fn partition_evaluator(&self, arguments: PartitionEvaluatorArgs) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(MeteredEvaluator(self.0.partition_evaluator_factory(arguments)?)))
    }
}

#[derive(Debug)]
struct MeteredEvaluator(Box<dyn PartitionEvaluator>);

impl PartitionEvaluator for MeteredEvaluator {
    fn evaluate(&mut self, values: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        metered(self.0.evaluate(values, frame)?, 1)
    }

    fn evaluate_all(&mut self, values: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        self.0.evaluate_all(values, rows)
    }

    fn memoize(&mut self, state: &mut WindowAggState) -> Result<()> {
        self.0.memoize(state)
    }

    fn get_range(&self, row: usize, rows: usize) -> Result<Range<usize>> {
        self.0.get_range(row, rows)
    }

    fn is_causal(&self) -> bool {
        self.0.is_causal()
    }

    fn supports_bounded_execution(&self) -> bool {
        self.0.supports_bounded_execution()
    }

    fn uses_window_frame(&self) -> bool {
        self.0.uses_window_frame()
    }
}
