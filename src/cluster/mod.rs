//! Several servers on one database, each working on its share of a table's shards.
//!
//! The node that a client asks coordinates. Its plan is cut by [`scatter`] into a part that runs where the shards are
//! and a part that gathers. `datafusion-distributed` ships the first to each node's [`worker`], written by [`codec`],
//! over the connections of [`peers`], and streams the rows back. `tput_topk` runs a tree between nodes that the crate
//! has no way to place, so its steps travel as Flight actions ([`actions`]), as do the parts of a large write.

mod actions;
mod address;
mod codec;
mod exactness;
mod gather;
mod joins;
mod peers;
mod retry;
mod scatter;
mod stage;
mod stand_in;
mod transport;
mod worker;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead_engine::{Error, Result, tput};
use broadhead_udfs::into_engine;
use datafusion::execution::SessionStateBuilder;
use datafusion_distributed::{DistributedExt, SessionStateBuilderExt, Worker};
use tokio::runtime::Handle;
use tonic::service::Routes;
use tonic::transport::Certificate;

pub(crate) use actions::ACTION_PREFIX;
pub(crate) use peers::STATUS;
pub(crate) use retry::outliving_nodes;

use crate::rpc::Secret;
use crate::session::physical_rules;
use crate::table::FindHelpers;
use crate::{Database, Session};
use actions::{Actions, Calls};
use address::Address;
use peers::Peers;

/// The flags of `broadhead serve` that make it a node.
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Cluster", about = None, long_about = None))]
#[derive(Debug)]
pub(crate) struct Membership {
    /// This server's address as the other nodes reach it, such as grpc://10.0.0.1:50051
    #[cfg_attr(feature = "cli", arg(long, value_name = "URL", requires = "peers"))]
    node: Option<Address>,
    /// The other nodes. This one may be listed too, so that all can be given the same list
    #[cfg_attr(feature = "cli", arg(long, value_name = "URL,...", value_delimiter = ',', requires = "node"))]
    peers: Vec<Address>,
    /// The authority (PEM) that signed the certificates of grpc+tls:// peers [default: this server's certificate]
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE", requires = "node"))]
    peer_ca: Option<PathBuf>,
}

/// Whether the session shares its work with other nodes.
pub(crate) fn is_node(session: &Session) -> bool {
    session.context().state_ref().read().config().get_extension::<tput::Node>().is_some()
}

/// This server as a node.
pub(crate) struct Cluster {
    pub(crate) actions: Actions,
    worker: Worker,
    calls: Calls,
}

impl Cluster {
    /// Starts to watch the peers, if there are any, and has `database`'s sessions share their work with them.
    pub(crate) fn join(
        membership: &Membership,
        mut database: Database,
        compute: Handle,
        secret: Option<Secret>,
        own_certificate: Option<&Path>,
    ) -> Result<(Database, Option<Arc<Self>>)> {
        let Some(local) = &membership.node else { return Ok((database, None)) };
        let authority = membership.peer_ca.as_deref().or(own_certificate);
        let authority = authority.map(|file| std::fs::read(file).map_err(Error::io("read", file))).transpose()?;
        let peers = Peers::watch(local, &membership.peers, secret, authority.map(Certificate::from_pem))?;

        let tasks = Arc::default();
        let worker = worker::confined(&database, compute, Arc::clone(&tasks));
        let folder = Arc::clone(database.folder());
        let tables = move |name: &str| {
            let table = folder.table(name).map_err(into_engine)?;
            table.map(|table| Arc::clone(table.table().table())).ok_or_else(|| Error::NoTable(name.into()))
        };
        let calls = Calls::new(Arc::clone(&peers));
        let tput = Arc::new(tput::Node::new(Arc::new(calls.clone()), tables));
        let writable = (!database.is_read_only()).then(|| Arc::clone(database.folder()));
        let cluster = Arc::new(Self { actions: Actions { peers, tput, tasks, writable }, worker, calls });
        let coordinator = Arc::clone(&cluster);
        database.configure_sessions(move |state| coordinator.coordinate(state));
        Ok((database, Some(cluster)))
    }

    /// Adds the service through which other nodes hand this one work.
    pub(crate) fn add_worker(&self, routes: Routes, message_bytes: usize) -> Routes {
        routes.add_service(self.worker.clone().into_worker_server().max_decoding_message_size(message_bytes))
    }

    fn coordinate(&self, state: SessionStateBuilder) -> SessionStateBuilder {
        let (Actions { peers, tput, .. }, mut state) = (&self.actions, state.with_distributed_planner());
        let config = state.config().get_or_insert_default();
        config.set_extension(Arc::clone(tput));
        let calls = self.calls.clone();
        config.set_extension(Arc::new(FindHelpers(Box::new(move || Arc::new(calls.helpers())))));
        // Such a filter is shared memory between two operators, which may now be on different machines.
        let optimizer = &mut config.options_mut().optimizer;
        optimizer.enable_topk_dynamic_filter_pushdown = false;
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        // The distributed planner turns this off, and without it a subquery in an aggregate or a sort key is an error.
        optimizer.enable_physical_uncorrelated_scalar_subquery = true;

        // Aggregates stay in two halves, so that the first can run on the nodes.
        let mut rules = physical_rules();
        rules.retain(|rule| rule.name() != "CombinePartialFinalAggregate");
        rules.push(Arc::new(scatter::Scatter::new(Arc::clone(peers))));
        let local = peers.local().url().clone();
        state
            .with_physical_optimizer_rules(rules)
            .with_distributed_worker_resolver(transport::OnlyHere(local.clone()))
            .with_distributed_local_worker_context(self.worker.to_local_worker_context(local))
            .with_distributed_channel_resolver(transport::Channels(Arc::clone(peers)))
            .with_distributed_route_tasks_handler(stage::route)
            .with_distributed_user_codec(codec::Codec::for_sending())
    }
}
