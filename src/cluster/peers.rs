//! The other nodes: the connections to each, and whether it answers.
//!
//! A node is given work only while it answers its heartbeat. Any node can read any shard, so taking a live node for
//! dead costs speed and nothing else, and the nodes need not agree on who is alive.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arrow_flight::Action;
use arrow_flight::flight_service_client::FlightServiceClient;
use broadhead_engine::{Error, Result};
use serde::{Deserialize, Serialize};
use tonic::metadata::{MetadataMap, MetadataValue};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Status};

use super::address::Address;
use crate::rpc::{Secret, root_cause};

/// The action that serves as the heartbeat.
pub(crate) const STATUS: &str = "broadhead.cluster";
/// Nodes exchange plans, which only the same release is sure to read alike.
pub(super) const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// A reason goes on to the client in a header.
const REASON_BYTES: usize = 1000;
const LOSS: &str = "broadhead-node-lost";
const HEARTBEAT: Duration = Duration::from_millis(500);
/// How long a node may be silent, on a connection or towards one, before its calls fail.
const PATIENCE: Duration = Duration::from_secs(5);
/// What a call may receive ahead of its reader, and what all on one connection may. The second is the most that HTTP/2
/// allows, so that results which nobody reads cannot hold up the other queries.
const CALL_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = (1 << 31) - 1;

/// A node's answer to [`STATUS`], in JSON.
#[derive(Serialize, Deserialize)]
pub(super) struct Standing {
    pub(super) release: String,
    pub(super) live: Vec<String>,
    pub(super) tasks: u64,
}

/// Another node.
pub(super) struct Peer {
    pub(super) address: Address,
    /// For plans and actions. Once it is full the heartbeat waits too, and so the node gets no more work.
    pub(super) channel: Channel,
    /// A plan's call stays open until its rows are read. On one connection, plans could leave no room to ask for those.
    pub(super) rows_channel: Channel,
    secret: Option<Secret>,
    live: AtomicBool,
}

impl Peer {
    fn new(address: &Address, secret: Option<Secret>, authority: Option<&Certificate>) -> Result<Self> {
        let bad = |error: tonic::transport::Error| {
            Error::Invalid(format!("cannot use the peer {address}: {}", root_cause(&error)))
        };
        let mut endpoint = Endpoint::from_shared(address.as_http()).map_err(bad)?;
        endpoint = endpoint.initial_stream_window_size(CALL_WINDOW).initial_connection_window_size(CONNECTION_WINDOW);
        if address.uses_tls() {
            let missing = || Error::Invalid(format!("pass --peer-ca, to check the certificate of {address}"));
            let trust = ClientTlsConfig::new().ca_certificate(authority.ok_or_else(missing)?.clone());
            endpoint = endpoint.tls_config(trust.timeout(PATIENCE)).map_err(bad)?;
        }
        let endpoint =
            endpoint.connect_timeout(PATIENCE).http2_keep_alive_interval(2 * HEARTBEAT).keep_alive_timeout(PATIENCE);
        let (channel, rows_channel) = (endpoint.connect_lazy(), endpoint.connect_lazy());
        Ok(Self { address: address.clone(), channel, rows_channel, secret, live: AtomicBool::new(false) })
    }

    /// The headers that let a call in.
    pub(super) fn credentials(&self) -> MetadataMap {
        let mut headers = MetadataMap::new();
        if let Some(secret) = &self.secret {
            headers.insert("authorization", secret.bearer());
        }
        headers
    }

    /// Performs a Flight action there.
    pub(super) async fn act(&self, channel: &Channel, name: &str, body: Vec<u8>) -> Result<Vec<u8>, Status> {
        let mut request = Request::new(Action::new(name, body));
        *request.metadata_mut() = self.credentials();
        let mut client = FlightServiceClient::new(channel.clone()).max_decoding_message_size(usize::MAX);
        let reply = client.do_action(request).await?.into_inner().message().await?;
        reply.map(|reply| reply.body.into()).ok_or_else(|| Status::unavailable("it gave no answer"))
    }

    /// Gives its shards to the others, until it next answers a heartbeat. The failure is one that [`is_loss`].
    pub(super) fn loss(&self, reason: &str) -> Status {
        if self.live.swap(false, Ordering::Relaxed) {
            tracing::warn!(node = %self.address, reason, "a node is lost, and its shards go to the others");
        }
        let mut failure = self.failure(reason);
        failure.metadata_mut().insert(LOSS, MetadataValue::from_static("true"));
        failure
    }

