//! Scalar functions whose first argument is a table's column, and which need that table's analyzer or statistics.
//!
//! DataFusion gives a function values, not their origin. So such a function is registered unbound, and an analyzer
//! rule follows its first argument back to a scan and puts a copy in its place that is bound to the column found.

mod rows;
mod source;
mod udf;

pub(crate) use rows::{flag_at, for_each_row, integer_at, text_at};
pub use source::SourceColumn;
pub use udf::ColumnUdf;
pub(crate) use udf::{ColumnFunction, bind_columns};
