//! Rows as files that the reader takes back: for `COPY ... TO`, and for results on the command line.

mod copy;
mod delimited;
mod json;
mod sink;

pub(crate) use copy::{plan_copy, state_format};
#[cfg(feature = "cli")]
pub(crate) use {
    delimited::{cells, write_record},
    json::json_lines,
};
