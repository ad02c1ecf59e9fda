//! `analyze(text, analyzer)`: the terms that an analyzer makes of a text.

use std::sync::Arc;

use broadhead_engine::analysis::Analyzer;
use datafusion::arrow::array::{AsArray, ListBuilder, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility};

use crate::column::text_at;
use crate::error::OrSql;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Analyze(Signature);

impl Analyze {
    pub fn new() -> Self {
        let parameter_names = Some(vec!["text".into(), "analyzer".into()]);
        Self(Signature { parameter_names, ..Signature::user_defined(Volatility::Immutable) })
    }
}

impl ScalarUDFImpl for Analyze {
    fn name(&self) -> &str {
        "analyze"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(DataType::new_list(DataType::Utf8, true))
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        if !(1..=2).contains(&given.len()) || given.iter().any(DataType::is_nested) {
            return plan_err!("the call is analyze(text) or analyze(text, analyzer), with strings");
        }
        Ok(vec![DataType::Utf8; given.len()])
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let texts = call.args[0].to_array(call.number_rows)?;
        let mut lists = ListBuilder::new(StringBuilder::new());
        for (row, text) in texts.as_string::<i32>().iter().enumerate() {
            let name = call.args.get(1).and_then(|names| text_at(names, row));
            let analyzer = name.map(Analyzer::named).transpose().or_sql()?.unwrap_or_default();
            lists.append_option(text.map(|text| analyzer.terms(text).into_iter().map(|(_, term)| Some(term))));
        }
        Ok(ColumnarValue::Array(Arc::new(lists.finish())))
    }
}
