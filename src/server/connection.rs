//! A socket that carries its client's session, so that the session ends when the socket closes.

use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use futures::task::AtomicWaker;
use prometheus_client::metrics::gauge::Gauge;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tonic::transport::server::Connected;

use super::clients::{ClientSlot, Role};

/// The other end of a connection. tonic adds it to each request's extensions.
pub(super) struct Visitor {
    pub address: IpAddr,
    /// A session for each [`Role`], made at its first call.
    pub sessions: [ClientSlot; 2],
    proved: [AtomicBool; 2],
    dismissed: AtomicBool,
    task: AtomicWaker,
}

impl Visitor {
    pub fn new(address: IpAddr) -> Self {
        let (sessions, proved) = Default::default();
        Self { address, sessions, proved, dismissed: AtomicBool::new(false), task: AtomicWaker::new() }
    }

    pub fn prove(&self, role: Role) {
        self.proved[role as usize].store(true, Relaxed);
    }

    pub fn has_proved(&self, role: Role) -> bool {
        self.proved[role as usize].load(Relaxed)
    }

    /// Closes the connection, unless a call on it has been accepted.
    pub fn dismiss_if_stranger(&self) {
        if !self.has_proved(Role::Writer) && !self.has_proved(Role::Reader) {
            self.dismissed.store(true, Relaxed);
            self.task.wake();
        }
    }

    fn check(&self, task: &Context<'_>) -> io::Result<()> {
        self.task.register(task.waker());
        if self.dismissed.load(Relaxed) { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) }
    }
}

pub(super) struct Connection {
    socket: TcpStream,
    visitor: Arc<Visitor>,
    open: Gauge,
}

impl Connection {
    pub fn new(socket: TcpStream, visitor: Arc<Visitor>, open: &Gauge) -> Self {
        open.inc();
        Self { socket, visitor, open: open.clone() }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.open.dec();
    }
}

impl Connected for Connection {
    type ConnectInfo = Arc<Visitor>;

    fn connect_info(&self) -> Arc<Visitor> {
        Arc::clone(&self.visitor)
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.visitor.check(task)?;
        Pin::new(&mut self.socket).poll_read(task, into)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.visitor.check(task)?;
        Pin::new(&mut self.socket).poll_write(task, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.visitor.check(task)?;
        Pin::new(&mut self.socket).poll_write_vectored(task, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(task)
    }
}
