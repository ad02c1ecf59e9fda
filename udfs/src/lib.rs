//! Broadhead's SQL functions.
