//! Seeded fuzzing of the engine's parsers. Whatever the input, there is no panic, no hang and no huge allocation.
//!
//! `BROADHEAD_FUZZ=100` runs a hundred times as many rounds, and `BROADHEAD_FUZZ_SEED` runs others.

mod bucket;
mod harness;
mod queries;
mod segments;
mod tables;
mod wire;
