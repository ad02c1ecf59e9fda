//! The Arrow Flight SQL server.
//!
//! A request passes [`auth`], finds its session in [`clients`], and is dispatched by [`service`]. A query's rows wait
//! in [`results`] between `GetFlightInfo` and `DoGet`, and leave through [`rows`]. Statements run on a
//! runtime of their own, each as a [job](crate::job).

mod actions;
mod auth;
mod call;
mod clients;
mod connection;
mod listener;
mod metadata;
mod metrics;
mod results;
mod rows;
mod service;
mod session_options;
mod shared;
mod sql_info;
mod statements;
mod status;
mod upload;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::serve::Listener as _;
use futures::{FutureExt, stream};
use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::{Identity, ServerTlsConfig};

use self::auth::Gate;
pub(crate) use self::auth::Secrets;
pub(crate) use self::call::Compute;
use self::clients::Clients;
use self::listener::{Listener, Newcomers};
use self::metrics::Metrics;
pub(crate) use self::results::MOST_AT_WORK;
use self::shared::Shared;
use crate::Database;
use crate::rpc::root_cause;

/// The largest gRPC message accepted: room for a batch that holds the largest row.
const MESSAGE_BYTES: usize = 128 << 20;
/// Calls in progress on one connection. A client holds further ones back.
const CALLS_PER_CONNECTION: u32 = 1024;
/// How long calls in progress may go on once the server is told to stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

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

/// Where to listen, and whom to let in.
pub(crate) struct Options {
    pub host: String,
    pub port: u16,
    pub metrics_port: Option<u16>,
    pub secrets: Option<Secrets>,
    pub compute: Compute,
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
            if options.secrets.is_none() {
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
        self.options.secrets.is_some()
    }

    /// Answers until `stop`, and then lets the calls in progress finish.
    pub async fn run(self, database: Database, stop: impl Future<Output = ()>) -> Result<(), ServeError> {
        let metrics = Arc::new(Metrics::new(Arc::clone(&database.scheduler)));
        let service = Arc::new(Shared {
            clients: Clients::new(database),
            results: Arc::default(),
            metrics: Arc::clone(&metrics),
            secrets: self.options.secrets.clone(),
            read_only: self.options.read_only,
            compute: self.options.compute,
            #[cfg(feature = "cluster")]
            cluster: self.options.cluster.clone(),
        });
        let newcomers = Arc::new(Newcomers::default());
        tokio::spawn(Arc::clone(&newcomers).dismiss_for_ever());
        tokio::spawn(Arc::clone(&service.results).expire_for_ever());
        if let Some(listener) = self.metrics_listener {
            tokio::spawn(Arc::clone(&metrics).serve(Listener::new(listener, &newcomers, Default::default())));
        }

        // Every service in `routes` is behind the gate.
        let routes = Routes::new(FlightServiceServer::from_arc(service).max_decoding_message_size(MESSAGE_BYTES));
        #[cfg(feature = "cluster")]
        let routes = match &self.options.cluster {
            Some(cluster) => cluster.add_worker(routes, MESSAGE_BYTES),
            None => routes,
        };
        let gate = Arc::new(Gate::new(self.options.secrets, metrics.unauthenticated.clone()));
        let routes = routes.into_axum_router().layer(axum::middleware::from_fn_with_state(gate, auth::admit));
        let listener = Listener::new(self.listener, &newcomers, metrics.connections.clone());
        let connections = stream::unfold(listener, |mut listener| async move {
            Some((io::Result::Ok(listener.accept().await.0), listener))
        });

        let stop = stop.shared();
        let serving = { self.transport }.add_routes(routes.into());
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
