//! The warnings that Broadhead logs, raised as Python warnings by the call that caused them.

use std::fmt;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

tokio::task_local!(static CURRENT: Notes);

/// Notes from threads that work for no known call. The next call to end raises them.
static STRAY: LazyLock<Notes> = LazyLock::new(Notes::default);

/// The notes of one call. Clones share them.
#[derive(Clone, Default)]
pub struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    /// Those of the call that this task works for.
    pub fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_else(|_| STRAY.clone())
    }

    /// `work`, with its notes sent here.
    pub fn gather<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.clone(), work)
    }

    /// A statement may be planned more than once, so a repeated note is dropped.
    pub fn add(&self, note: String) {
        let mut notes = self.list();
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    pub fn warn(&self, py: Python<'_>) -> PyResult<()> {
        let mut notes = std::mem::take(&mut *self.list());
        notes.append(&mut STRAY.list());
        notes.iter().try_for_each(|note| {
            py.import("broadhead._hooks")?.call_method1("warn", (broadhead::internal::harmless(note),)).map(drop)
        })
    }

    fn list(&self) -> MutexGuard<'_, Vec<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Starts listening. This waits for the first connection, since the `broadhead` command has a subscriber of its own.
pub fn listen() {
    let subscriber = tracing_subscriber::registry().with(Listener);
    // It fails only if it has been done before.
    _ = tracing::subscriber::set_global_default(subscriber.with(Targets::new().with_target("broadhead", Level::WARN)));
}

struct Listener;

impl<S: Subscriber> Layer<S> for Listener {
    fn on_event(&self, event: &Event<'_>, _context: Context<'_, S>) {
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "message" {
                Notes::current().add(format!("{value:?}"));
            }
        });
    }
}
