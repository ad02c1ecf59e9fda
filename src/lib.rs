//! Ranked search inside Apache DataFusion.

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod input;
