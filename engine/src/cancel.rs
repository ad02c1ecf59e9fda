//! Stopping work from another thread, or at a set time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::{Error, Result};

/// A flag that long work polls. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel {
    flag: Arc<AtomicBool>,
    expiry: Option<Instant>,
}

impl Cancel {
    /// Asks the work to stop.
    pub fn cancel(&self) {
        self.flag.store(true, Ordering::Relaxed);
    }

    /// A clone that also counts as cancelled from `expiry` on. The original does not.
    pub fn until(&self, expiry: Instant) -> Self {
        Self { flag: Arc::clone(&self.flag), expiry: Some(self.expiry.map_or(expiry, |own| own.min(expiry))) }
    }

    /// Fails with [`Error::Cancelled`] once [`cancel`](Self::cancel) has been called, or the time is up.
    pub fn check(&self) -> Result<()> {
        let expired = self.expiry.is_some_and(|expiry| Instant::now() >= expiry);
        if expired || self.flag.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}
