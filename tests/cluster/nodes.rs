//! Real `broadhead serve` processes on loopback, and a plain Flight client for them.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use arrow_flight::error::Result;
use arrow_flight::{Action, FlightClient, Ticket};
use broadhead::datafusion::arrow::array::RecordBatch;
use broadhead::datafusion::arrow::util::display::array_value_to_string;
use futures::TryStreamExt;
use serde_json::Value;
use tonic::transport::Channel;

pub const SECRET: &str = "a secret for the test";

/// A server, which ends when this is dropped.
pub struct Node {
    pub url: String,
    pub channel: Channel,
    process: Child,
}

/// Ports that the system has just found free.
pub fn free_ports(count: usize) -> Vec<u16> {
    let listeners: Vec<_> = (0..count).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    listeners.iter().map(|listener| listener.local_addr().unwrap().port()).collect()
}

/// One node for each folder, once they have all found each other.
pub async fn cluster(folders: &[&Path]) -> Vec<Node> {
    cluster_of(folders.iter().map(|folder| serve(folder)).collect()).await
}

fn serve(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_broadhead"));
    command.arg("serve").arg(folder);
    command
}

/// The same for commands of `broadhead serve`.
pub async fn cluster_of(commands: Vec<Command>) -> Vec<Node> {
    let ports = free_ports(commands.len());
    let nodes: Vec<Node> =
        commands.into_iter().zip(&ports).map(|(command, &port)| Node::run(command, port, &ports, SECRET)).collect();
    for node in &nodes {
        node.await_live(nodes.len()).await;
    }
    nodes
}

impl Node {
    pub fn start(folder: &Path, port: u16, all: &[u16], secret: &str) -> Self {
        Self::run(serve(folder), port, all, secret)
    }

    fn run(mut command: Command, port: u16, all: &[u16], secret: &str) -> Self {
        let url = |port: &u16| format!("grpc://127.0.0.1:{port}");
        let peers: Vec<String> = all.iter().map(url).collect();
        command.args(["--port", &port.to_string(), "--node", &url(&port), "--peers", &peers.join(",")]);
        let process =
            command.env("BROADHEAD_SECRET", secret).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        Self::at(&url(&port), process)
    }

    /// The server at `url`, which ends with `process`.
    pub fn at(url: &str, process: Child) -> Self {
        let channel = Channel::from_shared(url.replace("grpc", "http")).unwrap().connect_lazy();
        Self { url: url.to_owned(), channel, process }
    }

    pub fn client(&self) -> FlightClient {
        let mut client = FlightClient::new(self.channel.clone());
        client.add_header("authorization", &format!("Bearer {SECRET}")).unwrap();
        client
    }

    pub async fn sql(&self, sql: &str) -> Result<Vec<String>> {
        let batches: Vec<RecordBatch> = self.client().do_get(Ticket::new(sql.to_owned())).await?.try_collect().await?;
        Ok(lines(&batches))
    }

    async fn standing(&self) -> Result<Value> {
        let replies: Vec<_> =
            self.client().do_action(Action::new("broadhead.cluster", "")).await?.try_collect().await?;
        Ok(serde_json::from_slice(&replies[0]).unwrap())
    }

    /// How many parts of plans it has been given.
    pub async fn tasks(&self) -> u64 {
        self.standing().await.unwrap()["tasks"].as_u64().unwrap()
    }

    pub async fn await_live(&self, count: usize) {
        self.await_standing(|standing| standing["live"].as_array().unwrap().len() == count).await;
    }

    pub async fn await_standing(&self, test: impl Fn(&Value) -> bool) {
        let start = Instant::now();
        while !self.standing().await.is_ok_and(|standing| test(&standing)) {
            assert!(start.elapsed() < Duration::from_secs(120), "{}: {:?}", self.url, self.standing().await);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    /// Stops the process without closing its sockets, as a machine that loses power does.
    pub fn freeze(&self) {
        self.signal("-STOP");
    }

    pub fn thaw(&self) {
        self.signal("-CONT");
    }

    fn signal(&self, name: &str) {
        let sent = Command::new("sh").args(["-c", "kill $0 $1", name, &self.process.id().to_string()]).status();
        assert!(sent.unwrap().success());
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

/// Each row's values in full, with `|` between.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let line = |batch: &RecordBatch, row| {
        batch.columns().iter().map(|column| array_value_to_string(column, row).unwrap()).collect::<Vec<_>>().join("|")
    };
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row))).collect()
}
