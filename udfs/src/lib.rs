//! Broadhead's SQL functions, one module each, and the physical operator behind them.
//!
//! Imports point one way. From the top: `registry`, the functions, `function` (the planner and operator that all table
//! functions share), `conditions`, `column`, and the small modules that describe tables, signatures and expressions.
//!
//! This crate is an implementation detail of `broadhead`, whose API is the stable one.

mod analyze;
mod column;
mod conditions;
mod description;
mod error;
mod expansion;
mod explain_score;
pub mod expressions;
mod filtered_scan;
mod function;
mod highlight;
mod matches;
mod metadata_columns;
mod parsing;
mod postings;
mod registry;
mod search;
mod settings;
mod signature;
mod sparta_topk;
mod stored_column;
mod suggest;
mod table;
mod taily_select;
mod term_set;
mod terms;
mod tput_topk;
mod vector;
pub mod wand_sample;

pub use column::{ColumnUdf, SourceColumn};
pub use description::Description;
pub use error::{OrSql, into_engine};
pub use function::arguments::Arguments;
pub use function::exec::FunctionExec;
pub use function::provider::FunctionProvider;
pub use matches::TextQuery;
pub use metadata_columns::{DISTANCE, MATCH_COUNT, SCORE, TIE_ORDER};
pub use postings::PostingsScan;
pub use registry::{is_table_function, register, scalar_functions};
pub use search::{Cut, SearchScan};
pub use settings::{Arrival, MayBlock, OnBlockingThread, Settings};
pub use stored_column::stored_column;
pub use table::{Pins, TableRef, TableResolver};
pub use vector::VectorScan;
