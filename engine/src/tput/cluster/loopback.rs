//! A cluster of [`Node`]s within one process, for tests and benchmarks.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use super::node::{Node, Peers};
use crate::table::Table;
use crate::{Cancel, Error, Result};

/// Nodes named `node0`, `node1`, ..., whose messages are function calls.
pub struct Loopback {
    nodes: Vec<(Node, AtomicBool)>,
    bytes: AtomicU64,
}

impl Loopback {
    /// A node for each of `tables`, which is what it has under any name.
    pub fn new(tables: Vec<Arc<Table>>) -> Arc<Self> {
        let count = tables.len();
        Arc::new_cyclic(|cluster| {
            let node = |(local, table): (usize, Arc<Table>)| {
                let peers = Arc::new(Member { cluster: Weak::clone(cluster), local, count });
                (Node::new(peers, move |_| Ok(Arc::clone(&table))), AtomicBool::new(true))
            };
            Self { nodes: tables.into_iter().enumerate().map(node).collect(), bytes: AtomicU64::new(0) }
        })
    }

    /// One of the nodes.
    pub fn node(&self, number: usize) -> &Node {
        &self.nodes[number].0
    }

    /// Makes a node refuse all calls, and tells the others.
    pub fn stop(&self, number: usize) {
        self.nodes[number].1.store(false, Ordering::Relaxed);
    }

    /// The size of all requests and replies so far.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    fn running(&self, node: &str) -> Option<&Node> {
        let (node, running) = self.nodes.get(node.strip_prefix("node")?.parse::<usize>().ok()?)?;
        running.load(Ordering::Relaxed).then_some(node)
    }
}

struct Member {
    cluster: Weak<Loopback>,
    local: usize,
    count: usize,
}

impl Peers for Member {
    fn local(&self) -> String {
        format!("node{}", self.local)
    }

    fn all(&self) -> Vec<String> {
        (0..self.count).map(|number| format!("node{number}")).collect()
    }

    fn live(&self) -> Vec<String> {
        let cluster = self.cluster.upgrade();
        self.all().into_iter().filter(|node| cluster.as_ref().is_some_and(|all| all.running(node).is_some())).collect()
    }

    fn call(&self, node: &str, request: Vec<u8>, cancel: &Cancel) -> Result<Vec<u8>> {
        let stopped = || Error::External(format!("node {node}: it has stopped").into());
        let cluster = self.cluster.upgrade().ok_or_else(stopped)?;
        let reply = cluster.running(node).ok_or_else(stopped)?.answer(&request, cancel)?;
        cluster.bytes.fetch_add((request.len() + reply.len()) as u64, Ordering::Relaxed);
        Ok(reply)
    }
}
