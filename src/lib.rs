//! Ranked search inside Apache DataFusion.
