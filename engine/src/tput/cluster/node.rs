//! A node of a cluster, and how it reaches its peers.

use std::sync::Arc;

use super::cache::ListCache;
use crate::limits::Limit;
use crate::placement::stable_hash;
use crate::table::Table;
use crate::tput::list::{Lists, MOST_LISTS, Site};
use crate::tput::site::{Transport, Worker};
use crate::tput::wire::malformed;
use crate::{Cancel, Error, Result};

const NODES: Limit = Limit { what: "nodes for tput_topk", most: MOST_LISTS };

/// The nodes of a cluster, by name, as one of them sees them.
pub trait Peers: Send + Sync {
    /// This node.
    fn local(&self) -> String;
    /// Every node, this one included, in any order.
    fn all(&self) -> Vec<String>;
    /// The nodes not known to be dead.
    fn live(&self) -> Vec<String>;
    /// Has another node [`answer`](Node::answer) a request. It blocks, for a bounded time.
    ///
    /// An [`Error::External`] reaches the query as it is, so it must name the node.
    fn call(&self, node: &str, request: Vec<u8>, cancel: &Cancel) -> Result<Vec<u8>>;
}

type Tables = dyn Fn(&str) -> Result<Arc<Table>> + Send + Sync;

/// One server's part in the distributed top-k queries of its cluster.
pub struct Node {
    peers: Arc<dyn Peers>,
    tables: Box<Tables>,
    pub(super) cache: ListCache,
}

impl Node {
    /// `tables` finds a table of this node by its name.
    pub fn new(peers: Arc<dyn Peers>, tables: impl Fn(&str) -> Result<Arc<Table>> + Send + Sync + 'static) -> Self {
        Self { peers, tables: Box::new(tables), cache: ListCache::default() }
    }

    pub(super) fn table(&self, name: &str) -> Result<Arc<Table>> {
        (self.tables)(name)
    }

    pub(super) fn links<'a>(&'a self, cancel: &'a Cancel) -> Result<Links<'a>> {
        let name = self.peers.local();
        let mut nodes = self.peers.all();
        nodes.push(name.clone());
        nodes.sort();
        nodes.dedup();
        NODES.check(nodes.len())?;
        Ok(Links { node: self, local: nodes.partition_point(|other| *other < name), nodes, cancel })
    }
}

/// The cluster's nodes as the sites of one query.
#[derive(Clone)]
pub(super) struct Links<'a> {
    pub node: &'a Node,
    /// In order, so that a site's number means the same node everywhere.
    pub nodes: Vec<String>,
    pub local: Site,
    pub cancel: &'a Cancel,
}

impl Links<'_> {
    /// Differs between nodes that were given different peers.
    pub fn roster(&self) -> u32 {
        stable_hash(self.nodes.join("\n").as_bytes()) as u32
    }

    pub fn live(&self) -> Vec<Site> {
        let live = self.node.peers.live();
        (0..self.nodes.len()).filter(|&site| site == self.local || live.contains(&self.nodes[site])).collect()
    }

    pub fn names(&self, sites: &[Site]) -> Vec<&str> {
        sites.iter().map(|&site| self.nodes[site].as_str()).collect()
    }

    pub fn worker<'a, I>(&'a self, subject: &'a [u8], lists: &'a Lists<'a, I>) -> Worker<'a, I> {
        Worker { site: self.local, subject, lists, transport: self, cancel: self.cancel }
    }
}

impl Transport for Links<'_> {
    fn call(&self, site: Site, request: Vec<u8>) -> Result<Vec<u8>> {
        let node = self.nodes.get(site).ok_or_else(|| malformed("it names an unknown node"))?;
        self.node.peers.call(node, request, self.cancel).map_err(|error| match error {
            Error::Cancelled | Error::External(_) => error,
            Error::Busy(cause) => Error::Busy(format!("node {node}: {cause}")),
            _ if error.is_users_mistake() => Error::Invalid(format!("node {node}: {error}")),
            _ => Error::External(format!("node {node}: {error}").into()),
        })
    }
}
