//! The Flight actions that nodes ask of each other: the heartbeat, and the steps of `tput_topk`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use broadhead_engine::{Cancel, Error, tput};
use datafusion::common::{Result, not_impl_err};

use tokio::runtime::Handle;
use tonic::{Code, Status};

use super::address::Address;
use super::peers::{Peers, RELEASE, STATUS, Standing, reason};
use crate::blocking::blocking;

/// How the name of each of these actions starts.
pub(crate) const ACTION_PREFIX: &str = "broadhead.";

const TPUT: &str = "broadhead.tput";

/// How often a call in progress looks whether its query is still wanted.
const CANCEL_CHECK: Duration = Duration::from_millis(50);

/// What a node answers the actions with.
pub(crate) struct Actions {
    pub(super) peers: Arc<Peers>,
    pub(super) tput: Arc<tput::Node>,
    /// How many parts of plans this node has been given.
    pub(super) tasks: Arc<AtomicU64>,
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
                blocking(move || node.answer(&body, &cancel)).await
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

/// Carries `tput_topk`'s messages.
pub(super) struct TputPeers {
    peers: Arc<Peers>,
    runtime: Handle,
}

impl TputPeers {
    pub(super) fn new(peers: Arc<Peers>) -> Self {
        Self { peers, runtime: Handle::current() }
    }
}

impl tput::Peers for TputPeers {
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
        let peer = self.peers.named(node)?;
        let failed = |status: Status| {
            let reason = reason(&status);
            if status.code() == Code::InvalidArgument {
                return Error::Invalid(reason);
            }
            // A status with a source was made here, by the connection, and not sent by the node.
            if std::error::Error::source(&status).is_some() {
                peer.note_failure(&reason);
            }
            Error::External(Box::new(peer.failure(&reason)))
        };
        self.runtime.block_on(async {
            let mut reply = std::pin::pin!(peer.act(&peer.channel, TPUT, request));
            loop {
                match tokio::time::timeout(CANCEL_CHECK, &mut reply).await {
                    Ok(reply) => return reply.map_err(failed),
                    Err(_) => cancel.check()?,
                }
            }
        })
    }
}
