//! A place in a real bucket, and the machines that reach it. Every client gets keys and a loopback endpoint, so none
//! asks a metadata service or a cloud.

mod http;
mod proxy;
mod server;

use std::process::Command;

use object_store::aws::AmazonS3Builder;
use object_store::{ObjectStore, ObjectStoreExt};
pub use proxy::{Fate, Proxy, round_trips};
pub use server::{ACCESS_KEY, BUCKET, SECRET_KEY};
use tempfile::TempDir;

/// A prefix that nothing else uses, as one machine sees it: through a proxy and with a cache of its own.
pub struct Site {
    pub prefix: String,
    pub proxy: Proxy,
    pub cache: TempDir,
}

impl Site {
    /// None if there is no S3 server to be had.
    pub fn new() -> Option<Self> {
        let (prefix, proxy) = (format!("{:016x}", rand::random::<u64>()), Proxy::start(server::port()?));
        Some(Self { prefix, proxy, cache: TempDir::new().unwrap() })
    }

    /// The same prefix from another machine.
    pub fn elsewhere(&self) -> Self {
        Self { prefix: self.prefix.clone(), ..Self::new().unwrap() }
    }

    pub fn url(&self, name: &str) -> String {
        format!("s3://{BUCKET}/{}/{name}", self.prefix)
    }

    fn options(port: u16) -> [(&'static str, String); 5] {
        [
            ("aws_endpoint", format!("http://127.0.0.1:{port}")),
            ("aws_allow_http", "true".to_owned()),
            ("aws_region", "us-east-1".to_owned()),
            ("aws_access_key_id", ACCESS_KEY.to_owned()),
            ("aws_secret_access_key", SECRET_KEY.to_owned()),
        ]
    }

    /// Makes this process that machine, with some `more` options.
    pub fn enter(&self, more: &[(&'static str, &str)]) {
        let own = [("cache_dir", self.cache.path().to_str().unwrap())].into_iter().chain(more.iter().copied());
        let options = own.map(|(name, value)| (name, value.to_owned())).chain(Self::options(self.proxy.port));
        broadhead::configure_buckets(&self.url(""), options).unwrap();
    }

    /// The `broadhead` command on that machine.
    pub fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_broadhead"));
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("AWS_")) {
            command.env_remove(name);
        }
        command.envs(Self::options(self.proxy.port).map(|(name, value)| (name.to_uppercase(), value)));
        command.env("BROADHEAD_CACHE_DIR", self.cache.path()).env("NO_PROXY", "127.0.0.1");
        command
    }

    /// A client that goes past the proxy.
    pub fn store(&self) -> impl ObjectStore {
        let configure =
            |builder: AmazonS3Builder, (name, value): (&str, String)| builder.with_config(name.parse().unwrap(), value);
        let builder = Self::options(server::port().unwrap()).into_iter().fold(AmazonS3Builder::new(), configure);
        builder.with_bucket_name(BUCKET).build().unwrap()
    }

    pub fn key(&self, name: &str) -> object_store::path::Path {
        object_store::path::Path::parse(format!("{}/{name}", self.prefix)).unwrap()
    }

    pub async fn put(&self, name: &str, bytes: impl Into<Vec<u8>>) {
        self.store().put(&self.key(name), bytes.into().into()).await.unwrap();
    }
}
