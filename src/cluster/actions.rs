//! The Flight actions that nodes ask of each other: the heartbeat, the steps of `tput_topk`, and parts of writes.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use broadhead_engine::storage::Freshness;
use broadhead_engine::table::{Helpers, WriteOptions, help_writer};
use broadhead_engine::{Cancel, Error, tput};
use broadhead_udfs::OrSql;
use datafusion::common::{Result, not_impl_err, plan_err};

use tokio::runtime::Handle;
use tonic::{Code, Status};

use super::address::Address;
use super::peers::{Peers, RELEASE, STATUS, Standing, reason};
use crate::blocking::blocking;
use crate::bucket::tables;
use crate::catalog::Folder;

/// How the name of each of these actions starts.
pub(crate) const ACTION_PREFIX: &str = "broadhead.";

const TPUT: &str = "broadhead.tput";
/// Its body is the table's name on a line, and then the engine's request.
const WRITE: &str = "broadhead.write";

/// How often a call in progress looks whether its query is still wanted.
const CANCEL_CHECK: Duration = Duration::from_millis(50);

/// What a node answers the actions with.
pub(crate) struct Actions {
    pub(super) peers: Arc<Peers>,
    pub(super) tput: Arc<tput::Node>,
    /// How many parts of plans this node has been given.
    pub(super) tasks: Arc<AtomicU64>,
    /// The database, unless this node is read-only.
    pub(super) writable: Option<Arc<Folder>>,
}

impl Actions {
    /// The body of the answer to an action.
    pub(crate) async fn act(&self, name: &str, body: Vec<u8>) -> Result<Vec<u8>> {
        match name {
            STATUS => {
                let tasks = self.tasks.load(Ordering::Relaxed);
                let standing = Standing { release: RELEASE.to_owned(), live: names(self.peers.live()), tasks };
                Ok(serde_json::to_vec(&standing).map_err(std::io::Error::from)?)
            }
            TPUT => {
                self.tasks.fetch_add(1, Ordering::Relaxed);
                let (node, wanted) = (Arc::clone(&self.tput), CancelOnDrop(Cancel::default()));
                let cancel = wanted.0.clone();
                blocking(move || Freshness::new_answer().during(|| node.answer(&body, &cancel))).await
            }
            WRITE => {
                let Some(folder) = &self.writable else { return plan_err!("the node is read-only") };
                let line = body.iter().position(|&byte| byte == b'\n').unwrap_or(0);
                let place = folder.path_of(&String::from_utf8_lossy(&body[..line]))?;
                let Some(home) = tables::bucket_at(&place).or_sql()? else {
                    return plan_err!("the node has no bucket");
                };
                self.tasks.fetch_add(1, Ordering::Relaxed);
                let wanted = CancelOnDrop(Cancel::default());
                let options = WriteOptions { cancel: wanted.0.clone(), ..crate::job::write_options() };
                blocking(move || help_writer(&home, &body[line + 1..], options)).await
            }
            other => not_impl_err!("the action {other:?}"),
        }
    }
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

fn names(nodes: Vec<&Address>) -> Vec<String> {
    nodes.into_iter().map(Address::to_string).collect()
}

/// Carries the engine's messages, for its threads, which block.
#[derive(Clone)]
pub(super) struct Calls {
    peers: Arc<Peers>,
    runtime: Handle,
}

impl Calls {
    pub(super) fn new(peers: Arc<Peers>) -> Self {
        Self { peers, runtime: Handle::current() }
    }

    /// The other nodes that answer now.
    pub(super) fn helpers(&self) -> LiveHelpers {
        LiveHelpers { nodes: names(self.peers.live()).split_off(1), calls: self.clone() }
    }

    fn act(&self, node: &str, name: &str, request: Vec<u8>, cancel: &Cancel) -> broadhead_engine::Result<Vec<u8>> {
        let peer = self.peers.named(node)?;
        let failed = |status: Status| {
            let reason = reason(&status);
            if status.code() == Code::InvalidArgument {
                return Error::Invalid(reason);
            }
            // A status with a source was made here, by the connection, and not sent by the node.
            let is_lost = std::error::Error::source(&status).is_some();
            Error::External(Box::new(if is_lost { peer.loss(&reason) } else { peer.failure(&reason) }))
        };
        self.runtime.block_on(async {
            let mut reply = std::pin::pin!(peer.act(&peer.channel, name, request));
            loop {
                match tokio::time::timeout(CANCEL_CHECK, &mut reply).await {
                    Ok(reply) => return reply.map_err(failed),
                    Err(_) => cancel.check()?,
                }
            }
        })
    }
}

/// The nodes that share one write.
pub(super) struct LiveHelpers {
    calls: Calls,
    nodes: Vec<String>,
}

impl Helpers for LiveHelpers {
    fn count(&self) -> usize {
        self.nodes.len()
    }

    fn call(
        &self,
        helper: usize,
        table: &Path,
        mut request: Vec<u8>,
        cancel: &Cancel,
    ) -> broadhead_engine::Result<Vec<u8>> {
        let node = &self.nodes[helper];
        if !names(self.calls.peers.live()).contains(node) {
            return Err(Error::Busy(format!("the node {node} is lost")));
        }
        request.splice(..0, format!("{}\n", table.file_name().unwrap_or_default().display()).into_bytes());
        let reply = self.calls.act(node, WRITE, request, cancel);
        reply.inspect_err(|error| tracing::warn!(node, %error, "a part of a write stays with the coordinator"))
    }
}

impl tput::Peers for Calls {
    fn local(&self) -> String {
        self.peers.local().to_string()
    }

    fn all(&self) -> Vec<String> {
        names(self.peers.all())
    }

    fn live(&self) -> Vec<String> {
        names(self.peers.live())
    }

    fn call(&self, node: &str, request: Vec<u8>, cancel: &Cancel) -> broadhead_engine::Result<Vec<u8>> {
        self.act(node, TPUT, request, cancel)
    }
}