    /// What a query that it has failed tells the client.
    pub(super) fn failure(&self, reason: &str) -> Status {
        let reason = &reason[..reason.floor_char_boundary(REASON_BYTES)];
        Status::unavailable(format!("the node {} failed: {reason}", self.address))
    }

    /// Both connections are tried, so that no query is the first to find one broken.
    async fn check(&self) -> Result<(), String> {
        self.ask_standing(&self.channel).await?;
        self.ask_standing(&self.rows_channel).await
    }

    async fn ask_standing(&self, channel: &Channel) -> Result<(), String> {
        let reply = tokio::time::timeout(PATIENCE, self.act(channel, STATUS, Vec::new())).await;
        let reply = reply.map_err(|_| format!("it was silent for {PATIENCE:?}"))?.map_err(|status| reason(&status))?;
        match serde_json::from_slice::<Standing>(&reply).map_err(|error| error.to_string())?.release {
            release if release == RELEASE => Ok(()),
            release => Err(format!("it runs release {release}, and this node {RELEASE}")),
        }
    }
}

/// Whether a node's failure has taken it out of the list, so that a new plan would not meet it again.
pub(super) fn is_loss(failure: &Status) -> bool {
    failure.metadata().contains_key(LOSS)
}

/// What a failed call says, without the layers of the transport.
pub(super) fn reason(status: &Status) -> String {
    std::error::Error::source(status).map_or_else(|| status.message().to_owned(), root_cause)
}

async fn keep_watch(peer: Weak<Peer>) {
    let (mut reported, started, mut has_joined) = (None, Instant::now(), false);
    while let Some(peer) = peer.upgrade() {
        let problem = peer.check().await.err();
        let was_live = peer.live.swap(problem.is_none(), Ordering::Relaxed);
        has_joined |= problem.is_none();
        // Nodes that are started together do not all listen at once.
        let problem = problem.filter(|_| has_joined || started.elapsed() > PATIENCE);
        match &problem {
            None if has_joined && !was_live => tracing::info!(node = %peer.address, "a node has joined"),
            Some(reason) if reported != problem => tracing::warn!(node = %peer.address, reason, "a node gets no work"),
            _ => {}
        }
        reported = problem;
        drop(peer);
        tokio::time::sleep(HEARTBEAT).await;
    }
}

/// All the nodes, as this one sees them.
pub(super) struct Peers {
    local: Address,
    others: Vec<Arc<Peer>>,
}

impl Peers {
    /// Starts a heartbeat to each of `listed` but `local`.
    pub(super) fn watch(
        local: &Address,
        listed: &[Address],
        secret: Option<Secret>,
        authority: Option<Certificate>,
    ) -> Result<Arc<Self>> {
        let mut listed: Vec<&Address> = listed.iter().filter(|address| *address != local).collect();
        listed.sort();
        listed.dedup();
        let others =
            listed.into_iter().map(|address| Peer::new(address, secret.clone(), authority.as_ref()).map(Arc::new));
        let others: Vec<Arc<Peer>> = others.collect::<Result<_>>()?;
        for peer in &others {
            tokio::spawn(keep_watch(Arc::downgrade(peer)));
        }
        Ok(Arc::new(Self { local: local.clone(), others }))
    }

    pub(super) fn local(&self) -> &Address {
        &self.local
    }

    /// Every node, this one first.
    pub(super) fn all(&self) -> Vec<&Address> {
        self.chosen(|_| true)
    }

    /// The nodes that answer, this one first.
    pub(super) fn live(&self) -> Vec<&Address> {
        self.chosen(|peer| peer.live.load(Ordering::Relaxed))
    }

    fn chosen(&self, test: impl Fn(&Peer) -> bool) -> Vec<&Address> {
        let others = self.others.iter().filter(|peer| test(peer)).map(|peer| &peer.address);
        std::iter::once(&self.local).chain(others).collect()
    }

    /// Only a listed node is ever called, so the secret goes nowhere else.
    pub(super) fn named(&self, name: &str) -> Result<&Arc<Peer>> {
        let peer = self.others.iter().find(|peer| peer.address.as_ref() == name);
        peer.ok_or_else(|| Error::Invalid(format!("{name} is not among the --peers of {}", self.local)))
    }
}
