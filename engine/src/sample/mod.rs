//! Uniform samples of a query's matches.
