//! The server under test, as a child process.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use broadhead_engine::schedule::LADDER;

use crate::{Arguments, Result};

pub struct Server {
    process: Child,
    pub url: String,
    metrics_address: String,
}

impl Server {
    pub fn start(arguments: &Arguments, policy: &str) -> Result<Self> {
        let process = Command::new(&arguments.binary)
            .arg("serve")
            .arg(arguments.table.canonicalize()?.parent().ok_or("the table has no parent folder")?)
            .args(["--read-only", "--port", "0", "--metrics-port", "0", "--policy", policy])
            .args(["--workers", &arguments.workers.to_string()])
            .env_remove("BROADHEAD_SECRET")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()?;
        let mut server = Self { process, url: String::new(), metrics_address: String::new() };
        let mut greeting = BufReader::new(server.process.stdout.take().ok_or("no output")?).lines();
        let mut next_address = || -> Result<String> {
            let line = greeting.next().ok_or("the server did not start")??;
            let (_, address) = line.rsplit_once("://").ok_or("the server named no address")?;
            Ok(address.trim_end_matches("/metrics").to_owned())
        };
        server.url = format!("http://{}", next_address()?);
        server.metrics_address = next_address()?;
        Ok(server)
    }

    /// For each strategy: its searches, their seconds, and the seconds by which their predictions erred.
    pub fn strategies(&self) -> Result<Vec<(String, [f64; 3])>> {
        let mut socket = TcpStream::connect(&self.metrics_address)?;
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let mut page = String::new();
        socket.read_to_string(&mut page)?;
        let totals = |strategy: String| -> Result<_> {
            let [searches, seconds, error] = ["searches", "seconds", "error_seconds"].map(|name| {
                number_after(&page, &format!("broadhead_strategy_{name}_total{{strategy=\"{strategy}\"}}"))
            });
            Ok((strategy, [searches?, seconds?, error?]))
        };
        LADDER.iter().map(|strategy| totals(strategy.to_string())).collect()
    }

    /// Resident memory apart from mapped files. Linux only.
    pub fn heap_megabytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        Ok(number_after(&status, "RssAnon:")? / 1024.0)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

fn number_after(page: &str, label: &str) -> Result<f64> {
    let number = page.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(number.ok_or_else(|| format!("no {label}"))?.parse()?)
}
