//! Calling the decoders of other crates, which panic on some damage.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use broadhead_engine::Result;

use super::file::SourceFile;
use super::file_error;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Keeps the decoders' panics, which become errors, off standard error. The hook is the process's own, so this is
/// for a binary to call.
#[cfg(feature = "cli")]
pub(crate) fn silence_decoder_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !DECODING.get() {
            report(panic);
        }
    }));
}

/// Runs a step of the decoder of `format`, and blames the file for its failure.
pub(super) fn decode<T, E: Display>(file: &SourceFile, format: &str, step: impl FnOnce() -> Result<T, E>) -> Result<T> {
    DECODING.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(step));
    DECODING.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(_) => "its parts contradict each other".to_owned(),
    };
    // Some causes go on to dump a parser's state.
    let cause = cause.split(" {").next().unwrap_or_default();
    Err(file_error(&file.name, format_args!("this is not {format}, or is damaged or cut short ({cause})")))
}
