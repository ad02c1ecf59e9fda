//! `broadhead cluster`: several nodes on this machine, to try a cluster out.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use super::buckets::BucketFlags;
use super::failure::{Failure, Outcome};
use super::terminal;
use crate::bucket;

const EXAMPLES: &str = "\
Examples:
  broadhead cluster db
  broadhead cluster s3://library/db --nodes 5 -- --memory 1GB

Each node is a process of `broadhead serve` on loopback, with a cache of its own. Ctrl-C stops them all.";

/// Start a trial cluster on this machine
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Trial {
    /// A folder of tables, or a prefix in a bucket
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// How many nodes to start
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=32))]
    nodes: u16,
    /// The first node's port, which the others follow; 0 takes free ones
    #[arg(long, default_value_t = 50051)]
    port: u16,
    /// More flags for each `broadhead serve`
    #[arg(last = true, value_name = "FLAGS")]
    flags: Vec<String>,
}

impl Trial {
    pub fn run(self, buckets: &BucketFlags) -> Outcome {
        let ports = self.free_ports()?;
        let urls: Vec<String> = ports.iter().map(|port| format!("grpc://127.0.0.1:{port}")).collect();
        let mut nodes = Vec::new();
        for (number, (port, url)) in (1..).zip(ports.iter().zip(&urls)) {
            let mut command = this_program()?;
            command.arg("serve").arg(&self.database).args(["--trial-node", "--port", &port.to_string()]);
            command.args(["--node", url, "--peers", &urls.join(",")]).args(&self.flags);
            for (name, value) in buckets.given() {
                command.env(format!("BROADHEAD_{}", name.to_uppercase()), value);
            }
            command.env("BROADHEAD_CACHE_DIR", bucket::cache_folder()?.join(format!("node-{number}")));
            command.env("BROADHEAD_LOG", env::var_os("BROADHEAD_LOG").unwrap_or_else(|| "warn".into()));
            // A node stops when its input ends, and so when this process does, however that happens.
            let node = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
            nodes.push(node.map_err(|cause| Failure::new(format_args!("cannot start a node: {cause}")))?);
        }
        for (node, url) in nodes.iter_mut().zip(&urls) {
            if !has_greeted(node) {
                return Err(Failure::new(format_args!("the node {url} did not start")));
            }
        }
        for (node, url) in nodes.iter().zip(&urls) {
            writeln!(io::stdout(), "Process {} serves {} at {url}", node.id(), self.database.display())?;
        }
        terminal::say("Connect to any of them. Kill one to see the others take its shards, or stop all with Ctrl-C.");
        thread::scope(|scope| {
            for (mut node, url) in nodes.into_iter().zip(&urls) {
                // Waiting would close it.
                let input = node.stdin.take();
                scope.spawn(move || {
                    let _input = input;
                    node.wait().map(|status| terminal::say(format_args!("The node {url} has ended ({status}).")))
                });
            }
        });
        Ok(())
    }

    fn free_ports(&self) -> Outcome<Vec<u16>> {
        let listen = |number: u16| {
            let port = if self.port == 0 { Some(0) } else { self.port.checked_add(number) };
            let port = port.ok_or_else(|| Failure::new("the nodes' ports would pass 65535: give a lower --port"))?;
            let taken =
                |cause| Failure::new(format_args!("cannot listen on port {port}: {cause}: give another --port"));
            TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(taken)
        };
        let listeners = (0..self.nodes).map(listen).collect::<Outcome<Vec<_>>>()?;
        listeners.iter().map(|listener| Ok(listener.local_addr().map_err(Failure::new)?.port())).collect()
    }
}

/// The command of the Python package runs inside the interpreter, which it names in a variable.
fn this_program() -> Outcome<Command> {
    if let Some(python) = env::var_os("BROADHEAD_PYTHON") {
        let mut command = Command::new(python);
        command.args(["-m", "broadhead"]);
        return Ok(command);
    }
    env::current_exe()
        .map(Command::new)
        .map_err(|cause| Failure::new(format_args!("cannot find this program: {cause}")))
}

/// Waits for the line that a server prints once it listens.
fn has_greeted(node: &mut Child) -> bool {
    node.stdout
        .as_mut()
        .is_some_and(|output| BufReader::new(output).read_line(&mut String::new()).is_ok_and(|bytes| bytes > 0))
}
