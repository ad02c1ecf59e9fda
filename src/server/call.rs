//! What every handler needs to know of the request in hand.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tonic::Status;

use super::clients::{Client, ClientSlot};
use super::status::status;
use crate::job::{self, Job};

/// Where statements run, and for how long.
#[derive(Clone)]
pub(crate) struct Compute {
    /// Not the runtime that serves the network, so that busy plans hold up no call, heartbeat or health check.
    pub runtime: Handle,
    pub statement_timeout: Option<Duration>,
    /// The longest silence within an upload.
    pub upload_timeout: Duration,
}

pub(super) struct Call {
    pub client: Arc<Client>,
    pub slot: ClientSlot,
    pub arrival: Instant,
    pub job: Arc<Job>,
    pub compute: Compute,
}

impl Call {
    pub fn new(client: Arc<Client>, slot: ClientSlot, compute: Compute) -> Self {
        Self { client, slot, arrival: Instant::now(), job: Job::new(compute.statement_timeout), compute }
    }

    /// The same call with a new job, for one of its several statements.
    pub fn again(&self) -> Self {
        Self::new(Arc::clone(&self.client), self.slot.clone(), self.compute.clone())
    }

    /// Does `work` on the compute runtime, as part of the call's job.
    pub async fn work<T: Send + 'static>(
        &self,
        work: impl Future<Output = datafusion::error::Result<T>> + Send + 'static,
    ) -> Result<T, Status> {
        job::run(&self.job, &self.compute.runtime, work).await.flatten().map_err(status)
    }
}
