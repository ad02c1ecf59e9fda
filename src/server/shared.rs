//! What all calls share.

use std::sync::Arc;

use tonic::{Request, Status};

use super::auth::Secrets;
use super::call::{Call, Compute};
use super::clients::{Clients, Role};
use super::connection::Visitor;
use super::metrics::Metrics;
use super::results::{Permit, Results};

pub(super) struct Shared {
    pub clients: Clients,
    pub results: Arc<Results>,
    pub metrics: Arc<Metrics>,
    pub secrets: Option<Secrets>,
    pub read_only: bool,
    pub compute: Compute,
    #[cfg(feature = "cluster")]
    pub cluster: Option<Arc<crate::cluster::Cluster>>,
}

impl Shared {
    pub fn permit(&self) -> Result<Permit, Status> {
        Permit::acquire(&self.metrics.at_work)
    }

    pub fn call<T>(&self, request: &Request<T>) -> Result<Call, Status> {
        let admitted = request.extensions().get::<Arc<Visitor>>().zip(request.extensions().get::<Role>());
        let (visitor, &role) = admitted.ok_or_else(|| Status::internal("the call did not pass the gate"))?;
        let slot = visitor.sessions[role as usize].clone();
        Ok(Call::new(self.clients.of(request.metadata(), &slot, role)?, slot, self.compute.clone()))
    }
}
