//! Accepts connections, and closes those that never prove a secret, so that they cannot use up the descriptors.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use broadhead_engine::lock;
use prometheus_client::metrics::gauge::Gauge;
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;

use futures::StreamExt;

use super::connection::{Connection, Visitor};

/// How long a connection may stay without one accepted call.
const WELCOME: Duration = Duration::from_secs(10);
/// The same, once descriptors have run out.
const SHORT_WELCOME: Duration = Duration::from_millis(250);
/// The pause after a failure to accept, which would otherwise fail again at once.
const BACK_OFF: Duration = Duration::from_millis(25);
/// How soon TCP starts to probe a silent client, so that a vanished one loses its session.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// The latest connections to any port, oldest first.
#[derive(Default)]
pub(super) struct Newcomers(Mutex<VecDeque<(Instant, Weak<Visitor>)>>);

impl Newcomers {
    fn dismiss(&self, welcome: Duration) {
        let mut newcomers = lock(&self.0);
        while let Some((_, visitor)) = newcomers.pop_front_if(|(arrival, _)| arrival.elapsed() >= welcome) {
            visitor.upgrade().inspect(|visitor| visitor.dismiss_if_stranger());
        }
    }

    pub async fn dismiss_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(WELCOME / 10).await;
            self.dismiss(WELCOME);
        }
    }
}

pub(super) struct Listener {
    sockets: TcpIncoming,
    newcomers: Arc<Newcomers>,
    open: Gauge,
}

impl Listener {
    pub fn new(listener: TcpListener, newcomers: &Arc<Newcomers>, open: Gauge) -> Self {
        let sockets = TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(KEEPALIVE));
        Self { sockets, newcomers: Arc::clone(newcomers), open }
    }
}

impl axum::serve::Listener for Listener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        loop {
            match self.sockets.next().await {
                Some(Ok(socket)) => {
                    let Ok(address) = socket.peer_addr() else { continue };
                    let visitor = Arc::new(Visitor::new(address.ip()));
                    lock(&self.newcomers.0).push_back((Instant::now(), Arc::downgrade(&visitor)));
                    return (Connection::new(socket, visitor, &self.open), address);
                }
                Some(Err(error)) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                _ => {
                    self.newcomers.dismiss(SHORT_WELCOME);
                    tokio::time::sleep(BACK_OFF).await;
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.sockets.local_addr()
    }
}
