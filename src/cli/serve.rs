//! `broadhead serve`.

use std::io::{self, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, thread};

use broadhead_engine::Error;
use broadhead_engine::schedule::{self, Policy};
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use tonic::transport::Identity;
use tracing_subscriber::EnvFilter;

use super::failure::{Failure, Outcome};
use super::units::{parse_duration, parse_size};
use crate::rpc::Secret;
use crate::server::{Compute, MOST_AT_WORK, Options, Secrets, Server};
use crate::session::{self, Settings};
use crate::{Database, bucket, job};

const EXAMPLES: &str = "\
Examples:
  broadhead serve db
  broadhead serve db --host 0.0.0.0 --secret-file secret --tls-cert chain.pem --tls-key key.pem

Environment:
  BROADHEAD_SECRET       The secret, unless --secret-file is given
  BROADHEAD_READ_SECRET  The secret for reading only, unless --read-secret-file is given
  BROADHEAD_LOG          What to log, such as broadhead=debug";

/// Planning recurses over a statement's nesting.
const STACK_BYTES: usize = 8 << 20;
/// With fewer threads, a step that cannot be interrupted would soon leave none for other statements.
const FEWEST_COMPUTE_THREADS: usize = 4;

/// Serve a database over Arrow Flight SQL
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Serve {
    /// A folder of tables, or a prefix in a bucket such as s3://library/db
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The address to listen on. Any but loopback needs a secret
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port to listen on; 0 takes a free one
    #[arg(long, default_value_t = 50051)]
    port: u16,
    /// Serve /metrics and /health over HTTP on this port
    #[arg(long, value_name = "PORT")]
    metrics_port: Option<u16>,
    /// Refuse every write
    #[arg(long)]
    read_only: bool,
    /// The most heap memory for the server. A statement that needs more than is left fails
    #[arg(long, value_name = "SIZE", default_value = "2GB", value_parser = parse_size)]
    memory: usize,
    /// Stop a statement after this long, such as 30s or 5m [default: never]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    statement_timeout: Option<Duration>,
    /// Give up an upload whose client sends nothing for this long
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    upload_timeout: Duration,

    /// A file with the secret that clients must send, as a bearer token or a password
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    secret_file: Option<PathBuf>,
    /// A file with a second secret, for clients that may only read
    #[arg(long, value_name = "FILE", help_heading = "Security")]
    read_secret_file: Option<PathBuf>,
    /// The certificate chain for TLS, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "Security")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Security")]
    tls_key: Option<PathBuf>,

    /// How queries with a deadline_ms share time
    #[arg(long, default_value_t, value_parser = policy_parser(), help_heading = "Deadlines")]
    policy: Policy,
    /// How many of them run at once [default: one a core]
    #[arg(long, value_name = "N", help_heading = "Deadlines")]
    workers: Option<NonZeroUsize>,
    /// How many of them may wait
    #[arg(long, value_name = "N", value_parser = queue_parser(), help_heading = "Deadlines")]
    #[arg(default_value_t = schedule::Settings::default().queue_length)]
    queue: NonZeroUsize,

    #[cfg(feature = "cluster")]
    #[command(flatten)]
    membership: crate::cluster::Membership,
    /// As a child of `broadhead cluster`: stop when standard input ends, and leave the hints to the parent
    #[arg(long, hide = true)]
    trial_node: bool,
}

fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(Policy::ALL.map(Policy::name)).try_map(|name| name.parse::<Policy>())
}

/// A longer queue could never fill, since each query in it is a statement at work.
fn queue_parser() -> impl TypedValueParser<Value = NonZeroUsize> {
    RangedU64ValueParser::<usize>::new().range(1..=MOST_AT_WORK as u64).try_map(NonZeroUsize::try_from)
}

impl Serve {
    pub fn run(self) -> Outcome {
        start_logging()?;
        job::set_budget(self.memory);
        bucket::yield_workers_while_waiting();
        let no_threads = |cause| Failure::new(format_args!("cannot start threads: {cause}"));
        thread::Builder::new().name("enforcer".into()).spawn(job::enforce_for_ever).map_err(no_threads)?;
        let network = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .thread_name("network")
            .build()
            .map_err(no_threads)?;
        let compute = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .thread_name("compute")
            .worker_threads(thread::available_parallelism().map_or(1, usize::from).max(FEWEST_COMPUTE_THREADS))
            .thread_stack_size(STACK_BYTES)
            // A query that waits for its turn holds a thread, and must not keep one from a query that need not wait.
            .max_blocking_threads(2 * MOST_AT_WORK)
            .build()
            .map_err(no_threads)?;
        let outcome = network.block_on(self.serve(compute.handle().clone()));
        // Dropping a task would end its stream to a peer as if it were complete. The exit breaks the connection
        // instead, and a write that it cuts short commits nothing.
        std::mem::forget((network, compute));
        outcome
    }

