//! A progress bar on standard error, drawn only on a terminal.

use std::sync::Arc;
use std::time::Duration;

use broadhead_engine::table::Progress;
use indicatif::{ProgressBar, ProgressStyle};

use super::terminal;
use crate::input::Watcher;
use crate::load::Observer;

/// Shows one stage of the work at a time, and is wiped when dropped.
pub(super) struct Bar(ProgressBar);

impl Bar {
    pub fn new() -> Self {
        Self(ProgressBar::no_length())
    }

    /// Shows the stages that a table's writer reports, once the files have been read.
    pub fn writing(&self) -> Arc<dyn Fn(Progress) + Send + Sync> {
        let bar = self.0.clone();
        Arc::new(move |Progress { stage, done, total }| {
            let still_reading = bar.prefix().is_empty() && bar.position() < bar.length().unwrap_or(0);
            if still_reading {
                return;
            }
            if bar.prefix() != stage {
                begin(&bar, stage, "{msg} {wide_bar} {percent:>3}%, {elapsed}", total);
                bar.set_prefix(stage);
            }
            bar.set_length(total);
            bar.set_position(done);
        })
    }
}

impl Observer for Bar {
    fn reading(&self, stage: &'static str, bytes: Option<u64>) -> Watcher {
        let template = match bytes {
            Some(_) => "{msg} {wide_bar} {percent:>3}% of {total_bytes}, {eta} left",
            None => "{msg} {spinner} {bytes}",
        };
        begin(&self.0, stage, template, bytes.unwrap_or(0));
        let bar = self.0.clone();
        Arc::new(move |bytes| {
            bar.inc(bytes);
            Ok(())
        })
    }

    fn working(&self, stage: &'static str) {
        begin(&self.0, stage, "{msg} {spinner} {elapsed}", 0);
    }

    fn note(&self, note: &str) {
        self.0.suspend(|| terminal::say(format_args!("note: {note}")));
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

fn begin(bar: &ProgressBar, stage: &'static str, template: &str, total: u64) {
    bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.set_message(stage);
    bar.set_length(total);
    bar.reset();
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
}
