//! The types of a statement's parameters, and the values given for them.

use datafusion::arrow::compute::CastOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{ParamValues, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::LogicalPlan;

/// The types of `$1` to `$count`, where `plan` tells them.
pub(super) fn types(plan: &LogicalPlan, count: usize) -> Result<Vec<Option<DataType>>> {
    let mut types = plan.get_parameter_types()?;
    Ok((1..=count).map(|number| types.remove(&format!("${number}")).flatten()).collect())
}

/// Brings the values to their parameters' types, where that loses nothing.
pub(super) fn typed(values: Vec<ScalarValue>, types: &[Option<DataType>]) -> Result<ParamValues> {
    if values.len() != types.len() {
        return plan_err!("the statement has {} parameters, and {} values were given", types.len(), values.len());
    }
    let typed = values.into_iter().zip(types).enumerate().map(|(at, (value, wanted))| match wanted {
        Some(wanted) => {
            convert(value, wanted).map_err(|value| plan_datafusion_err!("${} must be {wanted}, not '{value}'", at + 1))
        }
        None => Ok(value),
    });
    Ok(typed.collect::<Result<Vec<_>>>()?.into())
}

/// A number that does not fit the type exactly is left as it is: `year > 1999.5` must not become `year > 1999`.
fn convert(value: ScalarValue, wanted: &DataType) -> Result<ScalarValue, ScalarValue> {
    let given = value.data_type();
    if given == *wanted {
        return Ok(value);
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let is_text = matches!(given, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
    match value.cast_to_with_options(wanted, &strict) {
        Ok(cast) if is_text || value.is_null() || cast.cast_to(&given).is_ok_and(|back| back == value) => Ok(cast),
        Err(_) if is_text => Err(value),
        _ => Ok(value),
    }
}
