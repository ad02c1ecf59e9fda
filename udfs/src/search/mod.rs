//! `search(table, query, ...)`: every matching row, with its score.
//!
//! As written it streams all matches ([`all`]). Under `ORDER BY _score DESC LIMIT k` the rank-aware rule rewrites its
//! scan ([`scan`]) to the top-k operator ([`ranked`]), and under other sort keys to [`ordered`].

mod all;
mod function;
mod hits;
mod ordered;
mod ranked;
mod scan;
mod similar;
mod tuning;

pub(crate) use function::SearchFunction;
pub(crate) use hits::route;
pub(crate) use ranked::{RankedSearch, Request};
pub use scan::{Cut, SearchScan};
pub(crate) use similar::SearchSimilar;
pub(crate) use tuning::patience;
