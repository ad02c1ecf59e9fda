//! Ranked search inside Apache DataFusion.

mod input;
