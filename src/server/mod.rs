//! The Arrow Flight SQL server.
//!
//! A request passes [`auth`], finds its session in [`clients`], and is dispatched by [`service`]. A query's rows wait
//! in [`results`] between `GetFlightInfo` and `DoGet`, and leave through [`rows`].

mod actions;
mod auth;
mod clients;
mod connection;
mod metadata;
mod metrics;
mod results;
mod rows;
mod service;
mod session_options;
mod sql_info;
mod statements;
mod status;
mod upload;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use futures::{FutureExt, TryStreamExt};
use tokio::net::TcpListener;
use tonic::service::{InterceptorLayer, Routes};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, ServerTlsConfig};

use self::auth::Gate;
pub(crate) use self::auth::Secret;
use self::connection::Connection;
use self::metrics::Metrics;
pub(crate) use self::results::MOST_AT_WORK;
use self::service::Service;
use crate::Database;

/// The largest gRPC message accepted: room for a batch that holds the largest row.
const MESSAGE_BYTES: usize = 128 << 20;
/// Calls in progress on one connection. A client holds further ones back.
const CALLS_PER_CONNECTION: u32 = 1024;
/// How long calls in progress may go on once the server is told to stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);
/// How soon TCP starts to probe a silent client, so that a vanished one loses its session.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// Why the server could not start, or stopped.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ServeError {
    #[error(
        "refusing to listen on {0} without a secret, since anyone who reaches it could read and change the \
         database: set BROADHEAD_SECRET or pass --secret-file"
    )]
    Exposed(SocketAddr),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: io::Error },
    #[error("cannot use the TLS certificate and key: {}", root_cause(.0))]
    Tls(tonic::transport::Error),
    #[error("the server failed: {}", root_cause(.0))]
    Transport(tonic::transport::Error),
}

/// tonic's errors say only "transport error", and keep the reason in their source.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// Where to listen, and whom to let in.
pub(crate) struct Options {
    pub host: String,
    pub port: u16,
    pub metrics_port: Option<u16>,
    pub secret: Option<Secret>,
    pub tls: Option<Identity>,
    /// Only reported to clients: it is the [`Database`] that refuses writes.
    pub read_only: bool,
    #[cfg(feature = "cluster")]
    pub cluster: Option<Arc<crate::cluster::Cluster>>,
}

/// A server whose ports are open, and which has yet to answer.
pub(crate) struct Server {
    transport: tonic::transport::Server,
    listener: TcpListener,
    metrics_listener: Option<TcpListener>,
    options: Options,
}

impl Server {
    pub async fn bind(mut options: Options) -> Result<Self, ServeError> {
        let mut address = resolve(&options.host, options.port)?;
        if !address.ip().to_canonical().is_loopback() {
            if options.secret.is_none() {
                return Err(ServeError::Exposed(address));
            }
            if options.tls.is_none() {
                tracing::warn!("the secret and the data cross the network in the clear: pass --tls-cert and --tls-key");
            }
        }
        let mut transport = tonic::transport::Server::builder().max_concurrent_streams(CALLS_PER_CONNECTION);
        if let Some(identity) = options.tls.take() {
            transport = transport.tls_config(ServerTlsConfig::new().identity(identity)).map_err(ServeError::Tls)?;
        }
        let listener = listen(address).await?;
        let mut metrics_listener = None;
        if let Some(port) = options.metrics_port {
            address.set_port(port);
            metrics_listener = Some(listen(address).await?);
        }
        Ok(Self { transport, listener, metrics_listener, options })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn metrics_address(&self) -> io::Result<Option<SocketAddr>> {
        self.metrics_listener.as_ref().map(TcpListener::local_addr).transpose()
    }

    pub fn needs_secret(&self) -> bool {
        self.options.secret.is_some()
    }

    /// Answers until `stop`, and then lets the calls in progress finish.
    pub async fn run(self, database: Database, stop: impl Future<Output = ()>) -> Result<(), ServeError> {
        let metrics = Arc::new(Metrics::new());
        let service = Arc::new(Service::new(database, Arc::clone(&metrics), &self.options));
        tokio::spawn(Arc::clone(&service.results).expire_for_ever());
        if let Some(listener) = self.metrics_listener {
            tokio::spawn(Arc::clone(&metrics).serve(listener));
        }

        // Every service in `routes` is behind the gate.
        let routes = Routes::new(FlightServiceServer::from_arc(service).max_decoding_message_size(MESSAGE_BYTES));
        #[cfg(feature = "cluster")]
        let routes = match &self.options.cluster {
            Some(cluster) => cluster.add_worker(routes, MESSAGE_BYTES),
            None => routes,
        };
        let gate = InterceptorLayer::new(Gate::new(self.options.secret, metrics.unauthenticated.clone()));
        let connections = TcpIncoming::from(self.listener)
            .with_nodelay(Some(true))
            .with_keepalive(Some(KEEPALIVE))
            .map_ok(|socket| Connection::new(socket, &metrics.connections));

        let stop = stop.shared();
        let serving = self.transport.layer(gate).add_routes(routes);
        let overdue = async {
            stop.clone().await;
            tracing::info!("stopping");
            metrics.report_stopping();
            tokio::time::sleep(SHUTDOWN_GRACE).await;
            tracing::warn!("closing the connections that are still open after {SHUTDOWN_GRACE:?}");
        };
        tokio::select! {
            biased;
            () = overdue => Ok(()),
            outcome = serving.serve_with_incoming_shutdown(connections, stop.clone()) => {
                outcome.map_err(ServeError::Transport)
            }
        }
    }
}

fn resolve(host: &str, port: u16) -> Result<SocketAddr, ServeError> {
    // IPv4 first: a client given `localhost` tries it, but not always IPv6.
    (host, port)
        .to_socket_addrs()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| io::ErrorKind::NotFound.into()))
        .map_err(|cause| ServeError::Listen { address: format!("{host}:{port}"), cause })
}

async fn listen(address: SocketAddr) -> Result<TcpListener, ServeError> {
    TcpListener::bind(address).await.map_err(|cause| ServeError::Listen { address: address.to_string(), cause })
}

/// The name of a session, a prepared statement or a result. It is random, so no other client can guess it.
type Handle = [u8; 16];
