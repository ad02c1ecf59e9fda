//! Who may call: those who send the secret, and for reading those who send the second one.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::middleware::Next;
use axum::response::Response;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Mutex;
use tonic::Status;

use super::clients::Role;
use super::connection::Visitor;
use crate::rpc::Secret;

/// How long a wrong guess holds up the next attempt from its address.
const PENALTY: Duration = Duration::from_millis(250);
/// Addresses share so many queues, so that guesses from ever new ones take no memory.
const QUEUES: usize = 1024;
/// A client sends two at most: its password, and the token that it got for it.
const HEADERS_TRIED: usize = 2;
/// The other service is the cluster's, which runs plans.
const FLIGHT_PATH: &str = "/arrow.flight.protocol.FlightService/";

#[derive(Clone)]
pub(crate) struct Secrets {
    pub full: Secret,
    pub reading: Option<Secret>,
}

impl Secrets {
    pub(super) fn of(&self, role: Role) -> Option<&Secret> {
        if role == Role::Reader { self.reading.as_ref() } else { Some(&self.full) }
    }

    fn role_in(&self, headers: &HeaderMap) -> Option<Role> {
        let offered = headers.get_all("authorization").iter().take(HEADERS_TRIED);
        let offered: Vec<&str> = offered.filter_map(|header| header.to_str().ok()).collect();
        let is_offered = |secret: &Secret| offered.iter().any(|header| secret.is_in(header));
        [Role::Writer, Role::Reader].into_iter().find(|&role| self.of(role).is_some_and(is_offered))
    }
}

/// Turns away each call that lacks a secret, before its body is read.
pub(super) struct Gate {
    secrets: Option<Secrets>,
    refusals: Counter,
    queues: Vec<Arc<Mutex<()>>>,
    hasher: RandomState,
}

impl Gate {
    pub fn new(secrets: Option<Secrets>, refusals: Counter) -> Self {
        Self { secrets, refusals, queues: (0..QUEUES).map(|_| Arc::default()).collect(), hasher: RandomState::new() }
    }

    async fn role(&self, visitor: &Visitor, headers: &HeaderMap) -> Result<Role, Status> {
        let Some(secrets) = &self.secrets else { return Ok(Role::Writer) };
        let role = secrets.role_in(headers);
        if let Some(role) = role.filter(|&role| visitor.has_proved(role)) {
            return Ok(role);
        }
        if !headers.contains_key("authorization") {
            return Err(
                self.refuse("this server needs its secret: send it as a bearer token, or as the password of any user")
            );
        }
        // A right guess waits its turn too. Otherwise a guesser would take a slow answer for a wrong one, and go on.
        let turn = Arc::clone(self.queue_of(visitor.address)).lock_owned().await;
        if let Some(role) = role {
            return Ok(role);
        }
        let refusal = self.refuse("wrong token or password");
        // In a task of its own, so that hanging up does not end the penalty.
        let penalty = tokio::spawn(async move {
            tokio::time::sleep(PENALTY).await;
            drop(turn);
        });
        penalty.await.ok();
        Err(refusal)
    }

    fn refuse(&self, reason: &str) -> Status {
        self.refusals.inc();
        Status::unauthenticated(reason)
    }

    fn queue_of(&self, address: IpAddr) -> &Arc<Mutex<()>> {
        // One IPv6 host may have a whole /64.
        let network = match address.to_canonical() {
            IpAddr::V4(address) => u128::from(address.to_bits()),
            IpAddr::V6(address) => address.to_bits() >> 64,
        };
        &self.queues[self.hasher.hash_one(network) as usize % QUEUES]
    }
}

/// Passes a call on with its [`Role`].
pub(super) async fn admit(State(gate): State<Arc<Gate>>, mut request: Request, next: Next) -> Response {
    let Some(visitor) = request.extensions().get::<Arc<Visitor>>().cloned() else {
        return Status::internal("the call came by no connection").into_http();
    };
    match gate.role(&visitor, request.headers()).await {
        Ok(Role::Reader) if !request.uri().path().starts_with(FLIGHT_PATH) => for_nodes_only().into_http(),
        Ok(role) => {
            visitor.prove(role);
            request.extensions_mut().insert(role);
            next.run(request).await
        }
        Err(refusal) => refusal.into_http(),
    }
}

pub(super) fn for_nodes_only() -> Status {
    Status::permission_denied("the calls between nodes need the full secret")
}