    async fn serve(self, runtime: tokio::runtime::Handle) -> Outcome {
        let (database, secrets) = (self.open()?, self.secrets()?);
        #[cfg(feature = "cluster")]
        let (database, cluster) = {
            let secret = secrets.as_ref().map(|secrets| secrets.full.clone());
            crate::cluster::Cluster::join(
                &self.membership,
                database,
                runtime.clone(),
                secret,
                self.tls_cert.as_deref(),
            )?
        };
        let options = Options {
            host: self.host.clone(),
            port: self.port,
            metrics_port: self.metrics_port,
            secrets,
            compute: Compute {
                runtime,
                statement_timeout: self.statement_timeout,
                upload_timeout: self.upload_timeout,
            },
            tls: self.identity()?,
            read_only: self.read_only,
            #[cfg(feature = "cluster")]
            cluster,
        };
        let stop = stop_signal().map_err(|cause| Failure::new(format_args!("cannot catch signals: {cause}")))?;
        let orphaned =
            self.trial_node.then(|| tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink())));
        let stop = async move {
            match orphaned {
                Some(orphaned) => _ = futures::future::select(std::pin::pin!(stop), orphaned).await,
                None => stop.await,
            }
        };
        let server = Server::bind(options).await.map_err(Failure::new)?;
        // Whoever started the server may have read all it wants of the greeting, and that is no reason to stop.
        self.greet(&server).ok();
        server.run(database, stop).await.map_err(Failure::new)
    }

    fn open(&self) -> Outcome<Database> {
        if bucket::is_url(&self.database) {
            // Wrong keys should stop the server, and not each of its clients.
            bucket::folders_in(&self.database)?;
        } else if !self.database.exists() {
            let folder = self.database.display();
            if self.read_only {
                return Err(Failure::new(format_args!("no database at {folder}")));
            }
            tracing::info!("{folder} does not exist yet: the first table will make it");
        }
        let workers = self.workers.unwrap_or(schedule::Settings::default().workers);
        let scheduling = schedule::Settings { policy: self.policy, workers, queue_length: self.queue };
        let settings =
            Settings { read_only: self.read_only, confined: true, memory_limit: Some(self.memory), scheduling };
        Database::with_settings(&self.database, settings).map_err(|error| Failure::new(session::message(&error)))
    }

    fn secrets(&self) -> Outcome<Option<Secrets>> {
        let full = secret(self.secret_file.as_deref(), "BROADHEAD_SECRET")?;
        match (full, secret(self.read_secret_file.as_deref(), "BROADHEAD_READ_SECRET")?) {
            (None, Some(_)) => Err(Failure::new(
                "a secret for reading needs the full one too: set BROADHEAD_SECRET or pass --secret-file",
            )),
            (Some(full), Some(reading)) if full.bearer() == reading.bearer() => {
                Err(Failure::new("the secret for reading is the same as the full one"))
            }
            (full, reading) => Ok(full.map(|full| Secrets { full, reading })),
        }
    }

    fn identity(&self) -> Outcome<Option<Identity>> {
        let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        Ok(Some(Identity::from_pem(read(chain)?, read(key)?)))
    }

    /// Each line of standard output ends in an address, for scripts. The hint for people goes to standard error.
    fn greet(&self, server: &Server) -> io::Result<()> {
        let url = format!("{}://{}", if self.tls_cert.is_some() { "grpc+tls" } else { "grpc" }, server.address()?);
        writeln!(io::stdout(), "Serving {} with Arrow Flight SQL at {url}", self.database.display())?;
        if let Some(address) = server.metrics_address()? {
            writeln!(io::stdout(), "Metrics at http://{address}/metrics")?;
        }
        if self.trial_node {
            return Ok(());
        }
        let login = if server.needs_secret() { r#", db_kwargs={"username": "me", "password": secret}"# } else { "" };
        writeln!(
            io::stderr(),
            "To connect from Python (pip install adbc-driver-flightsql pyarrow):\n  \
             from adbc_driver_flightsql import dbapi\n  \
             connection = dbapi.connect(\"{url}\"{login}, autocommit=True)"
        )
    }
}

fn secret(file: Option<&Path>, variable: &str) -> Outcome<Option<Secret>> {
    let text = match file {
        Some(path) => Some(String::from_utf8_lossy(&read(path)?).into_owned()),
        None => env::var_os(variable).map(|text| text.to_string_lossy().into_owned()),
    };
    Ok(text.as_deref().map(Secret::new).transpose()?)
}

fn read(path: &Path) -> Outcome<Vec<u8>> {
    Ok(fs::read(path).map_err(Error::io("read", path))?)
}

fn start_logging() -> Outcome {
    let filter = EnvFilter::try_new(env::var("BROADHEAD_LOG").as_deref().unwrap_or("warn,broadhead=info"))
        .map_err(|cause| Failure::new(cause).at("BROADHEAD_LOG"))?;
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    logger.with_ansi(io::stderr().is_terminal()).try_init().map_err(Failure::new)
}

/// Catches the signals from now on, and not only once the future is polled.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { interrupt.recv().await.unwrap_or_default() })
}
