//! Lets DataFusion 55 sort by `ln(x)` and its kin, as a ranking such as `_score * ln(views)` does.
//!
//! Asked whether it keeps its argument's order, each of these fails unless the argument is known to lie in its domain.
//! DataFusion then cannot tell that a sort gives the order that it sorts by, and refuses a plan that merges sorted
//! partitions. The right answer is "not known".

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::functions::math::{acos, acosh, asin, atanh, ln, log2, log10, sqrt};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{ColumnarValue, Documentation, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature};
use datafusion::prelude::SessionContext;

/// Replaces those functions, where `context` has DataFusion's own.
pub(super) fn make_sortable(context: &SessionContext) {
    for function in [acos(), acosh(), asin(), atanh(), ln(), log2(), log10(), sqrt()] {
        if context.udf(function.name()).is_ok_and(|registered| registered == function) {
            context.register_udf(ScalarUDF::new_from_impl(Sortable(function)));
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Sortable(Arc<ScalarUDF>);

impl ScalarUDFImpl for Sortable {
    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        Ok(self.0.output_ordering(inputs).unwrap_or(SortProperties::Unordered))
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn is_strict(&self) -> bool {
        self.0.inner().is_strict()
    }

    fn evaluate_bounds(&self, inputs: &[&Interval]) -> Result<Interval> {
        self.0.evaluate_bounds(inputs)
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.0.invoke_with_args(arguments)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }
}
